package session_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/session"
)

func TestFirstInterrogationWithAARequest(t *testing.T) { // table 2
	playAll(t, map[string]string{
		"access is requested":       "aa: start, > AAR",
		"success":                   "aa: start, 2001, 20s, > AAR granted, update, > U1",
		"Tx expires":                "aa continue: start, 9s, > AAR, 1s, > denied.",
		"failure":                   "aa continue: start, 4001, > AAR denied.",
		"not applicable":            "aa: start, 4011, > AAR uncontrolled.",
		"termination is queued":     "aa: start, stop, > AAR, 2001, > unchanged T1",
		"a rating change is queued": "aa: start, update, > AAR, 2001, > granted U1",
	})
}

func TestFirstInterrogationWithCCR(t *testing.T) { // table 3
	playAll(t, map[string]string{
		"access is requested":         ": start, > I0",
		"success stops Tx":            ": OPEN, 25s, >",
		"failure to send, continue":   "continue: start, cut, > I0 uncontrolled.",
		"temporary error, continue":   "continue: start, 3004, > I0 uncontrolled.",
		"failure to send, terminate":  ": start, cut, > I0 denied.",
		"temporary error, terminate":  ": start, 3005, > I0 denied.",
		"failure to send, retry":      "retry: start, cut, > I0 denied.",
		"temporary error, retry":      "retry: start, 3002, > I0 denied.",
		"Tx, terminate":               ": start, 9s, > I0, 1s, > denied., 2001, >",
		"Tx, continue":                "continue: start, 10s, > I0 provisional, 2001, > granted",
		"Tx, retry, and then nothing": "retry: start, 10s, > I0 provisional, 19s, >, 2s, > denied.",
		"service denied":              "continue: start, 4010, > I0 denied.",
		"user unknown":                "continue: start, 5030, > I0 denied.",
		"not applicable":              ": start, 4011, > I0 uncontrolled.",
		"failed answer, continue":     "continue: start, 5012, > I0 uncontrolled.",
		"failed answer, terminate":    ": start, 5012, > I0 denied.",
		"failed answer, retry":        "retry: start, 4012, > I0 denied.",
		"termination is queued":       ": start, stop, update, > I0, 2001, > unchanged T1",
		"a rating change is queued":   ": start, update, update, > I0, 2001, > granted U1, 2001, > granted",
	})
}

