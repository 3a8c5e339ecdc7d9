package routing

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

func proxyWith(role diamwire.PathRole) diamwire.Config {
	return diamwire.Config{ExplicitRouting: role, Routes: []route.Route{rig.RelayTo("*", ocs)}}
}

func wantRefusal(t *testing.T, ans *wire.Message, want wire.Result) {
	t.Helper()
	code, _ := avp.ResultCode.Get(ans.AVPs())
	rig.Equal(t, "Result-Code", wire.Result(code), want)
	rig.Equal(t, "Experimental-Result", ans.ExperimentalResult(), wire.ExperimentalResult{Vendor: 2011, Code: want})
	wantPath(t, ans)
}

func TestProxy(t *testing.T) {
	inWorld(t, proxyWith(diamwire.JoinPaths), []string{ocs}, func(t *testing.T, w *world) {
		w.send(rig.ToRealm(r2))
		wantPath(t, w.serve(ocs))

		w.send(rig.ToRealm(r2), pathOf(cli))
		wantPath(t, w.answer(ocs, wire.Success, pathOf(cli, dra, ocs)), cli, dra)
		wantPath(t, w.result(wire.Success), cli, dra, ocs)

		w.send(rig.ToRealm(r2), rig.ToHost(p2), pathOf(p2, ocs))
		req := w.serve(ocs)
		wantPath(t, req, p2, ocs)
		wantAddress(t, req, p2, r2)

		w.send(rig.ToRealm(r1), rig.ToHost(dra), pathOf(dra, p2, ocs))
		req = w.serve(ocs)
		wantPath(t, req, p2, ocs)
		wantAddress(t, req, p2, r2)

		w.send(rig.ToRealm(r2), rig.ToHost(p2), pathOf(p2, dra, ocs))
		wantRefusal(t, w.result(wire.InvalidProxyPathStack), wire.InvalidProxyPathStack)
	})
}

func TestProxyThatDoesNotTakePart(t *testing.T) {
	for _, role := range []diamwire.PathRole{diamwire.IgnorePaths, diamwire.DeclinePaths} {
		inWorld(t, proxyWith(role), []string{ocs}, func(t *testing.T, w *world) {
			w.send(rig.ToRealm(r2), pathOf(cli))
			wantPath(t, w.serve(ocs), cli)
		})
	}
}

func TestPopComesBeforeLocalDelivery(t *testing.T) {
	inWorld(t, proxyWith(diamwire.JoinPaths), []string{ocs}, func(t *testing.T, w *world) {
		w.node.Handle(rig.Gy(), rig.Succeed)
		w.send(rig.ToRealm(r1), rig.ToHost(dra), pathOf(dra, ocs))
		wantAddress(t, w.serve(ocs), ocs, r2)

		w.send(rig.ToRealm(r1), rig.ToHost(dra), pathOf(dra))
		rig.Equal(t, "the host that answered", string(w.result(wire.Success).OriginHost()), dra)
	})
}

func TestDestination(t *testing.T) {
	config := diamwire.Config{Host: ocs, ExplicitRouting: diamwire.JoinPaths, Routes: []route.Route{{Realm: r2, Action: route.Local}}}
	inWorld(t, config, nil, func(t *testing.T, w *world) {
		w.node.Handle(rig.Gy(), rig.Succeed)
		w.send(rig.ToRealm(r2))
		wantPath(t, w.result(wire.Success))
		w.send(rig.ToRealm(r2), pathOf(cli, p1))
		wantPath(t, w.result(wire.Success), cli, p1, ocs)
		w.send(rig.ToRealm(r2), pathOf(cli))
		wantPath(t, w.result(wire.Success))
		w.send(rig.ToRealm(r2), rig.ToHost(ocs), pathOf(ocs))
		wantPath(t, w.result(wire.Success))

		for _, hosts := range [][]string{{ocs, ocs2}, {p2, ocs}, {ocs2}} {
			w.send(rig.ToRealm(r2), rig.ToHost(hosts[0]), pathOf(hosts...))
			wantRefusal(t, w.result(wire.InvalidProxyPathStack), wire.InvalidProxyPathStack)
		}

		w.node.Handle(rig.Gy(), func(context.Context, *wire.Message, *wire.Message) error { return wire.ERNotAvailable })
		w.send(rig.ToRealm(r2), pathOf(cli, p1))
		wantRefusal(t, w.result(wire.ERNotAvailable), wire.ERNotAvailable)
	})
}

func TestDestinationThatDoesNotTakePart(t *testing.T) {
	for role, want := range map[diamwire.PathRole]wire.Result{diamwire.IgnorePaths: wire.Success, diamwire.DeclinePaths: wire.ERNotAvailable} {
		inWorld(t, diamwire.Config{Host: ocs, ExplicitRouting: role}, nil, func(t *testing.T, w *world) {
			w.node.Handle(rig.Gy(), rig.Succeed)
			w.send(rig.ToRealm(r2), pathOf(cli, p1))
			wantPath(t, w.result(want))
		})
	}
}

