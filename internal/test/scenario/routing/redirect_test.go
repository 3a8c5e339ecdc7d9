package routing

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

func hosts(names ...string) (fields []avp.Field) {
	for _, name := range names {
		fields = append(fields, avp.RedirectHost.With("aaa://"+name))
	}
	return fields
}

func cached(fields []avp.Field, usage avp.Usage, seconds uint32) []avp.Field {
	return append(fields, avp.RedirectHostUsage.With(usage), avp.RedirectMaxCacheTime.With(seconds))
}

func viaOCS() diamwire.Config { return diamwire.Config{Routes: []route.Route{rig.RelayTo("*", ocs)}} }

func TestRedirectAgent(t *testing.T) {
	caching := route.Caching{Usage: avp.AllRealm, Time: time.Minute}
	config := diamwire.Config{Routes: []route.Route{{Realm: r2, Action: route.Redirect, Peers: []string{ocs, "aaas://b.example:5868"}, Caching: caching}}}
	inWorld(t, config, nil, func(t *testing.T, w *world) {
		req := w.send(rig.ToRealm(r2))
		ans := w.result(wire.RedirectIndication)
		rig.Equal(t, "Hop-by-Hop", ans.HopByHop(), req.HopByHop())
		rig.Equal(t, "hosts", fmt.Sprint(rig.Values(ans, avp.RedirectHost.ID())), "[aaa://ocs.r2.example aaas://b.example:5868]")
		rig.Equal(t, "caching", route.CachingOf(ans), caching)
	})
}

func TestRedirectIsFollowedToAKnownPeer(t *testing.T) {
	inWorld(t, viaOCS(), []string{ocs, ocs2, ocs3}, func(t *testing.T, w *world) {
		sent := w.send(rig.ToRealm(r2), rig.ToHost(ocs))
		w.answer(ocs, wire.RedirectIndication, hosts("unknown.example", cli, dra, ocs2, ocs3)...)
		w.answer(ocs2, wire.TooBusy)
		req := w.serve(ocs3)
		wantAddress(t, req, ocs3, r2)
		rig.Equal(t, "End-to-End", req.EndToEnd(), sent.EndToEnd())
		rig.Equal(t, "Route-Records", fmt.Sprint(rig.Values(req, avp.RouteRecord.ID())), "["+cli+"]")

		await := w.own(rig.ToRealm(r2))
		w.answer(ocs, wire.RedirectIndication, hosts(ocs2, ocs3)...)
		w.peers[ocs2].Expect(ccr)
		w.drop(ocs2)
		rig.Equal(t, "T", w.answer(ocs3, wire.Success).Flags()&wire.FlagRetransmitted, wire.FlagRetransmitted)
		await(wire.Success)
	})
}

func TestRedirectIsPassedBack(t *testing.T) {
	config := viaOCS()
	config.Routes = append(config.Routes, route.Route{Realm: r3, Action: route.Relay, Peers: []string{ocs}, IgnoreRedirects: true})
	inWorld(t, config, []string{ocs, ocs2}, func(t *testing.T, w *world) {
		for _, c := range []struct {
			realm string
			offer []avp.Field
		}{{r3, hosts(ocs2)}, {r2, nil}, {r2, hosts("")}, {r2, hosts("unknown.example")}, {r2, hosts(ocs)}} {
			w.send(rig.ToRealm(c.realm))
			w.answer(ocs, wire.RedirectIndication, c.offer...)
			rig.Equal(t, "hosts", len(rig.Values(w.result(wire.RedirectIndication), avp.RedirectHost.ID())), len(c.offer))
		}
	})
}

func TestRingOfHostRedirects(t *testing.T) {
	ring := []string{ocs, ocs2, ocs3, in3, in4, p1, p2}
	for size, visited := range map[int]int{2: 2, 3: 3, 7: 5} { // the limit is 4 redirects
		inWorld(t, viaOCS(), ring, func(t *testing.T, w *world) {
			w.send(rig.ToRealm(r2))
			for i := range visited {
				w.answer(ring[i], wire.RedirectIndication, hosts(ring[(i+1)%size])...)
			}
			rig.Equal(t, "the redirect that came back", string(w.result(wire.RedirectIndication).OriginHost()), ring[visited-1])
		})
	}
}

// probe is a request for the cache to tell from others.
type probe struct {
	session, user, realm string
	application          uint32
}

func (w *world) probe(p probe) {
	w.sendIn(p.application, session(p.session), avp.UserName.With(p.user), rig.ToRealm(p.realm))
}