func TestIntermediateAndFinalInterrogations(t *testing.T) { // table 4
	playAll(t, map[string]string{
		"units elapse":                   "triggers: start, 2001, exhausted, > (0) I0 granted (2) U1",
		"final units elapse":             ": start, 2001 final=0, > I0 granted, exhausted, > denied T1",
		"final units with a redirect":    ": start, 2001 final=1, exhausted, > I0 granted U1",
		"final units of one of two":      ": start, 2001 group=1 final=0 group=2, exhausted, 2001 group=2 final=0, > I0 granted U1 granted, exhausted, > denied T2",
		"a rating change":                "triggers: start, 2001, update, > (0) I0 granted (1) U1",
		"Validity-Time":                  "triggers: start, 2001 valid=20, 19s, > (0) I0 granted, 1s, > (3) U1, 2001, 25s, > granted",
		"Validity-Time of each group":    ": start, 2001 group=1 valid=5 group=2 valid=12, 5s, 2001 group=1 valid=20, 6s, > I0 granted U1 granted, 1s, > U2",
		"Validity-Time is replaced":      ": start, 2001 valid=5, update, 2001 valid=20, 19s, > I0 granted U1 granted, 1s, > U2",
		"the service is terminated":      ": OPEN, stop, > T1",
		"RAR":                            ": OPEN, rar, > 2002 U1",
		"RAR through a relay":            "relayed: OPEN, rar, > 2002 U1",
		"success stops Tx":               ": OPEN, update, 2001, 25s, > U1 granted, update, > U2",
		"failure to send, continue":      "continue: OPEN, update, cut, > U1 uncontrolled.",
		"temporary error, continue":      "continue: OPEN, update, 3004, > U1 uncontrolled.",
		"failure to send, terminate":     ": OPEN, update, cut, > U1 denied.",
		"failure to send, retry":         "retry: OPEN, update, cut, > U1 denied.",
		"temporary error, terminate":     ": OPEN, update, 3005, > U1 denied.",
		"failed answer, retry":           "retry: OPEN, update, 5012, > U1 denied.",
		"Tx starts when units elapse":    ": OPEN, exhausted, 10s, > U1 denied.",
		"Tx starts after an RAR":         ": OPEN, rar, 10s, > 2002 U1 denied.",
		"Tx starts at Validity-Time":     ": start, 2001 valid=5, 14s, > I0 granted U1, 1s, > denied.",
		"an RAR outranks a later change": "triggers: start, rar, update, 2001, > (0) I0 2002 granted (4) U1",
		"termination, temporary error":   "continue: OPEN, stop, 3004, > T1 unchanged.",
		"temporary error, retry":         "retry: OPEN, update, 3002, > U1 denied.",
		"Tx, terminate":                  ": OPEN, update, 10s, > U1 denied.",
		"Tx, continue":                   "continue: OPEN, update, 10s, > U1 provisional, 21s, > uncontrolled.",
		"Tx, retry":                      "retry: OPEN, update, 10s, 2001, > U1 provisional granted",
		"service denied":                 "continue: OPEN, update, 4010, > U1 denied.",
		"not applicable":                 ": OPEN, update, 4011, > U1 uncontrolled.",
		"failed answer, continue":        "continue: OPEN, update, 5030, > U1 uncontrolled.",
		"failed answer, terminate":       ": OPEN, update, 5002, > U1 denied.",
		"termination is queued":          ": OPEN, update, stop, > U1, 2001, > unchanged T2",
		"a rating change is queued":      ": OPEN, update, update, > U1, 2001, > granted U2",
		"RAR during an update":           ": OPEN, update, rar, 2001, > U1 2001 granted",
		"the same, with two services":    ": start, 2001 group=1 group=2, update, rar, 2001, > I0 granted U1 2002 granted U2",
		"termination is answered":        ": OPEN, stop, 25s, > T1, 2001, > unchanged., rar, > 5002",
		"termination fails":              ": OPEN, stop, 5012, > T1 unchanged.",
		"termination is not answered":    ": OPEN, stop, 31s, > T1 unchanged.",
		"a rating change at the end":     ": OPEN, stop, update, rar, 2001, > T1 5002 unchanged.",
	})
}

