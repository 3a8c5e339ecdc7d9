package edge

import (
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

func TestOriginRealms(t *testing.T) {
	config := hidingEdge(dea)
	config.Hiding.Hosts = []string{"*.core.example"}
	config.Peers[0].OriginRealms = []string{partner, "*." + partner, "mvno." + home}
	inWorld(t, config, []string{hss1, dea, dea2}, func(w *world) {
		for _, origin := range [][2]string{{dea, partner}, {"mme.ims." + partner, "IMS." + partner}, {"mme.other.example", partner}, {"mme.mvno." + home, "mvno." + home}} {
			w.send(dea, avp.OriginHost.With(origin[0]), avp.OriginRealm.With(origin[1]), rig.ToRealm(home))
			w.serve(hss1, dea)
		}
		forged := [][2]string{{dea, home}, {"HSS1." + home, partner}, {nodeB, partner}, {dea2, partner}, {dra, partner}, {secret, partner}, {"a.core.example", partner}}
		for _, origin := range forged {
			w.send(dea, avp.OriginHost.With(origin[0]), avp.OriginRealm.With(origin[1]), rig.ToRealm(home), rig.ToHost(nodeB))
			w.result(dea, wire.AuthorizationRejected)
		}
		w.peers[dea].Send(w.peers[dea].Request(rig.Gy(), rig.ToRealm(home), avp.OriginRealm.With(home)))
		w.result(dea, wire.AVPOccursTooManyTimes)
		w.send(dea, rig.ToHost(nodeB))
		w.result(dea, wire.MissingAVP)
		rig.Equal(w, "screened", w.node.Stats().Screened, uint64(len(forged)+2))
		w.node.WantLogged("result=5003", "origin_realm=home.example")
	})
}

func TestRejectComesFirst(t *testing.T) {
	config := diamwire.Config{ExplicitRouting: diamwire.JoinPaths, Routes: []route.Route{
		rig.RelayTo(home, hss1), rig.RelayTo(partner, dea2),
		{Realm: home, From: []string{"*." + partner}, Commands: []uint32{clr}, Action: route.Reject},
		{Realm: partner, IMSI: []string{"99999"}, Action: route.Reject, Result: wire.RealmNotServed},
	}}
	handle := func(n *diamwire.Node) { n.Handle(rig.Command(gx, clr), rig.Succeed) }
	inWorld(t, config, []string{mme, hss1, dea, dea2}, func(w *world) {
		path := avp.Append(nil, avp.ExplicitPathRecord.With(avp.Append(nil, avp.ExplicitProxyHost.With(dra))),
			avp.ExplicitPathRecord.With(avp.Append(nil, avp.ExplicitProxyHost.With(mme))))
		for _, address := range [][]avp.Field{
			{rig.ToRealm(home)}, {rig.ToRealm(home), rig.ToHost(mme)}, {rig.ToHost(mme)}, {rig.ToRealm(partner), rig.ToHost(mme)},
			{}, {rig.ToRealm(partner), rig.ToHost(dra)}, {rig.ToRealm(partner), rig.ToHost(open), avp.ExplicitPath.With(path)},
		} {
			w.sendAs(dea, rig.Command(gx, clr), address...)
			w.result(dea, wire.AuthorizationRejected)
		}
		w.send(mme, rig.ToRealm(home), avp.UserName.With(partner+"!999990000000001@"+home))
		w.result(mme, wire.RealmNotServed)
		rig.Equal(w, "rejected", w.node.Stats().Rejected, 8)

		w.sendAs(dea, rig.Command(s6a, ulr), rig.ToRealm(home))
		w.serve(hss1, dea)
		w.sendAs(hss1, rig.Command(s6a, clr), rig.ToRealm(home), rig.ToHost(mme))
		w.serve(mme, hss1)
	}, handle)
}

func TestRate(t *testing.T) {
	limited := diamwire.Peer{Host: dea, Rate: 50, Priority: route.PriorityPolicy{Trust: route.TrustAll}}
	config := diamwire.Config{Peers: []diamwire.Peer{limited}, Routes: []route.Route{{Realm: home, Action: route.Answer}}}
	inWorld(t, config, []string{dea, dea2}, func(w *world) {
		passed := func(from string, count int, priority avp.Priority) (n int) {
			for range count {
				w.send(from, rig.ToRealm(home), avp.DRMP.With(priority))
				if ans := w.take(from); ans.Result() == wire.Success {
					n++
				} else {
					rig.WantResult(w, ans, wire.TooBusy)
				}
			}
			return n
		}
		rig.Equal(w, "the burst", passed(dea, 80, 10), 50)
		rig.Equal(w, "another peer's", passed(dea2, 80, 10), 80)
		rig.Equal(w, "over the rate", w.node.Stats().OverRate, 30)

		var urgent, usual int
		for range 100 { // 10 s of 20 urgent and 200 usual requests a second
			time.Sleep(100 * time.Millisecond)
			usual += passed(dea, 20, 10)
			urgent += passed(dea, 2, 9)
		}
		if urgent != 200 || usual < 295 || usual > 305 {
			w.Errorf("%d urgent and %d usual requests passed, want 200 and about 300", urgent, usual)
		}
		time.Sleep(3 * time.Second)
		rig.Equal(w, "a burst of urgent ones alone", passed(dea, 80, 0), 50)

		limited.Rate = 0
		rig.Must(w, w.node.SetPeer(w.Context(), limited))
		rig.Equal(w, "without a rate", passed(dea, 80, 10), 80)
	})
}
