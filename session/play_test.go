package session_test

import (
	"context"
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
//	restart, shutdown                   it shows a higher Origin-State-Id, or the client's node stops
//	spoil, panic=Fill                   the next Fill leaves a group open, or that callback panics once
//	> what happened                     since the last such step
type play struct {
	rig.Lab
	client  *session.CreditClient[int]
	credit  *session.Credit[int]
	servers map[string]*rig.Node
	node    *rig.Node
	stored  []byte

	mu   sync.Mutex
	seen []string
	held []heldRequest
	trap string
}

// springs reports, once, that the script has set this trap.
func (p *play) springs(trap string) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.trap != trap {
		return false
	}
	p.trap = ""
	return true
}

func (p *play) mayPanic(callback string) {
	if p.springs("panic=" + callback) {
		panic("a test's " + callback)
	}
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
		if id, _, _ := avp.OriginStateID.Find(req.AVPs()); id != p.node.OriginStateID() {
			p.Errorf("%s has the Origin-State-Id %d", name, id)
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
		Fill: func(c *session.Credit[int], req *wire.Message, why session.Trigger) {
			if p.mayPanic("Fill"); p.springs("spoil") {
				req.Begin(cc.SubscriptionID)
			}
			if c.Value++; has("triggers") {
				p.note("(%d)", why)
			}
		},
		Notify: func(_ *session.Credit[int], o session.Outcome) {
			p.note("%v%s", o.Service, map[bool]string{true: "."}[o.Last])
			p.mayPanic("Notify")
		},
		OnReAuth: func(*session.Credit[int], *wire.Message) { p.mayPanic("OnReAuth") },
		Store: func(_ *session.Credit[int], req *wire.Message) {
			p.mayPanic("Store")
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
	if has("storeless") {
		config.Store = nil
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
	if has("retries") {
		way.RetryOn = nil
	}
	if has("redirected") {
		const agent = "redirect.core.example"
		l.Start(agent, diamwire.Config{Peers: anyone(), Routes: []route.Route{{Realm: home, Action: route.Redirect, Peers: []string{"aaa://" + ocs, "aaa://" + standby}}}})
		hosts, peers = append(hosts, agent), append(peers, diamwire.Peer{Host: agent, Connect: rig.Address(agent)})
		way = route.Route{Realm: home, Peers: []string{agent}}
	}
	if has("relayed") {
		const relay = "dra.core.example"
		way.Action = route.Relay
		l.Start(relay, diamwire.Config{Peers: append(peers, anyone()...), Routes: []route.Route{way}, RequestTimeout: time.Minute}).Await(hosts...)
		hosts, peers = []string{relay}, []diamwire.Peer{{Host: relay, Connect: rig.Address(relay)}}
		way = route.Route{Realm: home, Peers: hosts}
	}
	p.node = l.Start(pgw, diamwire.Config{Peers: peers, Routes: []route.Route{way}, Applications: []wire.Application{{ID: 1}}}, func(n *diamwire.Node) {
		var err error
		p.client, err = session.NewCreditClient(n, config)
		rig.Must(l, err)
	})
	p.node.Await(hosts...)
	return p
}

func (p *play) answer(result int, words []string) {
	p.mu.Lock()
	if len(p.held) == 0 {
		p.mu.Unlock()
		p.Fatalf("no request awaits the %d, after %v", result, p.seen)
	}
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
		case "units":
			ans.Add(cc.GrantedServiceUnit.With(avp.Append(nil, cc.CCTotalOctets.With(1000))))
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

// restart shows the client a higher id, in a request for no session.
func (p *play) restart() {
	server := p.servers[ocs]
	for _, id := range []uint32{server.OriginStateID(), server.OriginStateID() + 1} {
		req := server.NewSession(cc.ReAuth)
		req.Add(rig.ToRealm(access))
		req.Add(rig.ToHost(pgw))
		req.Add(avp.OriginStateID.With(id))
		ans, err := server.Do(p.Context(), req)
		rig.Must(p, err)
		ans.Release()
	}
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
	case word == "restart":
		p.restart()
	case word == "shutdown":
		ctx, cancel := context.WithTimeout(p.Context(), time.Second)
		defer cancel()
		_ = p.node.Shutdown(ctx) // it may cut requests short
	case word == "spoil", strings.HasPrefix(word, "panic="):
		p.mu.Lock()
		defer p.mu.Unlock()
		p.trap = word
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