func TestOneTimeEvents(t *testing.T) { // table 5
	playAll(t, map[string]string{
		"success":                          ": debit, > E0, 2001, > granted.",
		"an enquiry is not sent":           ": balance, cut, > E0 failed.",
		"an enquiry has a temporary error": ": price, 3004, > E0 failed.",
		"an enquiry fails":                 ": balance, 5012, > E0 failed.",
		"an enquiry's Tx":                  ": price, 10s, > E0 failed.",
		"service denied":                   "continue: debit, 4010, > E0 denied.",
		"user unknown":                     ": balance, 5030, > E0 denied.",
		"not applicable":                   ": debit, 4011, > E0 uncontrolled.",
		"not sent, continue":               "continue: debit, cut, > E0 uncontrolled.",
		"temporary error, continue":        "continue: debit, 3004, > E0 uncontrolled.",
		"failed answer, continue":          "continue: debit, 5012, > E0 uncontrolled.",
		"failed answer, terminate":         ": debit, 5012, > E0 denied.",
		"temporary error, terminate":       ": debit, 3004, > E0 denied.",
		"Tx":                               ": debit, 10s, > E0 provisional, 2001, > granted.",
		"not sent, buffer":                 ": debit, cut, > E0 stored+T uncontrolled.",
		"not answered, buffer":             ": debit, 31s, > E0 provisional stored+T unchanged.",
		"temporary error after Tx, buffer": ": debit, 10s, 3004, > E0 provisional stored unchanged.",
		"failed answer after Tx":           ": debit, 10s, 5012, > E0 provisional unchanged.",
		"service denied after Tx":          ": debit, 10s, 4010, > E0 provisional unchanged.",
		"user unknown after Tx":            "continue: debit, 10s, 5030, > E0 provisional unchanged.",
		"not answered, continue":           "continue: debit, 31s, > E0 provisional uncontrolled.",
		"a refund fails":                   ": refund, 5012, > E0 failed.",
		"a refund is not sent":             ": refund, cut, > E0 stored+T unchanged.",
		"a refund's Tx":                    ": refund, 10s, > E0 stored+T unchanged.",
		"a refund has a temporary error":   ": refund, 3002, > E0 stored unchanged.",
		"a stored request succeeds":        ": refund, 3002, > E0 stored unchanged., replay, 2001, > E0+T keep=false",
		"a stored request fails":           ": refund, 3002, > E0 stored unchanged., replay, 5012, > E0+T keep=false",
		"a stored request must wait":       ": refund, 3002, > E0 stored unchanged., replay, 3004, > E0+T keep=true",
		"a stored request is not sent":     ": refund, 3002, > E0 stored unchanged., replay, cut, > E0+T keep=true",
	})
}

func TestFailureProcedures(t *testing.T) { // sections 5.7 and 6.5
	playAll(t, map[string]string{
		"a new session fails over":          "two: start, 3004, 2001, update, > I0 I0@standby granted U1@standby",
		"and only once":                     "two: start, 3004, 3004, > I0 I0@standby denied.",
		"an event fails over after Tx":      "two: debit, 31s, > E0 provisional E0@standby+T, 5012, 2001, > granted.",
		"a session stays without leave":     "two: OPEN, update, cut, > U1 denied.",
		"also behind a relay":               "two relayed: OPEN, update, cut, > U1 denied.",
		"the server gives leave":            "two: start, 2001 failover=1, update, 3004, 2001, stop, > I0 granted U1 U1@standby granted T2@standby",
		"the server withdraws it":           "two failover: start, 2001 failover=0, update, 3004, > I0 granted U1 denied.",
		"a lost link":                       "two failover: OPEN, update, cut, > U1 U1@standby+T",
		"a timeout":                         "two failover retry: OPEN, update, 31s, > U1 provisional U1@standby+T",
		"no move after Tx with TERMINATE":   "two failover: OPEN, update, 31s, > U1 denied.",
		"a named backup behind a relay":     "two failover backup relayed: OPEN, update, 3004, 2001, update, > U1 U1@standby granted U2@standby",
		"the server's CCFH overrides":       ": start, 2001 ccfh=1, update, 5012, > I0 granted U1 uncontrolled.",
		"the server's DDFH holds hereafter": ": debit, 2001 ddfh=1, debit, 5012, > E0 granted. E0 uncontrolled.",
		"ASR":                               ": OPEN, asr, > denied 2001 T1/cause4",
		"the server restarts":               "continue: OPEN, debit, 5012 state=2000000000, > E0 uncontrolled. uncontrolled., update, >",
	})
}

func TestGracefulTermination(t *testing.T) { // sections 5.6 and 5.7
	playAll(t, map[string]string{
		"an unknown action terminates":        ": start, 2001 final=7, exhausted, > I0 granted denied T1",
		"restricted access is reported":       ": start, 2001 final=2, exhausted, > I0 granted U1",
		"final units end during an update":    ": start, 2001 final=0, update, exhausted, exhausted, > I0 granted U1 denied, 2001, > unchanged T2",
		"new units are not final":             ": start, 2001 final=0, update, 2001 units, exhausted, > I0 granted U1 granted U2",
		"a failure ends the service":          "continue: start, 2001 final=1, exhausted, cut, > I0 granted U1 denied.",
		"so does Tx":                          "continue: start, 2001 final=1, exhausted, 10s, > I0 granted U1 denied.",
		"also while it is redirected":         "continue: start, 2001 final=1, exhausted, 2001 valid=5, 5s, cut, > I0 granted U1 granted U2 denied.",
		"but not after a top-up":              "continue: start, 2001 final=1, exhausted, 2001 units, update, cut, > I0 granted U1 granted U2 uncontrolled.",
		"nor while another service has units": "continue: start, 2001 group=1 final=1 group=2, update, cut, > I0 granted U1 uncontrolled.",
	})
}

