package networks

// The record of a session: when it ends, and what it holds through.

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

func inRole(r route.Route, role route.PathRole) route.Route {
	r.Path.Role = role
	return r
}

func sticky(r route.Route) route.Route {
	r.Balance = route.Sticky
	return r
}

func answering(err error) diamwire.Handler {
	return func(context.Context, *wire.Message, *wire.Message) error { return err }
}

func offeringHost(name string, usage avp.Usage) diamwire.Handler {
	return func(_ context.Context, _, ans *wire.Message) error {
		route.OfferHosts(ans, []string{"aaa://" + name}, route.Caching{Usage: usage, Time: time.Hour})
		return nil
	}
}

func TestSessionEndsWithItsAuthorisationAndItsAccounting(t *testing.T) {
	simulate(t, func(l *lab) {
		s := l.end(ocs, config{ExplicitRouting: join})
		l.proxy(pa, ocs)
		c := l.originator(pa)
		start, stop := avp.AccountingRecordType.With(2), avp.AccountingRecordType.With(4)
		step := func(left int, cmd wire.Command, fields ...avp.Field) {
			l.Helper()
			l.served("the request", c.ask(cmd, "s", append(fields, realm(r2))...), ocs, pa)
			same(l, "records at each end", [2]int{c.Stats().Sessions, s.Stats().Sessions}, [2]int{left, left})
		}
		step(1, aar)
		step(0, str)
		step(1, acr, start)
		step(0, acr, stop)
		step(1, aar)
		step(1, acr, start)
		step(1, str)
		step(0, acr, stop)
		step(0, acr, avp.AccountingRecordType.With(1))
		step(0, aar, avp.AuthSessionState.With(avp.NoStateMaintained))

		step(1, aar)
		s.behave(answering(wire.TooBusy))
		c.ask(acr, "s", realm(r2), start) // its stop record follows all the same
		s.behave(nil)
		step(1, str)
		step(0, acr, stop)

		step(1, ccr, initial)
		c.behave(answering(wire.UnknownSessionID))
		s.ask(rar, "s", realm(r0), host(cli))
		same(l, "records once the client disowns it", c.Stats().Sessions+s.Stats().Sessions, 0)
	})
}

func TestLosingALiveSessionIsCounted(t *testing.T) {
	simulate(t, func(l *lab) {
		s := l.end(ocs, config{ExplicitRouting: join})
		l.proxy(pa, ocs)
		c := l.end(cli, config{Limits: diamwire.Limits{CacheEntries: 4}, Routes: routes(discovering(relay("*", pa)))}, pa)
		c.ask(ccr, "silent", realm(r2), initial)
		for i := range 20 { // their ends are refused, so that nobody knows that they have ended
			c.ask(ccr, fmt.Sprint(i), realm(r2), initial)
			s.behave(answering(wire.TooBusy))
			c.ask(ccr, fmt.Sprint(i), realm(r2), last)
			s.behave(nil)
		}
		c.ask(ccr, "silent", realm(r2), update)
		same(l, "the silent session has its path", route.FollowsPath(s.latest()), true)
		same(l, "lost", c.Stats().LostSessions, 0)
		for i := range 5 {
			c.ask(ccr, fmt.Sprint("live ", i), realm(r2), initial)
		}
		same(l, "lost", c.Stats().LostSessions, 2)
	})
}

func TestUseRenewsAMovedSession(t *testing.T) {
	simulate(t, func(l *lab) {
		l.end(ocs, config{Watchdog: time.Hour, Routes: routes(newOnly(moving(r2, avp.RealmAndApplication, r3)))})
		l.end(ocs3, config{Watchdog: time.Hour})
		c := l.end(cli, config{Watchdog: time.Hour, Routes: routes(newOnly(following(relay(r2, ocs), r3)), relay(r3, ocs3))}, ocs, ocs3)
		// The client is configured with its old server, and goes on naming it.
		l.served("the first request", c.ask(ccr, "s", realm(r2), host(ocs), initial), ocs3)
		for range 3 {
			time.Sleep(20 * time.Hour)
			l.served("a later one", c.ask(ccr, "s", realm(r2), host(ocs), update), ocs3)
		}
	})
}

