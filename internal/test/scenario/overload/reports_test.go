package overload

import (
	"bytes"
	"context"
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// overloaded starts a server that asks for a reduction.
func (w world) overloaded(host string, percent int) *node {
	n := w.server(host, reporting)
	n.SetReduction(percent)
	return n
}

// echo starts a server that returns each request, whole, in Class.
func (w world) echo(fields ...avp.Field) *node {
	n := w.server(ocs, off)
	n.Handle(rig.Gy(), func(_ context.Context, req, ans *wire.Message) error {
		ans.Add(avp.Class.With(req.Bytes()))
		for _, f := range fields {
			ans.Add(f)
		}
		return nil
	})
	return n
}

func wantEchoed(t *testing.T, ans *wire.Message, id avp.ID, fields ...avp.Field) {
	t.Helper()
	req, err := wire.Parse(ans.Find(avp.Class.ID()).Data())
	if err != nil {
		t.Fatal(err)
	}
	defer req.Release()
	var got []byte
	for a, err := range req.AVPs().All() {
		if err == nil && a.ID() == id {
			got = append(got, a...)
		}
	}
	if !bytes.Equal(got, avp.Append(nil, fields...)) {
		t.Errorf("the server received %x as %v", got, id)
	}
}

func TestAnnouncing(t *testing.T) {
	richer := avp.OCSupportedFeatures.With(avp.Append(nil, avp.OCFeatureVector.With(1|4)))
	inWorld(t, func(t *testing.T, w world) {
		wantEchoed(t, w.client(reacting, w.echo()).ask(t), support.ID(), support)
	})
	inWorld(t, func(t *testing.T, w world) {
		client := w.client(off, w.relay(reacting, trusted, w.echo()))
		wantEchoed(t, client.ask(t), support.ID(), support)
		wantEchoed(t, client.ask(t, richer), support.ID(), richer)
		wantEchoed(t, client.ask(t, support, olr(avp.HostReport, 1, 50, 10)), avp.OCOLR.ID())
	})
	inWorld(t, func(t *testing.T, w world) {
		server := w.server(ocs, reporting)
		client := w.client(off, server)
		wantAVPs(t, client.ask(t, support), true, false)
		server.SetReduction(30)
		wantAVPs(t, client.ask(t, support), true, true)
		wantAVPs(t, client.ask(t), false, false)
	})
}

func TestOffUnlessConfigured(t *testing.T) {
	inWorld(t, func(t *testing.T, w world) {
		report := olr(avp.HostReport, 1, 100, 10)
		server := w.echo(support, report, avp.OCOLR.With(nil))
		server.SetReduction(50)
		relay := w.relay(off, route.OverloadPolicy{}, server)
		client := w.client(off, relay)
		wantEchoed(t, client.ask(t), support.ID())
		wantEchoed(t, client.ask(t, support), support.ID(), support)
		ans := client.ask(t, report)
		wantEchoed(t, ans, report.ID(), report)
		if !bytes.Contains(ans.Bytes(), avp.Append(nil, support, report, avp.OCOLR.With(nil))) {
			t.Errorf("the answer was changed to %x", ans.Bytes())
		}
		client.wantAbated(t, 0, refused, toOCS)
		rig.Equal(t, "BadReports", relay.Stats().BadReports, 0)
		rig.Equal(t, "Reduction", server.Stats().Reduction, 0)
	})
}

func TestClientThrottlesAndRecovers(t *testing.T) {
	inWorld(t, func(t *testing.T, w world) {
		server := w.overloaded(ocs, 50)
		client := w.client(reacting, server)
		client.ask(t)
		count := client.wantAbated(t, 50, refused, toOCS) + client.wantAbated(t, 50, refused)
		rig.Equal(t, "Throttled", client.Stats().Throttled, count)
		rig.Equal(t, "Shed", client.Stats().Shed, count)
		rig.Equal(t, "the server's count", server.served.Load(), 1+2*batch-int64(count))

		for range 3 { // the server renews its report before that runs out
			time.Sleep(20 * time.Second)
			client.wantAbated(t, 50, refused)
		}
		server.SetReduction(0)
		for _, percent := range []float64{50, 40, 30, 20, 10, 0} {
			client.wantAbated(t, percent, refused)
			time.Sleep(time.Second)
		}
	})
}

func TestTotalReductionRunsOut(t *testing.T) {
	inWorld(t, func(t *testing.T, w world) {
		server := w.server(ocs, off, support, olr(avp.HostReport, 1, 100, 10))
		client := w.client(reacting, server)
		client.ask(t)
		time.Sleep(10 * time.Second)
		server.answerWith()
		for _, percent := range []float64{100, 80, 60, 40, 20, 0} {
			client.wantAbated(t, percent, refused)
			time.Sleep(time.Second)
		}
	})
}

func TestSequenceAcrossARelay(t *testing.T) {
	for kind, address := range map[avp.ReportType][]avp.Field{avp.HostReport: {toOCS}, avp.RealmReport: nil} {
		inWorld(t, func(t *testing.T, w world) {
			server := w.server(ocs, off)
			client := w.client(reacting, w.relay(off, trusted, server))
			for _, step := range []struct {
				sequence uint64
				percent  uint32
				inForce  float64
			}{{7, 20, 20}, {7, 60, 20}, {6, 60, 20}, {math.MaxUint64, 40, 40}, {1, 10, 10}} {
				server.answerWith(support, olr(kind, step.sequence, step.percent, 30))
				client.ask(t, avp.DestinationHost.With("any.r2.example"), avp.DestinationRealm.With(realm))
				client.wantAbated(t, step.inForce, refused, address...)
			}
		})
	}
}

func TestAgentActsForClients(t *testing.T) {
	inWorld(t, func(t *testing.T, w world) {
		relay := w.relay(reacting, trusted, w.overloaded(ocs, 30))
		client := w.client(off, relay)
		wantAVPs(t, client.ask(t), false, false)
		count := client.wantAbated(t, 30, wire.UnableToComply) + client.wantAbated(t, 30, wire.UnableToComply, toOCS)
		rig.Equal(t, "Throttled", relay.Stats().Throttled, count)

		ans := client.ask(t)
		for ans.Result() == wire.Success {
			ans = client.ask(t)
		}
		rig.Equal(t, "the refusal's origin", string(ans.OriginHost()), dra)
		rig.Equal(t, "its E flag", ans.Flags()&wire.FlagError, 0)
		wantAVPs(t, ans, false, false)
	})
}

func TestAgentSparesUrgentRequests(t *testing.T) {
	inWorld(t, func(t *testing.T, w world) {
		client := w.client(off, w.relay(reacting, trusted, w.overloaded(ocs, 30)))
		client.ask(t)
		lost := 0.0
		for range batch {
			rig.Equal(t, "an urgent request's result", client.try(t, avp.DRMP.With(2)), wire.Success)
			if client.try(t) != wire.Success {
				lost++
			}
		}
		rig.Equal(t, "the percentage lost", math.Round(100*lost/(2*batch)), 30)
	})
}

func TestNobodyAbatesTwice(t *testing.T) {
	for name, c := range map[string]struct {
		client   diamwire.Overload
		forRealm bool
		address  []avp.Field
		result   wire.Result
	}{
		"the client names the host":          {reacting, false, []avp.Field{toOCS}, refused},
		"the agent picks the host":           {reacting, false, nil, wire.UnableToComply},
		"the client has the realm's report":  {reacting, true, nil, refused},
		"the agent has both reports":         {off, true, nil, wire.UnableToComply},
		"both reports, and the host's named": {off, true, []avp.Field{toOCS}, wire.UnableToComply},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(t *testing.T, w world) {
				server := w.server(ocs, diamwire.Overload{Report: true, ForRealm: c.forRealm})
				server.SetReduction(30)
				client := w.client(c.client, w.relay(reacting, trusted, server))
				client.ask(t)
				client.wantAbated(t, 30, c.result, c.address...)
			})
		})
	}
}

