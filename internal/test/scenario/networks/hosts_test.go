package networks

// Requests that name a host, duplicates, and the node's own answers.

import (
	"context"
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

const cliB = "clib." + r0

// anyHost has a node take a request whatever host it names, as many clients do.
func anyHost() config { return config{Routes: routes(route.Route{Realm: "*", Action: route.Local})} }

func TestRequestForAHostThatHasGoneReachesNoOther(t *testing.T) {
	for name, list := range map[string][]route.Route{
		"without a route":             nil,
		"on a route to the other":     routes(relay(r0, cliB)),
		"on a route that names it":    routes(relay(r0, cli, cliB)),
		"on a route that is answered": routes(route.Route{Realm: r0, Action: route.Answer}, relay(r3, cliB)),
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(l *lab) {
				agent := l.agent(dra, config{Routes: list, Applications: []wire.Application{ccr.Application}})
				gone, other, s := l.end(cli, config{}, dra), l.end(cliB, anyHost(), dra), l.end(ocs, config{}, dra)
				l.served("while it is there", agent.ask(rar, "s", realm(r0), host(cli)), cli)
				gone.stop()
				time.Sleep(time.Hour)
				same(l, "the node's own", agent.ask(rar, "s", realm(r0), host(cli)).result, wire.UnableToDeliver)
				same(l, "a server's", s.ask(rar, "s", realm(r0), host(cli)).result.IsProtocolError(), true)
				same(l, "requests that the other got", other.count(), 0)
			})
		})
	}
}

func TestHostThatWasNeverAPeerIsReachedByARelayOrElseAGateway(t *testing.T) {
	simulate(t, func(l *lab) {
		const far, named = "far." + r0, "named." + r0
		l.end(far, config{})
		l.end(cli, anyHost())
		relaying := l.agent(dra, config{Routes: routes(relay(r0, far))}, far)
		s := l.end(ocs, config{Routes: routes(route.Route{Realm: r0, Peers: []string{cli, dra}}, relay(r3, named))}, cli, dra)
		unrouted := l.end(ocsB, config{}, cli, dra)
		for range 4 {
			l.served("beside a relay", s.ask(rar, "s", realm(r0), host(far)), far, dra)
			l.served("without a route", unrouted.ask(rar, "s", realm(r0), host(far)), far, dra)
		}
		relaying.crash(dra)
		l.served("with only a gateway", s.ask(rar, "s", realm(r0), host(far)), cli)
		same(l, "a host that a route names", s.ask(rar, "s", realm(r0), host(named)).result, wire.UnableToDeliver)
	})
}

func TestCachedHostLeavesRequestsForOtherHostsAlone(t *testing.T) {
	for _, usage := range []avp.Usage{avp.AllSession, avp.AllUser, avp.AllApplication} {
		simulate(t, func(l *lab) {
			user := avp.UserName.With("ann")
			l.agent(p2, config{Routes: routes(route.Route{Realm: r2, Action: route.Redirect, Peers: []string{ocs}, Caching: route.Caching{Usage: usage, Time: time.Hour}})})
			s, other := l.end(ocs, anyHost()), l.end(ocsB, config{})
			l.agent(pa, config{Routes: routes(relay(r2, p2), relay(r0, dra))}, p2, ocs, ocsB)
			l.agent(dra, config{Routes: routes(relay(r2, pa))}, pa)
			l.served("the first request", l.end(cli, config{}, dra).ask(ccr, "s", realm(r2), user, initial), ocs, dra, pa)
			for _, cmd := range []wire.Command{rar, ccr} {
				l.served("for the client", other.ask(cmd, "s", realm(r0), host(cli), user), cli, pa, dra)
			}
			same(l, "requests that the cached host got", s.count(), 1)
		})
	}
}

func TestOnlyTheSameCommandAndSessionMakeADuplicate(t *testing.T) {
	simulate(t, func(l *lab) {
		s := l.end(ocs, config{DuplicateWindow: time.Minute})
		c, other := l.end(cli, config{}, ocs), l.end(cliB, config{}, ocs)
		for i, step := range []struct {
			from    *node
			cmd     wire.Command
			session string
			handled int
		}{{c, ccr, "a", 1}, {c, ccr, "b", 2}, {c, rar, "a", 3}, {other, ccr, "a", 4}, {c, ccr, "a", 4}, {c, ccr, "b", 4}, {c, rar, "a", 4}} {
			req := step.from.request(step.cmd, step.session, realm(r2))
			req.SetEndToEnd(7)
			if o := <-step.from.send(req); o.result != wire.Success || string(o.answer.SessionID()) != step.session || s.count() != step.handled {
				l.Errorf("step %d: %v, with %d requests handled", i, o, s.count())
			}
		}
	})
}