func TestCreditAmongAgentsAndRestarts(t *testing.T) {
	playAll(t, map[string]string{
		"a redirect":                                 "two redirected: OPEN, update, 2001, rar, 2001, stop, 2001, > U1 granted 2002 U2 granted T3 unchanged.",
		"no redirect moves it without leave":         "two redirected: OPEN, cut, update, > denied.",
		"no retry of the node's moves it":            "two retries: OPEN, update, 3004, > U1 denied.",
		"a restart ends it":                          "two: OPEN, restart, > denied.",
		"also behind a relay":                        "relayed: start, 2001 state=5, restart, > I0 granted denied.",
		"with leave, it moves after a restart":       "two failover: OPEN, restart, 5s, >, update, 2001, stop, > U1@standby granted T2@standby",
		"also when a 5002 brings the news":           "two failover backup relayed: start, 2001 state=5, update, 5002 state=6, 2001, 2s, > I0 granted U1 U1@standby granted",
		"unless there is nowhere to go":              "failover: OPEN, restart, 5s, >, update, > denied.",
		"a restart does not end its move":            "two failover: OPEN, update, 3004, restart, 2s, 2001, 2s, > U1 U1@standby granted",
		"a stored request is not tied to the backup": "two backup: refund, 3004, 3004, replay, 2001, > E0 E0@standby stored unchanged. E0+T keep=false",
		"shutdown during an update":                  ": OPEN, update, shutdown, > U1 denied.",
		"termination after shutdown":                 ": OPEN, shutdown, stop, > unchanged.",
		"a debit after shutdown":                     ": shutdown, debit, > stored+T uncontrolled.",
	})
}

func TestFaultsOfTheProduct(t *testing.T) {
	playAll(t, map[string]string{
		"a debit that cannot be kept":  "storeless: debit, cut, > E0 denied.",
		"a refund that cannot be kept": "storeless: refund, cut, > E0 failed.",
		"a spoilt request is not kept": ": spoil, debit, > denied.",
		"Fill panics":                  ": OPEN, panic=Fill, update, > denied.",
		"OnReAuth panics":              ": OPEN, panic=OnReAuth, rar, > 5012, stop, > T1",
		"Notify panics":                ": panic=Notify, OPEN, stop, > T1",
		"Store panics":                 ": panic=Store, refund, cut, > E0 failed.",
	})
}

func TestCreditConfigIsChecked(t *testing.T) {
	node, err := diamwire.New(diamwire.Config{Host: pgw, Realm: access})
	rig.Must(t, err)
	notify := func(*session.Credit[int], session.Outcome) {}
	for want, config := range map[string]session.CreditConfig[int]{
		"Realm":          {ServiceContext: "c", Notify: notify},
		"ServiceContext": {Realm: home, Notify: notify},
		"Notify":         {Realm: home, ServiceContext: "c"},
		"Backup":         {Realm: home, ServiceContext: "c", Notify: notify, Backup: "aaa://a b"},
		"Timeout":        {Realm: home, ServiceContext: "c", Notify: notify, Timeout: time.Second},
	} {
		if _, err := session.NewCreditClient(node, config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", want, err)
		}
	}
	if !errors.Is(session.ErrTx, context.DeadlineExceeded) {
		t.Error("ErrTx is no deadline")
	}
}