func TestDiversion(t *testing.T) {
	inWorld(t, func(t *testing.T, w world) {
		busy, spare := w.overloaded(ocs, 30), w.server(ocs2, reporting)
		client := w.client(off, w.relay(reacting, trusted, busy, spare))
		client.ask(t, toOCS)
		client.wantAbated(t, 0, wire.UnableToComply)
		if got := 100 * float64(busy.served.Load()-1) / batch; math.Abs(got-35) > 1 {
			t.Errorf("the overloaded server got %v%%, want 30%% less than its half", got)
		}
		client.wantAbated(t, 30, wire.UnableToComply, toOCS) // these have nowhere else to go

		spare.SetReduction(30)
		client.ask(t, avp.DestinationHost.With(ocs2))
		client.wantAbated(t, 30, wire.UnableToComply)
	})
}

func TestRedirectedRequestsMeetTheNewRealmsReport(t *testing.T) {
	for _, overload := range []diamwire.Overload{off, reacting} {
		inWorld(t, func(t *testing.T, w world) {
			const moved = "r9.example"
			old := w.start("old."+moved, diamwire.Config{
				Routes: []route.Route{{Realm: moved, Action: route.RealmRedirect, RedirectTo: []string{realm}}},
			}, trusted)
			server := w.server(ocs, off, support, olr(avp.RealmReport, 1, 30, 30))
			client := w.client(overload, w.start(dra, diamwire.Config{Overload: reacting, Routes: []route.Route{
				{Realm: moved, Action: route.Relay, Peers: []string{old.host}, FollowRealms: []string{realm}},
				{Realm: realm, Action: route.Relay, Peers: []string{ocs}},
			}}, trusted, old, server))
			client.ask(t, avp.DestinationRealm.With(moved))
			client.wantAbated(t, 30, wire.RealmRedirectIndication, avp.DestinationRealm.With(moved))
		})
	}
}

