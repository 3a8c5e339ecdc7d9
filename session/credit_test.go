package session_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict"
	"github.com/diamwire/diamwire/dict/cc"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/session"
	"github.com/diamwire/diamwire/wire"
)

// A play is a client and its servers, driven by a script whose steps are split by commas:
//
//	start, update, exhausted, stop      the product calls
//	debit, refund, balance, price       it charges an event
//	2001 [AVPs]                         the server answers the oldest request that it holds
//	rar, asr, cut, 10s                  it asks, its link is cut, or time passes
//	> what happened                     since the last such step
type play struct {
	rig.Lab
	client  *session.CreditClient[int]
	credit  *session.Credit[int]
	servers map[string]*rig.Node
	stored  []byte

	mu   sync.Mutex
	seen []string
	held []heldRequest
}

type heldRequest struct {
	ans   *wire.Message
	reply diamwire.Reply
}

func aaRequest() wire.Command { return rig.Command(1, 265) }

func (p *play) note(format string, args ...any) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.seen = append(p.seen, fmt.Sprintf(format, args...))
}

// serve notes a request as its type and number, with "@standby" and "+T" where those apply.
func (p *play) serve(host string) func(*diamwire.Node) {
	handler := func(_ context.Context, req, ans *wire.Message, reply diamwire.Reply) {
		kind, _, _ := cc.CCRequestType.Find(req.AVPs())
		number, _, _ := cc.CCRequestNumber.Find(req.AVPs())
		name := fmt.Sprint("?IUTE"[kind:kind+1], number)
		if req.Code() == aaRequest().Code && req.Has(cc.CreditControlAVP.ID()) {
			name = "AAR"
		} else if err := (dict.Validator{Dictionary: dict.Builtin()}).Validate(req); err != nil {
			p.Error(err)
		}
		if cause, ok, _ := avp.TerminationCause.Find(req.AVPs()); ok && cause != avp.Logout {
			name += fmt.Sprint("/cause", int(cause))
		}
		if host == standby {
			name += "@standby"
		}
		if req.Flags()&wire.FlagRetransmitted != 0 {
			name += "+T"
		}
		p.note("%s", name)
		p.mu.Lock()
		defer p.mu.Unlock()
		p.held = append(p.held, heldRequest{ans, reply})
	}
	return func(n *diamwire.Node) {
		n.HandleLater(cc.CreditControl, handler)
		n.HandleLater(aaRequest(), handler)
	}
}

// setUp takes the words before a script's colon.
func setUp(l rig.Lab, words string) *play {
	p := &play{Lab: l, servers: make(map[string]*rig.Node)}
	has := func(word string) bool { return slices.Contains(strings.Fields(words), word) }
	config := session.CreditConfig[int]{
		Realm: home, ServiceContext: "32251@3gpp.org", Failover: has("failover"),
		Fill: func(c *session.Credit[int], _ *wire.Message, why session.Trigger) {
			if c.Value++; has("triggers") {
				p.note("(%d)", why)
			}
		},
		Notify: func(_ *session.Credit[int], o session.Outcome) {
			p.note("%v%s", o.Service, map[bool]string{true: "."}[o.Last])
		},
		Store: func(_ *session.Credit[int], req *wire.Message) {
			p.stored = slices.Clone(req.Bytes())
			p.note("stored%s", map[bool]string{true: "+T"}[req.Flags()&wire.FlagRetransmitted != 0])
		},
	}
	switch {
	case has("continue"):
		config.FailureHandling, config.DebitFailureHandling = cc.CreditControlFailureHandlingContinue, cc.DirectDebitingFailureHandlingContinue
	case has("retry"):
		config.FailureHandling = cc.CreditControlFailureHandlingRetryAndTerminate
	}
	if has("aa") {
		config.Authorization = aaRequest()
	}
	if has("backup") {
		config.Backup = standby
	}

	hosts := []string{ocs}
	if has("two") {
		hosts = append(hosts, standby)
	}
	var peers []diamwire.Peer
	for _, host := range hosts {
		p.servers[host] = l.Start(host, diamwire.Config{Peers: anyone()}, p.serve(host))
		peers = append(peers, diamwire.Peer{Host: host, Connect: rig.Address(host)})
	}
	// The node's own retries are off, so that those that are seen are the client's.
	way := route.Route{Realm: home, Peers: hosts[:1], Standby: hosts[1:], RetryOn: []wire.Result{}}
	if has("relayed") {
		const relay = "dra.core.example"
		way.Action = route.Relay
		l.Start(relay, diamwire.Config{Peers: append(peers, anyone()...), Routes: []route.Route{way}, RequestTimeout: time.Minute}).Await(hosts...)
		hosts, peers = []string{relay}, []diamwire.Peer{{Host: relay, Connect: rig.Address(relay)}}
		way = route.Route{Realm: home, Peers: hosts}
	}
	l.Start(pgw, diamwire.Config{Peers: peers, Routes: []route.Route{way}, Applications: []wire.Application{{ID: 1}}}, func(n *diamwire.Node) {
		var err error
		p.client, err = session.NewCreditClient(n, config)
		rig.Must(l, err)
	}).Await(hosts...)
	return p
}