// open begins some sessions, and returns the server of each.
func (l *lab) open(c *node, prefix string) map[string]string {
	servers := make(map[string]string)
	for i := range 20 {
		id := fmt.Sprint(prefix, i)
		servers[id] = c.ask(ccr, id, realm(r2), initial).by
	}
	return servers
}

func TestRestartEndsTheRecordsOfThatClient(t *testing.T) {
	simulate(t, func(l *lab) {
		first := l.end(ocs, config{})
		l.end(ocsB, config{})
		agent := l.agent(dra, config{Routes: routes(sticky(relay(r2, ocs, ocsB)))}, ocs, ocsB)
		c, other := l.end(cli, config{}, dra), l.end(cliB, config{}, dra)
		first.crash(ocs)
		l.open(other, "other ")
		others := agent.Stats().Sessions
		l.open(c, "its ")
		all := agent.Stats().Sessions
		same(l, "each client has records", 0 < others && others < all, true)
		reconnect := func(want int) {
			l.Helper()
			l.Network.Cut(dra)
			time.Sleep(2 * time.Minute)
			same(l, "records", agent.Stats().Sessions, want)
		}
		reconnect(all)
		c.SetOriginStateID(new(c.OriginStateID() + 1))
		reconnect(others)
	})
}

func TestStickySessionStaysWhenAnotherServerReturns(t *testing.T) {
	simulate(t, func(l *lab) {
		first := l.end(ocs, config{})
		l.end(ocsB, config{})
		agent := l.agent(dra, config{Routes: routes(sticky(relay(r2, ocs, ocsB)))}, ocs, ocsB)
		c := l.end(cli, config{}, dra)
		before := l.open(c, "before ")
		same(l, "records while all are up", agent.Stats().Sessions, 0)
		first.crash(ocs)
		during := l.open(c, "during ")
		if n := agent.Stats().Sessions; n == 0 || n == len(during) {
			l.Errorf("%d of %d sessions have a record", n, len(during))
		}
		for id := range before {
			during[id] = c.ask(ccr, id, realm(r2), update).by
		}
		l.end(ocs, config{})
		time.Sleep(5 * time.Minute)
		for id := range during {
			l.served("an update", c.ask(ccr, id, realm(r2), update), ocsB, dra)
			l.served("the end", c.ask(ccr, id, realm(r2), last), ocsB, dra)
		}
		same(l, "records left", agent.Stats().Sessions, 0)
	})
}

func TestStickySessionStaysUnderOverload(t *testing.T) {
	simulate(t, func(l *lab) {
		anyone := []diamwire.Peer{{Host: "*", Overload: route.OverloadPolicy{Trust: route.TrustAll, Receives: true}}}
		busy := l.end(ocs, config{Peers: anyone, Overload: diamwire.Overload{Report: true}})
		l.end(ocsB, config{})
		trusted := []diamwire.Peer{{Host: ocs, Overload: anyone[0].Overload}}
		agent := l.agent(dra, config{Peers: trusted, Overload: diamwire.Overload{React: true}, Routes: routes(sticky(relay(r2, ocs, ocsB)))}, ocs, ocsB)
		c := l.end(cli, config{}, dra)
		servers := l.open(c, "before ")
		stay := func() {
			for id, server := range servers {
				if o := c.ask(ccr, id, realm(r2), update); o.by != server && o.by != dra {
					l.Errorf("session %q of %s: %v", id, server, o)
				}
			}
		}
		busy.SetReduction(50)
		stay()
		stay()
		same(l, "some are throttled", agent.Stats().Throttled > 0, true)
		for id, server := range l.open(c, "during ") {
			servers[id] = server
			same(l, "a new session is served", server != dra, true)
		}
		same(l, "some are diverted", agent.Stats().Sessions > 0, true)
		busy.SetReduction(0)
		time.Sleep(5 * time.Minute)
		stay()
		busy.behave(answering(wire.TooBusy))
		stay()
	})
}