func TestBadPaths(t *testing.T) {
	record := func(members ...avp.Field) avp.Field {
		return avp.ExplicitPath.With(avp.Append(nil, avp.ExplicitPathRecord.With(avp.Append(nil, members...))))
	}
	cases := map[string]struct {
		path avp.Field
		want wire.Result
	}{
		"empty":               {avp.ExplicitPath.With(nil), wire.MissingAVP},
		"malformed":           {avp.ExplicitPath.With(avp.List("not a list!!")), wire.InvalidAVPLength},
		"no Proxy-Host":       {record(avp.ExplicitProxyRealm.With(r1)), wire.MissingAVP},
		"the base Proxy-Host": {record(avp.ProxyHost.With(dra)), wire.MissingAVP},
		"empty Proxy-Host":    {record(avp.ExplicitProxyHost.With("")), wire.InvalidAVPValue},
		"endless Proxy-Host":  {record(avp.ExplicitProxyHost.With(strings.Repeat("h", 256))), wire.InvalidAVPValue},
	}
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			inWorld(t, proxyWith(diamwire.JoinPaths), []string{ocs}, func(t *testing.T, w *world) {
				w.node.Handle(rig.Gy(), rig.Succeed)
				for _, realm := range []string{r2, r1} { // as a proxy, and as the destination
					w.send(rig.ToRealm(realm), c.path)
					rig.Equal(t, "Failed-AVP", w.result(c.want).Has(avp.FailedAVP.ID()), true)
				}
			})
		})
	}
}

func TestPathThatEndsAtAProxy(t *testing.T) {
	inWorld(t, proxyWith(diamwire.JoinPaths), []string{ocs}, func(t *testing.T, w *world) {
		for _, path := range []avp.Field{pathOf(dra), pathOf(p2, ocs), pathOf(dra, p2, dra)} {
			w.send(rig.ToRealm(r1), rig.ToHost(dra), path)
			wantRefusal(t, w.result(wire.InvalidProxyPathStack), wire.InvalidProxyPathStack)
		}
	})
}

// originator makes cli the node. Its peer ocs stands for all that lies beyond.
func originator(policy route.PathPolicy) diamwire.Config {
	return diamwire.Config{Host: cli, Routes: []route.Route{{Realm: r2, Peers: []string{ocs}, Path: policy}}}
}

// step takes one of the node's own requests through ocs, and returns it as it arrived.
func (w *world) step(id string, kind int32, result wire.Result, answer ...avp.Field) *wire.Message {
	w.Helper()
	await := w.own(session(id), rig.ToRealm(r2), stage(kind))
	req := w.answer(ocs, result, answer...)
	await(result)
	return req
}

func TestOriginatorKeepsThePathForItsSession(t *testing.T) {
	inWorld(t, originator(route.PathPolicy{Discover: true}), []string{ocs}, func(t *testing.T, w *world) {
		req := w.step("a", initial, wire.Success, pathOf(cli, p1, p2, ocs))
		wantPath(t, req, cli)
		wantAddress(t, req, "", r2)
		w.step("b", initial, wire.Success, pathOf(cli, p2, ocs))
		rig.Equal(t, "sessions", w.node.Stats().PathSessions, 2)

		wantPath(t, w.step("b", ongoing, wire.Success), p2, ocs)
		wantPath(t, w.step("unseen", ongoing, wire.Success))
		w.step("a", final, wire.UnableToDeliver)
		req = w.step("a", final, wire.Success)
		wantPath(t, req, p1, p2, ocs)
		wantAddress(t, req, p1, r1)
		rig.Equal(t, "sessions", w.node.Stats().PathSessions, 1)
		w.node.EndSession("b")
		rig.Equal(t, "sessions", w.node.Stats().PathSessions, 0)
		rig.Equal(t, "suspect paths", w.node.Stats().SuspectPaths, 0)
	})
}

func TestOriginatorGivesUp(t *testing.T) {
	refusal := avp.Append(nil, avp.VendorID.With(2011), avp.ExperimentalResultCode.With(4501))
	for name, c := range map[string]struct {
		result  wire.Result
		answer  []avp.Field
		suspect uint64
	}{
		"4501":                  {wire.ERNotAvailable, nil, 0},
		"experimental 4501":     {wire.UnableToComply, []avp.Field{avp.ExperimentalResult.With(refusal)}, 0},
		"no path":               {wire.Success, nil, 0},
		"no proxies":            {wire.Success, []avp.Field{pathOf(cli, ocs)}, 0},
		"no trusted proxy":      {wire.Success, []avp.Field{pathOf(cli, p2, ocs)}, 1},
		"empty":                 {wire.Success, []avp.Field{avp.ExplicitPath.With(nil)}, 1},
		"starts somewhere else": {wire.Success, []avp.Field{pathOf(dra, p1, ocs)}, 1},
		"ends somewhere else":   {wire.Success, []avp.Field{pathOf(cli, p1, ocs2)}, 1},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, originator(route.PathPolicy{Discover: true, Proxies: []string{"*.r1.example"}}), []string{ocs}, func(t *testing.T, w *world) {
				w.step("a", initial, c.result, c.answer...)
				for _, kind := range []int32{initial, ongoing} {
					req := w.step("a", kind, wire.Success)
					wantPath(t, req)
					wantAddress(t, req, "", r2)
				}
				rig.Equal(t, "suspect paths", w.node.Stats().SuspectPaths, c.suspect)

				wantPath(t, w.step("b", initial, wire.Success, pathOf(cli, p1, ocs)), cli)
				wantPath(t, w.step("b", ongoing, wire.Success), p1, ocs)
			})
		})
	}
}