func TestTrustToDeliver(t *testing.T) {
	for _, c := range []struct {
		trust             route.Trust
		relayed, believed bool
	}{
		{route.TrustNone, false, false}, {route.TrustAdjacent, false, true},
		{route.TrustAdjacent, true, false}, {route.TrustAll, true, true},
	} {
		inWorld(t, func(t *testing.T, w world) {
			next := w.overloaded(ocs, 30)
			if c.relayed {
				next = w.relay(off, trusted, next)
			}
			agent := w.start("edge.r0.example", diamwire.Config{
				Overload: reacting, Routes: []route.Route{{Realm: "*", Action: route.Relay, Peers: []string{next.host}}},
			}, route.OverloadPolicy{Trust: c.trust, Receives: true}, next)
			client := w.client(off, agent)
			wantAVPs(t, client.ask(t, support), c.believed, c.believed)
			client.wantAbated(t, map[bool]float64{true: 30}[c.believed], wire.UnableToComply, toOCS)
		})
	}
}

func TestTrustToReceive(t *testing.T) {
	deaf := route.OverloadPolicy{Trust: route.TrustAll}
	inWorld(t, func(t *testing.T, w world) {
		server := w.start(ocs, diamwire.Config{Overload: reporting}, deaf)
		server.answerWith(olr(avp.RealmReport, 1, 50, 10))
		server.SetReduction(30)
		wantAVPs(t, w.client(reacting, server).ask(t), false, false)
	})
	inWorld(t, func(t *testing.T, w world) {
		client := w.client(reacting, w.relay(reacting, deaf, w.overloaded(ocs, 30)))
		wantAVPs(t, client.ask(t), false, false)
		client.wantAbated(t, 30, wire.UnableToComply, toOCS) // the agent acts in its place
	})
	inWorld(t, func(t *testing.T, w world) {
		relay := w.start(dra, diamwire.Config{
			Overload: reacting, Routes: []route.Route{{Realm: "*", Action: route.Relay, Peers: []string{ocs}}},
			Proxy: diamwire.Proxy{Request: func(_ context.Context, req *wire.Message) (diamwire.Verdict, error) {
				req.Add(support)
				return diamwire.Verdict{}, nil
			}},
		}, deaf, w.overloaded(ocs, 30))
		wantAVPs(t, w.client(off, relay).ask(t), false, false)
	})
}