func TestUsagesAndExpiry(t *testing.T) {
	// Each but the first differs from the first in one thing. Requests for r4 go to another host.
	probes := []probe{{"s", "u", r2, gy}, {"S", "u", r2, gy}, {"s", "U", r2, gy}, {"s", "u", r3, gy}, {"s", "u", r2, gx}, {"s", "u", r4, gy}}
	for usage, hits := range map[avp.Usage]string{
		avp.DontCache: "------", avp.AllSession: "+-++++", avp.AllUser: "++-+++", avp.AllRealm: "+++-+-",
		avp.RealmAndApplication: "+++---", avp.AllApplication: "++++-+", avp.AllHost: "+++++-", 7: "------",
	} {
		t.Run(fmt.Sprint(usage), func(t *testing.T) {
			config := viaOCS()
			config.Routes = append(config.Routes, rig.RelayTo(r4, in4))
			inWorld(t, config, []string{ocs, ocs2, in4}, func(_ *testing.T, w *world) {
				w.probe(probes[0])
				w.answer(ocs, wire.RedirectIndication, cached(hosts(ocs2), usage, 10)...)
				w.serve(ocs2)
				time.Sleep(9 * time.Second)
				for i, p := range probes {
					switch w.probe(p); {
					case hits[i] == '+':
						w.serve(ocs2)
					case p.realm == r4:
						w.serve(in4)
					default:
						w.serve(ocs)
					}
				}
				time.Sleep(time.Second)
				w.probe(probes[0])
				w.serve(ocs)
			})
		})
	}
}

func TestUsagePrecedence(t *testing.T) {
	order := []avp.Usage{avp.AllSession, avp.AllUser, avp.RealmAndApplication, avp.AllRealm, avp.AllApplication, avp.AllHost}
	targets := []string{ocs2, ocs3, in3, in4, p1, p2}
	inWorld(t, viaOCS(), append([]string{ocs}, targets...), func(_ *testing.T, w *world) {
		// All are sent before any is cached. The higher a usage ranks, the sooner it expires.
		same := probe{"s", "u", r2, gy}
		var held []*wire.Message
		for range order {
			w.probe(same)
			held = append(held, w.peers[ocs].Expect(ccr))
		}
		for _, i := range []int{3, 0, 5, 1, 4, 2} {
			w.peers[ocs].Send(w.peers[ocs].Answer(held[i], wire.RedirectIndication, cached(hosts(targets[i]), order[i], uint32(i+1))...))
			w.serve(targets[i])
		}
		for _, host := range append(targets, ocs) {
			w.probe(same)
			w.serve(host)
			time.Sleep(time.Second)
		}
	})
}

func TestCachedHostThatIsLostIsForgotten(t *testing.T) {
	inWorld(t, viaOCS(), []string{ocs, ocs2}, func(_ *testing.T, w *world) {
		w.send(rig.ToRealm(r2))
		w.answer(ocs, wire.RedirectIndication, cached(hosts(ocs2), avp.AllRealm, 3600)...)
		w.serve(ocs2)
		w.send(rig.ToRealm(r2))
		w.peers[ocs2].Expect(ccr)
		w.drop(ocs2)
		w.serve(ocs)
		w.attach(ocs2)
		w.send(rig.ToRealm(r2))
		w.serve(ocs)
	})
}

func TestDiallingNeedsLeave(t *testing.T) {
	config := viaOCS()
	config.Routes[0].DialHosts = []string{"*.r3.example"}
	inWorld(t, config, []string{ocs}, func(t *testing.T, w *world) {
		listener := rig.Listen(t, w.Network, rig.Address(in3))
		for _, host := range []string{in4, in4 + "," + in3} {
			w.send(rig.ToRealm(r2))
			w.answer(ocs, wire.RedirectIndication, hosts(host)...)
			w.result(wire.RedirectIndication)
			rig.Equal(t, "peers", len(w.node.Stats().Peers), 2)
		}

		w.send(rig.ToRealm(r2))
		w.answer(ocs, wire.RedirectIndication, slices.Concat(hosts("absent.r3.example"), []avp.Field{avp.RedirectHost.With(in3)})...)
		dialled := peertest.Accept(t, listener, in3, r3)
		dialled.Send(dialled.CEA(dialled.Expect(wire.CodeCapabilitiesExchange), gy))
		w.peers[in3] = dialled
		w.serve(in3)

		w.send(rig.ToRealm(r2))
		w.answer(ocs, wire.RedirectIndication, hosts(in3)...)
		w.serve(in3)
		dialled.Expect(wire.CodeDisconnectPeer)
	})
}