func TestDuplicateIsAnsweredBeforeARuleCanMoveIt(t *testing.T) {
	for _, moves := range []route.Route{moving(r2, avp.DontCache, r3), {Realm: r2, Action: route.Redirect, Peers: []string{ocs3}}} {
		simulate(t, func(l *lab) {
			s := l.end(ocs, config{DuplicateWindow: time.Minute})
			c := l.end(cli, config{}, ocs)
			req := c.request(ccr, "s", realm(r2), initial)
			again := req.Clone()
			l.served("the request", <-c.send(req), ocs)
			l.must(s.SetRoutes(routes(moves)))
			l.served("its duplicate", <-c.send(again), ocs)
			same(l, "requests handled", s.count(), 1)
		})
	}
}

func TestOwnAnswersEchoTheRequestAsItWasReceived(t *testing.T) {
	spoil := func(req *wire.Message) {
		req.Set(avp.SessionID.With("edited"))
		req.Set(last)
		req.RemoveAll(avp.ProxyInfo.ID())
		req.SetEndToEnd(1)
	}
	edits := func(v diamwire.Verdict, err error) diamwire.Proxy {
		return diamwire.Proxy{Request: func(_ context.Context, req *wire.Message) (diamwire.Verdict, error) {
			spoil(req)
			return v, err
		}}
	}
	for name, c := range map[string]struct {
		hooks diamwire.Proxy
		want  wire.Result
	}{
		"a timeout":        {edits(diamwire.Verdict{}, nil), wire.UnableToDeliver},
		"no peer":          {edits(diamwire.Verdict{Peers: []string{ocsB}}, nil), wire.UnableToDeliver},
		"the hook's error": {edits(diamwire.Verdict{}, wire.AuthorizationRejected), wire.AuthorizationRejected},
		"its handler":      {edits(diamwire.Verdict{Handler: rig.Succeed}, nil), wire.Success},
		"the answer's hook": {diamwire.Proxy{Answer: func(_ context.Context, req, _ *wire.Message) error {
			spoil(req)
			return errors.New("no")
		}}, wire.UnableToComply},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(l *lab) {
				if s := l.end(ocs, config{}); name == "a timeout" {
					s.behave(slowly)
				}
				l.agent(dra, config{Proxy: c.hooks, RequestTimeout: time.Second / 2, Routes: routes(relay(r2, ocs))}, ocs)
				info := avp.ProxyInfo.With(avp.Append(nil, avp.ProxyHost.With(cli), avp.ProxyState.WithString("x")))
				o := l.end(cli, config{}, dra).ask(ccr, "s", realm(r2), info, initial)
				if o.by != dra || o.result != c.want {
					l.Fatal(o)
				}
				same(l, "Session-Id", string(o.answer.SessionID()), "s")
				same(l, "Proxy-Info", o.answer.Has(avp.ProxyInfo.ID()), true)
				if kind, ok, _ := requestType.Find(o.answer.AVPs()); ok != (c.want >= 5000) || ok && kind != 1 {
					l.Errorf("CC-Request-Type is %d", kind)
				}
				time.Sleep(time.Second)
			})
		})
	}
}

func TestDialledHostIsTrustedByItsRouteOrItsPattern(t *testing.T) {
	simulate(t, func(l *lab) {
		l.agent(p2, config{Routes: routes(route.Route{Realm: r2, Action: route.Redirect, Peers: []string{ocs}})})
		l.end(ocs, config{}).behave(func(_ context.Context, _, ans *wire.Message) error {
			ans.Add(avp.DRMP.With(2))
			return nil
		})
		dials := with(relay(r2, p2), func(r *route.Route) { r.DialHosts = []string{"*." + r2} })
		c := l.end(cli, config{Routes: routes(with(dials, func(r *route.Route) { r.DialTrust = route.TrustAdjacent }))}, p2)
		want := func(what string, priority avp.Priority) {
			same(l, what, route.Priority(c.ask(ccr, "s", realm(r2)).answer, -1), priority)
		}
		want("with the route's trust", 2)
		l.must(c.SetRoutes(routes(dials)))
		want("once that is withdrawn", -1)
		l.must(c.SetPeer(l.Context(), diamwire.Peer{Host: "*." + r2, Priority: route.PriorityPolicy{Trust: route.TrustAll}}))
		want("with a pattern's", 2)
		l.must(c.RemovePeer(l.Context(), "*."+r2))
		want("once that is withdrawn", -1)
	})
}

func TestVendorOfPathsIsAdvertised(t *testing.T) {
	for _, c := range []struct {
		config config
		want   bool
	}{
		{config{Routes: routes(relay(r2, ocs))}, false},
		{config{ExplicitRouting: join}, true},
		{config{Routes: routes(discovering(relay(r2, ocs)))}, true},
		{config{Routes: routes(inRole(relay(r2, ocs), route.JoinPaths))}, true},
	} {
		simulate(t, func(l *lab) {
			p := l.Dial(l.end(dra, c.config).Address(), cli)
			vendors := rig.Values(p.Exchange(p.CER(credit)), avp.SupportedVendorID.ID())
			same(l, "vendor 2011", slices.Contains(vendors, "\x00\x00\x07\xdb"), c.want)
			synctest.Wait()
		})
	}
}