func TestBadReportsAreCounted(t *testing.T) {
	inWorld(t, func(t *testing.T, w world) {
		server := w.server(ocs, off)
		relay := w.relay(reacting, trusted, server)
		client := w.client(off, relay)
		for i, bad := range []avp.Field{
			avp.OCOLR.With(nil), avp.OCOLR.With(avp.List{1, 2, 3}), olr(avp.HostReport, 1, 101, 10), olr(avp.RealmReport, 1, 100, 10),
		} {
			server.answerWith(support, bad)
			ans := client.ask(t, support, toOCS, avp.DestinationRealm.With("r9.example"))
			rig.Equal(t, "the result", ans.Result(), wire.Success)
			wantAVPs(t, ans, true, false)
			rig.Equal(t, "BadReports", relay.Stats().BadReports, uint64(i+1))
		}
		server.answerWith()
		client.wantAbated(t, 0, wire.UnableToComply)
	})
}

func TestLateAnswersReportIsIgnored(t *testing.T) {
	inWorld(t, func(t *testing.T, w world) {
		server := w.overloaded(ocs, 100)
		server.Handle(rig.Gy(), func(context.Context, *wire.Message, *wire.Message) error {
			time.Sleep(11 * time.Second)
			return nil
		})
		client := w.client(reacting, server)
		if _, err := client.Do(t.Context(), client.request()); err == nil {
			t.Fatal("the request did not time out")
		}
		time.Sleep(2 * time.Second)
		server.answerWith()
		rig.Equal(t, "the next result", client.try(t), wire.Success)
	})
}

func TestServersOwnRefusals(t *testing.T) {
	inWorld(t, func(t *testing.T, w world) {
		server := w.start(ocs, diamwire.Config{Overload: reporting, Limits: diamwire.Limits{Workers: 1, Backlog: 1}}, trusted)
		server.Handle(rig.Gy(), func(context.Context, *wire.Message, *wire.Message) error {
			time.Sleep(time.Second)
			return nil
		})
		server.SetReduction(30)
		client := w.client(off, server)
		for range 2 {
			go func() { rig.Equal(t, "a queued request's result", client.try(t), wire.Success) }()
			synctest.Wait()
		}
		anywhere, here := client.ask(t, support), client.ask(t, support, toOCS)
		rig.Equal(t, "the result for the realm", anywhere.Result(), wire.TooBusy)
		rig.Equal(t, "the result for the host", here.Result(), wire.UnableToComply)
		wantAVPs(t, anywhere, true, true)
		wantAVPs(t, here, true, true)
		time.Sleep(3 * time.Second)
	})
}

func TestDuplicateGetsTheCurrentReport(t *testing.T) {
	inWorld(t, func(t *testing.T, w world) {
		server := w.start(ocs, diamwire.Config{Overload: reporting, DuplicateWindow: time.Minute}, trusted)
		server.answerWith()
		client := w.client(off, server)
		for _, percent := range []uint32{20, 70} {
			server.SetReduction(int(percent))
			req := client.request(support)
			req.SetEndToEnd(9)
			ans, err := client.Do(t.Context(), req)
			if err != nil {
				t.Fatal(err)
			}
			got, _ := avp.OCReductionPercentage.Get(ans.Find(avp.OCOLR.ID()).List())
			rig.Equal(t, "the percentage", got, percent)
			ans.Release()
		}
		rig.Equal(t, "requests handled", server.served.Load(), 1)
	})
}