func (p *play) answer(result int, words []string) {
	p.mu.Lock()
	held := p.held[0]
	p.held = p.held[1:]
	p.mu.Unlock()
	ans, inGroup := held.ans, false
	for _, word := range words {
		name, value, _ := strings.Cut(word, "=")
		number, _ := strconv.Atoi(value)
		switch name {
		case "group":
			if inGroup {
				ans.End()
			}
			inGroup = true
			ans.Begin(cc.MultipleServicesCreditControl)
			ans.Add(cc.RatingGroup.With(uint32(number)))
		case "valid":
			ans.Add(cc.ValidityTime.With(uint32(number)))
		case "final":
			ans.Add(cc.FinalUnitIndication.With(avp.Append(nil, cc.FinalUnitAction.With(cc.FinalUnitActionValue(number)))))
		case "ccfh":
			ans.Add(cc.CreditControlFailureHandling.With(cc.CreditControlFailureHandlingValue(number)))
		case "ddfh":
			ans.Add(cc.DirectDebitingFailureHandling.With(cc.DirectDebitingFailureHandlingValue(number)))
		case "failover":
			ans.Add(cc.CCSessionFailover.With(cc.CCSessionFailoverValue(number)))
		case "state":
			ans.Add(avp.OriginStateID.With(uint32(number)))
		default:
			p.Fatalf("unknown AVP %q", word)
		}
	}
	if inGroup {
		ans.End()
	}
	held.reply.Send(wire.Result(result))
}

// ask sends a server's request. The order of its answer and the CCR is that at the server's reader.
func (p *play) ask(cmd wire.Command) {
	req := p.servers[ocs].NewRequest(cmd, p.credit.ID())
	req.Add(rig.ToRealm(access))
	req.Add(rig.ToHost(pgw))
	rig.Must(p, p.servers[ocs].Send(p.Context(), req, func(ans *wire.Message, err error) {
		if err == nil {
			p.note("%d", ans.Result())
			ans.Release()
		}
	}))
}

func (p *play) run(step string) {
	words := strings.Fields(step)
	action := slices.Index([]string{"debit", "refund", "balance", "price"}, words[0])
	result, _ := strconv.Atoi(words[0])
	pause, _ := time.ParseDuration(words[0])
	var err error
	switch word := words[0]; {
	case word == ">":
		p.mu.Lock()
		defer p.mu.Unlock()
		if !slices.Equal(p.seen, words[1:]) {
			p.Errorf("saw %v, want %v", p.seen, words[1:])
		}
		p.seen = nil
	case word == "start":
		p.credit, err = p.client.Start(0)
	case word == "update":
		p.credit.Update()
	case word == "exhausted":
		p.credit.Exhausted()
	case word == "stop":
		p.credit.Terminate(avp.Logout)
	case word == "rar":
		p.ask(cc.ReAuth)
	case word == "asr":
		p.ask(cc.AbortSession)
	case word == "cut":
		p.Network.Cut(ocs)
	case word == "replay":
		go func(stored []byte) {
			keep, _ := p.client.Replay(p.Context(), stored)
			p.note("keep=%t", keep)
		}(p.stored)
	case action >= 0:
		err = p.client.Charge(cc.RequestedActionValue(action), 0)
	case result != 0:
		p.answer(result, words[1:])
	case pause != 0:
		time.Sleep(pause)
	default:
		p.Fatalf("unknown step %q", step)
	}
	rig.Must(p, err)
}