func TestDeclinedPathIsGivenUp(t *testing.T) {
	for _, throughAgent := range []bool{false, true} {
		simulate(t, func(l *lab) {
			s := l.end(ocs, config{ExplicitRouting: join, DuplicateWindow: time.Minute})
			l.proxy(pa, ocs)
			c, want := l.originator(pa), wire.ERNotAvailable
			if throughAgent {
				l.agent(dra, config{Routes: routes(discovering(relay("*", pa)))}, pa)
				c, want = l.end(cliB, config{}, dra), wire.Success
			}
			c.ask(ccr, "s", realm(r2), initial)
			s.behave(func(_ context.Context, req, _ *wire.Message) error {
				if req.Has(avp.ExplicitPath.ID()) {
					return wire.ERNotAvailable
				}
				return nil
			})
			same(l, "the request that is declined", c.ask(ccr, "s", realm(r2), update).result, want)
			before := s.count()
			same(l, "the next", c.ask(ccr, "s", realm(r2), update).result, wire.Success)
			same(l, "copies of it", s.count()-before, 1)
		})
	}
}

func TestAgentRemembersThatDiscoveryIsDeclined(t *testing.T) {
	simulate(t, func(l *lab) {
		s := l.end(ocs, config{ExplicitRouting: declines})
		l.agent(dra, config{Routes: routes(discovering(relay(r2, ocs)))}, ocs)
		c := l.end(cli, config{}, dra)
		for i, want := range []uint64{2, 3, 5} {
			l.served("a session", c.ask(ccr, fmt.Sprint(i), realm(r2), initial), ocs, dra)
			same(l, "requests that the server has seen", s.Status(dra).RequestsReceived, want)
			time.Sleep(3 * time.Minute)
		}
	})
}

func TestEachRouteHasItsRole(t *testing.T) {
	simulate(t, func(l *lab) {
		local := func(realm string, role route.PathRole) route.Route {
			return inRole(route.Route{Realm: realm, Action: route.Local}, role)
		}
		s := l.end(ocs, config{Routes: routes(local(r2, route.JoinPaths), local(r3, route.JoinPaths), local(r4, route.DeclinePaths))})
		l.agent(pa, config{Routes: routes(inRole(relay(r2, ocs), route.JoinPaths), relay("*", ocs))}, ocs)
		c := l.originator(pa)
		for to, hasPath := range map[string]bool{r2: true, r3: false} {
			c.ask(ccr, to, realm(to), initial)
			l.served("a later request", c.ask(ccr, to, realm(to), update), ocs, pa)
			same(l, "it has a path", route.FollowsPath(s.latest()), hasPath)
		}
		same(l, "on the route that declines", c.ask(ccr, "s", realm(r4), initial).result, wire.ERNotAvailable)
	})
}

func TestPathHoldsWhenItsServerRedirects(t *testing.T) {
	for _, usage := range []avp.Usage{avp.DontCache, avp.AllSession, avp.AllRealm, avp.AllApplication, avp.AllHost} {
		for _, toRealm := range []bool{false, true} {
			for _, proxyFollows := range []bool{false, true} {
				simulate(t, func(l *lab) {
					s, want := l.end(ocs, config{ExplicitRouting: join}), ocsB
					l.end(ocsB, config{ExplicitRouting: join})
					l.end(ocs3, config{ExplicitRouting: join})
					down := following(relay(r2, ocs), r3)
					if !proxyFollows {
						down.FollowRealms, down.IgnoreRedirects = nil, true
					}
					for _, name := range []string{pa, pb} {
						l.agent(name, config{ExplicitRouting: join, Routes: routes(down, relay(r3, ocs3))}, ocs, ocsB, ocs3)
					}
					// The client could reach the new host directly.
					c := l.end(cli, config{Routes: routes(following(discovering(relay("*", pa, pb)), r3))}, pa, pb, ocsB)
					sessions := map[string]string{"a": c.ask(ccr, "a", realm(r2), initial).via, "b": c.ask(ccr, "b", realm(r2), initial).via}
					if s.behave(offeringHost(ocsB, usage)); toRealm {
						l.must(s.SetRoutes(routes(moving(r2, usage, r3))))
						want = ocs3
					}
					for _, id := range []string{"a", "a", "b", "a", "b", "b"} {
						what := fmt.Sprintf("usage %d, to a realm %t, the proxy follows %t", usage, toRealm, proxyFollows)
						l.served(what, c.ask(ccr, id, realm(r2), update), want, sessions[id])
					}
				})
			}
		}
	}
}

