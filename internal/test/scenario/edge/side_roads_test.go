package edge

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

func cached(usage avp.Usage, offer ...avp.Field) []avp.Field {
	return append(offer, avp.RedirectHostUsage.With(usage), avp.RedirectMaxCacheTime.With(uint32(time.Hour/time.Second)))
}

func TestDialledHostHasItsPatternsGuards(t *testing.T) {
	guarded := diamwire.Peer{Host: "*." + partner, Hide: true, OriginRealms: []string{partner}}
	for name, early := range map[string]bool{"from the start": true, "after a reload": false} {
		t.Run(name, func(t *testing.T) {
			config := hidingEdge(hss2) // a redirect agent at home
			config.Peers, config.Routes[0].DialHosts = nil, []string{guarded.Host}
			if early {
				config.Peers = append(config.Peers, guarded)
			}
			inWorld(t, config, []string{mme, hss1, hss2}, func(w *world) {
				listener := rig.Listen(w, w.Network, rig.Address(dea))
				w.send(mme, rig.ToRealm(partner))
				w.answer(hss2, wire.RedirectIndication, avp.RedirectHost.With(rig.Address(dea)))
				p := w.Accept(listener, dea)
				p.Send(p.CEA(p.Receive(), gy))
				w.peers[dea] = p
				seen := w.serve(dea, mme)
				if !early {
					rig.Must(w, w.node.SetPeer(w.Context(), guarded))
					w.send(mme, rig.ToRealm(partner), rig.ToHost(dea))
					seen = w.serve(dea, mme)
				}
				w.want(seen, avp.OriginHost.ID(), nodeA)
				w.send(dea, avp.OriginRealm.With(home), rig.ToRealm(home))
				w.result(dea, wire.AuthorizationRejected)
			})
		})
	}
}

func TestScreenedPeersRedirectMovesOnlyItsOwnRealms(t *testing.T) {
	user := avp.UserName.With("001010000000001")
	for name, c := range map[string]struct {
		usage         avp.Usage
		origin, realm string // of the redirect, and of its request
		next          []avp.Field
		server        string // of the next request
	}{
		"application": {avp.AllApplication, dea, partner, []avp.Field{rig.ToRealm(home)}, hss1},
		"user":        {avp.AllUser, dea, partner, []avp.Field{rig.ToRealm(home), user}, hss1},
		"our host":    {avp.AllHost, hss1, partner, []avp.Field{rig.ToRealm(home), rig.ToHost(hss1)}, hss1},
		"our realm":   {avp.AllRealm, dea, home, []avp.Field{rig.ToRealm(home)}, hss1},
		"its host":    {avp.AllHost, dea, partner, []avp.Field{rig.ToRealm(partner), rig.ToHost(dea)}, dea2},
		"its realm":   {avp.AllRealm, dea, partner, []avp.Field{rig.ToRealm(partner)}, dea2},
	} {
		t.Run(name, func(t *testing.T) {
			config := diamwire.Config{
				Peers:  []diamwire.Peer{{Host: dea, OriginRealms: []string{partner}}},
				Routes: []route.Route{rig.RelayTo(partner, dea), rig.RelayTo(home, hss1)},
			}
			inWorld(t, config, []string{mme, hss1, dea, dea2}, func(w *world) {
				w.send(mme, rig.ToRealm(c.realm), rig.ToHost(dea), user)
				offer := w.peers[dea].Answer(w.take(dea), wire.RedirectIndication, cached(c.usage, avp.RedirectHost.With("aaa://"+dea2))...)
				offer.Set(avp.OriginHost.With(c.origin))
				w.peers[dea].Send(offer)
				w.serve(dea2, mme)
				w.send(mme, c.next...)
				w.serve(c.server, mme)
			})
		})
	}
}

func TestRejectReadsEveryIdentity(t *testing.T) {
	const ours, theirs = "001010000000001", "999990000000001"
	config := diamwire.Config{Routes: []route.Route{
		{Realm: home, Action: route.Answer},
		{Realm: home, IMSI: []string{"00101"}, Action: route.Reject},
		{Realm: home, MSISDN: []string{"4912"}, Action: route.Reject},
	}}
	number := func(tbcd string) avp.Field { return avp.Raw(avp.ID{Code: 701, Vendor: 10415}, 0, []byte(tbcd)) }
	inWorld(t, config, []string{dea}, func(w *world) {
		try := func(want wire.Result, fields ...avp.Field) {
			w.peers[dea].Send(w.peers[dea].Request(rig.Gy(), append(fields, rig.ToRealm(home))...))
			w.result(dea, want)
		}
		try(wire.AuthorizationRejected, subscriber(theirs), avp.UserName.With(ours))
		try(wire.AuthorizationRejected, avp.UserName.With(theirs), avp.UserName.With(ours))
		try(wire.AuthorizationRejected, subscriber(theirs), subscriber(ours))
		try(wire.AuthorizationRejected, number("\x33\x33\x33"), number("\x94\x21\x33"))
		try(wire.Success, subscriber(theirs), avp.UserName.With(theirs), number("\x33\x33\x33"))
	})
}

func TestRejectHoldsWhereARealmHasMoved(t *testing.T) {
	const old = "old.example"
	moved := rig.RelayTo(old, hss2)
	moved.FollowRealms = []string{home}
	config := diamwire.Config{Routes: []route.Route{moved, rig.RelayTo(home, hss1), {Realm: home, From: []string{dea}, Action: route.Reject}}}
	inWorld(t, config, []string{mme, hss1, hss2, dea}, func(w *world) {
		offer := cached(avp.AllRealm, avp.RedirectRealm.With(home))
		w.send(dea, rig.ToRealm(old))
		w.answer(hss2, wire.RealmRedirectIndication, offer...)
		w.result(dea, wire.RealmRedirectIndication)

		w.send(mme, rig.ToRealm(old))
		w.answer(hss2, wire.RealmRedirectIndication, offer...)
		w.serve(hss1, mme)
		w.send(dea, rig.ToRealm(old))
		w.result(dea, wire.AuthorizationRejected)
	})
}

func TestRejectHoldsForAHostThatIsBeingDialled(t *testing.T) {
	config := diamwire.Config{Routes: []route.Route{rig.RelayTo(partner, dea), {Realm: home, From: []string{dea}, Action: route.Reject}}}
	inWorld(t, config, []string{dea}, func(w *world) {
		listener := rig.Listen(w, w.Network, rig.Address(hss1))
		rig.Must(w, w.node.SetPeer(w.Context(), diamwire.Peer{Host: hss1, Connect: rig.Address(hss1)}))
		p := w.Accept(listener, hss1)
		cer := p.Receive()
		w.send(dea, rig.ToRealm(partner), rig.ToHost(hss1))
		synctest.Wait()
		p.Send(p.CEA(cer, gy))
		w.result(dea, wire.AuthorizationRejected)
	})
}