func playAll(t *testing.T, scripts map[string]string) {
	for name, script := range scripts {
		t.Run(name, func(t *testing.T) {
			rig.InLab(t, func(l rig.Lab) {
				words, steps, _ := strings.Cut(script, ":")
				p := setUp(l, words)
				for step := range strings.SplitSeq(strings.ReplaceAll(steps, "OPEN", "start, 2001, > I0 granted"), ",") {
					p.run(step)
					synctest.Wait()
				}
				if over := strings.Contains(steps, "."); over != (p.client.Len() == 0) {
					l.Errorf("%d sessions are left", p.client.Len())
				}
				if p.credit != nil {
					p.credit.Terminate(avp.Logout)
				}
				for synctest.Wait(); len(p.held) > 0; synctest.Wait() {
					p.answer(2001, nil)
				}
			})
		})
	}
}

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
		"units elapse":                "triggers: start, 2001, exhausted, > (0) I0 granted (2) U1",
		"final units elapse":          ": start, 2001 final=0, > I0 granted, exhausted, > denied T1",
		"final units with a redirect": ": start, 2001 final=1, exhausted, > I0 granted U1",
		"final units of one of two":   ": start, 2001 group=1 final=0 group=2, exhausted, 2001 group=2 final=0, > I0 granted U1 granted, exhausted, > denied T2",
		"a rating change":             "triggers: start, 2001, update, > (0) I0 granted (1) U1",
		"Validity-Time":               "triggers: start, 2001 valid=20, 19s, > (0) I0 granted, 1s, > (3) U1, 2001, 25s, > granted",
		"Validity-Time of each group": ": start, 2001 group=1 valid=5 group=2 valid=12, 5s, 2001 group=1 valid=20, 6s, > I0 granted U1 granted, 1s, > U2",
		"Validity-Time is replaced":   ": start, 2001 valid=5, update, 2001 valid=20, 19s, > I0 granted U1 granted, 1s, > U2",
		"the service is terminated":   ": OPEN, stop, > T1",
		"RAR":                         ": OPEN, rar, > 2002 U1",
		"RAR through a relay":         "relayed: OPEN, rar, > 2002 U1",
		"success stops Tx":            ": OPEN, update, 2001, 25s, > U1 granted, update, > U2",
		"failure to send, continue":   "continue: OPEN, update, cut, > U1 uncontrolled.",
		"temporary error, continue":   "continue: OPEN, update, 3004, > U1 uncontrolled.",
		"failure to send, terminate":  ": OPEN, update, cut, > U1 denied.",
		"temporary error, retry":      "retry: OPEN, update, 3002, > U1 denied.",
		"Tx, terminate":               ": OPEN, update, 10s, > U1 denied.",
		"Tx, continue":                "continue: OPEN, update, 10s, > U1 provisional, 21s, > uncontrolled.",
		"Tx, retry":                   "retry: OPEN, update, 10s, 2001, > U1 provisional granted",
		"service denied":              "continue: OPEN, update, 4010, > U1 denied.",
		"not applicable":              ": OPEN, update, 4011, > U1 uncontrolled.",
		"failed answer, continue":     "continue: OPEN, update, 5030, > U1 uncontrolled.",
		"failed answer, terminate":    ": OPEN, update, 5002, > U1 denied.",
		"termination is queued":       ": OPEN, update, stop, > U1, 2001, > unchanged T2",
		"a rating change is queued":   ": OPEN, update, update, > U1, 2001, > granted U2",
		"RAR during an update":        ": OPEN, update, rar, 2001, > U1 2001 granted",
		"the same, with two services": ": start, 2001 group=1 group=2, update, rar, 2001, > I0 granted U1 2002 granted U2",
		"termination is answered":     ": OPEN, stop, 25s, > T1, 2001, > unchanged., rar, > 5002",
		"termination fails":           ": OPEN, stop, 5012, > T1 unchanged.",
		"termination is not answered": ": OPEN, stop, 31s, > T1 unchanged.",
		"a rating change at the end":  ": OPEN, stop, update, rar, 2001, > T1 5002 unchanged.",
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

func TestCreditConfigIsChecked(t *testing.T) {
	node, err := diamwire.New(diamwire.Config{Host: pgw, Realm: access})
	rig.Must(t, err)
	notify := func(*session.Credit[int], session.Outcome) {}
	for want, config := range map[string]session.CreditConfig[int]{
		"Realm":          {ServiceContext: "c", Notify: notify},
		"ServiceContext": {Realm: home, Notify: notify},
		"Notify":         {Realm: home, ServiceContext: "c"},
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