func TestMovedSessionKeepsItsNewRealmsFixedPath(t *testing.T) {
	simulate(t, func(l *lab) {
		fixed := func(r route.Route, proxy, server string) route.Route {
			r.Path.Records = []route.PathRecord{{Host: proxy}, {Host: server}}
			return r
		}
		old := l.end(ocs, config{ExplicitRouting: join, Routes: routes(newOnly(moving(r2, avp.RealmAndApplication, r3)))})
		l.end(ocs3, config{ExplicitRouting: join})
		l.proxy(p2, ocs)
		l.proxy(p3, ocs3)
		c := l.end(cli, config{Routes: routes(fixed(newOnly(following(relay(r2, p2), r3)), p2, ocs), fixed(relay(r3, p3), p3, ocs3))}, p2, p3)
		for _, id := range []string{"redirected", "cached"} {
			for _, kind := range []avp.Field{initial, update, last} {
				l.served("a request", c.ask(ccr, id, realm(r2), kind), ocs3, p3)
			}
		}
		same(l, "requests that the old realm saw", old.Status(p2).RequestsReceived, 1)
	})
}

func TestPathHoldsWhenAProxysHookHidesTheServer(t *testing.T) {
	simulate(t, func(l *lab) {
		l.end(ocs, config{ExplicitRouting: join})
		for _, name := range []string{pa, pb} {
			l.agent(name, config{ExplicitRouting: join, Proxy: diamwire.Proxy{Answer: hideServer}, Routes: routes(relay("*", ocs))}, ocs)
		}
		c := l.originator(pa, pb)
		first := c.ask(ccr, "s", realm(r2), initial)
		for range 2 {
			l.served("a later request", c.ask(ccr, "s", realm(r2), update), "hidden."+r2, first.via)
		}
	})
}

func hideServer(_ context.Context, _, ans *wire.Message) error {
	if !strings.HasSuffix(string(ans.OriginHost()), r0) {
		ans.Set(avp.OriginHost.With("hidden." + r2))
	}
	return nil
}

func TestRequestsThatGoTheOtherWayGetNoForwardPath(t *testing.T) {
	for _, policy := range []route.PathPolicy{discover, {Records: []route.PathRecord{{Host: pa}, {Host: ocs}}}} {
		simulate(t, func(l *lab) {
			s := l.end(ocs, config{ExplicitRouting: join})
			proxy := l.agent(pa, config{ExplicitRouting: join, Routes: routes(relay(r2, ocs), relay(r0, dra))}, ocs)
			l.agent(dra, config{Routes: routes(with(relay("*", pa), func(r *route.Route) { r.Path = policy }))}, pa)
			c := l.end(cli, config{}, dra)
			l.served("the first request", c.ask(ccr, "s", realm(r2), initial), ocs, dra, pa)
			for _, cmd := range []wire.Command{rar, asr, ccr} {
				l.served("the proxy's", proxy.ask(cmd, "s", realm(r0), host(cli)), cli, dra)
				l.served("the server's", s.ask(cmd, "s", realm(r0), host(cli)), cli, pa, dra)
				same(l, "the client sees a path", c.latest().Has(avp.ExplicitPath.ID()), false)
			}
		})
	}
}

func TestDecoratedNAIIsTheSameWhenItsAgentsAreNotOnThePath(t *testing.T) {
	simulate(t, func(l *lab) {
		s := l.end(ocs3, config{ExplicitRouting: join})
		l.agent(p2, config{Routes: routes(relay("*", ocs3))}, ocs3)
		l.agent(pa, config{Routes: routes(relay("*", p2))}, p2)
		l.agent(dra, config{ExplicitRouting: join, Routes: routes(relay("*", pa))}, pa, ocs3) // later requests skip the others
		l.sameUser(l.originator(dra), s, r2+"!"+r3+"!ann@"+r1, "ann@"+r3)
	})
}