func TestLaterAnswerWithAPathIsSuspect(t *testing.T) {
	inWorld(t, originator(route.PathPolicy{Discover: true}), []string{ocs}, func(t *testing.T, w *world) {
		w.step("a", initial, wire.Success, pathOf(cli, p1, ocs))
		w.step("a", ongoing, wire.Success, pathOf(cli, p2, ocs))
		rig.Equal(t, "suspect paths", w.node.Stats().SuspectPaths, 1)
		rig.Equal(t, "logged", strings.Contains(w.node.Log.String(), "suspect explicit path"), true)
		wantPath(t, w.step("a", ongoing, wire.Success), p1, ocs)
	})
}

func TestOriginatorIsBounded(t *testing.T) {
	config := originator(route.PathPolicy{Discover: true})
	config.Limits.CacheEntries = 4
	inWorld(t, config, []string{ocs}, func(t *testing.T, w *world) {
		w.step("refused", initial, wire.AuthorizationRejected)
		rig.Equal(t, "sessions", w.node.Stats().PathSessions, 0)
		for i := range 10 {
			w.step(fmt.Sprint(i), initial, wire.Success, pathOf(cli, p1, ocs))
		}
		rig.Equal(t, "sessions", w.node.Stats().PathSessions, 4)
		wantPath(t, w.step("9", ongoing, wire.UnknownSessionID), p1, ocs)
		rig.Equal(t, "sessions", w.node.Stats().PathSessions, 3)
	})
}

func TestConfiguredPath(t *testing.T) {
	records := []route.PathRecord{{Host: cli}, {Host: p1, Realm: r1}, {Host: ocs, Realm: r2}}
	inWorld(t, originator(route.PathPolicy{Records: records}), []string{ocs}, func(t *testing.T, w *world) {
		req := w.step("a", initial, wire.Success)
		wantPath(t, req, p1, ocs)
		wantAddress(t, req, p1, r1)
	})
}

func agentOriginator(realm string, peers ...string) diamwire.Config {
	r := rig.RelayTo(realm, peers...)
	r.Path.Discover = true
	return diamwire.Config{Routes: []route.Route{r}}
}

func TestAgentOriginatesForItsClient(t *testing.T) {
	inWorld(t, agentOriginator("*", ocs), []string{ocs}, func(t *testing.T, w *world) {
		w.send(session("a"), rig.ToRealm(r2), stage(initial))
		wantPath(t, w.answer(ocs, wire.Success, pathOf(dra, p2, ocs)), dra)
		wantPath(t, w.result(wire.Success))
		w.send(session("a"), rig.ToRealm(r2), stage(ongoing))
		wantPath(t, w.serve(ocs), p2, ocs)

		// The server's request in the same session goes the other way.
		server, client := w.peers[ocs], w.peers[cli]
		server.Send(server.Request(wire.Command{Application: rig.Gy().Application, Code: wire.CodeReAuth}, session("a"), rig.ToHost(cli), rig.ToRealm("r0.example")))
		rar := client.Expect(wire.CodeReAuth)
		wantPath(t, rar)
		client.Send(client.Answer(rar, wire.Success))
		rig.WantResult(t, server.Expect(wire.CodeReAuth), wire.Success)
	})
}

func TestPathFailsOverWithinItsRoute(t *testing.T) {
	config := agentOriginator(r2, ocs)
	config.Routes[0].Standby = []string{ocs2}
	inWorld(t, config, []string{ocs, ocs2}, func(t *testing.T, w *world) {
		w.send(session("a"), rig.ToRealm(r2), stage(initial))
		w.serve(ocs, pathOf(dra, in3, ocs))
		w.send(session("a"), rig.ToRealm(r2), stage(ongoing))
		wantAddress(t, w.peers[ocs].Expect(ccr), in3, r3)
		w.drop(ocs)
		wantPath(t, w.serve(ocs2), in3, ocs)
	})
}

func TestRealmRedirectOfARequestOnAPath(t *testing.T) {
	config := agentOriginator(r2, ocs)
	config.Routes[0].FollowRealms = []string{r4}
	config.Routes = append(config.Routes, rig.RelayTo(r3, in3), rig.RelayTo(r4, in4))
	inWorld(t, config, []string{ocs, in3, in4}, func(t *testing.T, w *world) {
		w.send(session("a"), rig.ToRealm(r2), stage(initial))
		w.serve(ocs, pathOf(dra, "p.r3.example", ocs))
		w.send(session("a"), rig.ToRealm(r2), stage(ongoing))
		w.answer(in3, wire.RealmRedirectIndication, realms(r4)...)
		req := w.serve(in4)
		wantPath(t, req)
		wantAddress(t, req, "", r4)
	})
}