func TestCachedRealmGivesWayWhenItsServersAreSick(t *testing.T) {
	simulate(t, func(l *lab) {
		l.agent(ocs, config{Routes: routes(moving(r2, avp.RealmAndApplication, r3, r4))})
		sick := l.end(ocs3, config{})
		l.end(ocs4, config{})
		l.agent(dra, config{Routes: routes(following(relay(r2, ocs), r3, r4), relay(r3, ocs3), relay(r4, ocs4))}, ocs, ocs3, ocs4)
		c := l.end(cli, config{}, dra)
		l.served("while it is well", c.ask(ccr, "s", realm(r2), initial), ocs3, dra)
		sick.behave(answering(wire.UnableToComply))
		for range 10 {
			c.ask(ccr, "s", realm(r2), initial)
			time.Sleep(time.Second / 4)
		}
		for range 3 {
			l.served("once it is sick", c.ask(ccr, "s", realm(r2), initial), ocs4, dra)
		}
	})
}

func TestRealmRedirectWithoutAnApplicationIsWarnedOf(t *testing.T) {
	simulate(t, func(l *lab) {
		n := l.agent(ocs, config{Routes: routes(moving(r2, avp.DontCache, r3))})
		same(l, "a warning with one", strings.Contains(n.Log.String(), "names no application"), false)
		l.must(n.SetRoutes(routes(route.Route{Realm: r2, Action: route.RealmRedirect, RedirectTo: []string{r3}})))
		n.WantLogged("names no application")
	})
}

func TestStartRecordStaysWithItsAuthorisation(t *testing.T) {
	simulate(t, func(l *lab) {
		old := l.end(ocs, config{})
		l.end(ocs3, config{})
		l.agent(dra, config{Routes: routes(newOnly(following(relay(r2, ocs), r3)), relay(r3, ocs3))}, ocs, ocs3)
		c := l.end(cli, config{}, dra)
		l.served("before the move", c.ask(aar, "old", realm(r2)), ocs, dra)
		l.must(old.SetRoutes(routes(with(newOnly(moving(r2, avp.AllRealm, r3)), func(r *route.Route) { r.Application = nasreq }))))
		l.served("after it", c.ask(aar, "new", realm(r2)), ocs3, dra)
		start := avp.AccountingRecordType.With(2)
		l.served("the old session's start record", c.ask(acr, "old", realm(r2), host(ocs), start), ocs, dra)
		l.served("the new session's", c.ask(acr, "new", realm(r2), start), ocs3, dra)
	})
}

func TestRedirectOfADecoratedNAIsHomeLeavesOtherHomesAlone(t *testing.T) {
	simulate(t, func(l *lab) {
		l.agent(ocs, config{Routes: routes(moving(r2, avp.AllRealm, r3))})
		s := l.end(ocs3, config{})
		l.end(ocs4, config{})
		l.agent(pa, config{Routes: routes(relay(r2, ocs), relay(r3, ocs3), relay(r4, ocs4))}, ocs, ocs3, ocs4)
		c := l.end(cli, config{Routes: routes(newOnly(following(relay("*", pa), r3)))}, pa)
		l.sameUser(c, s, r2+"!ann@"+r1, "ann@"+r2)
		l.served("another home", c.ask(ccr, "t", realm(r1), avp.UserName.With(r4+"!bob@"+r1), initial), ocs4, pa)
	})
}

func TestDeclinedDiscoveryTiesItsSessionToNothing(t *testing.T) {
	simulate(t, func(l *lab) {
		l.end(ocs, config{}).behave(offeringHost(ocsB, avp.DontCache))
		l.end(ocsB, config{ExplicitRouting: declines})
		agent := l.agent(pa, config{Routes: routes(sticky(relay(r2, ocs)))}, ocs, ocsB)
		same(l, "the result", l.originator(pa).ask(ccr, "s", realm(r2), initial).result, wire.ERNotAvailable)
		same(l, "records at the agent", agent.Stats().Sessions, 0)
	})
}

func TestStickySessionStaysWithAServerThatServesWhileItReopens(t *testing.T) {
	simulate(t, func(l *lab) {
		first := l.end(ocs, config{})
		l.end(ocsB, config{})
		c := l.end(cli, config{Routes: routes(sticky(relay(r2, ocs, ocsB)))}, ocs, ocsB)
		l.Network.Cut(ocsB)
		time.Sleep(2 * time.Second)
		first.behave(offeringHost(ocsB, avp.DontCache))
		servers := l.open(c, "s")
		first.behave(nil)
		for id := range servers {
			l.served("an update", c.ask(ccr, id, realm(r2), update), ocsB)
		}
	})
}
