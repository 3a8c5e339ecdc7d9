package discovery

import (
	"context"
	"fmt"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

func taking(seconds uint32) avp.Field { return avp.SessionTimeout.With(seconds) }

func TestRankAndWeight(t *testing.T) {
	inWorld(t, diamwire.Config{}, func(w *world) {
		heavy, light, standby := w.serve(a, "aaa://10.0.0.1"), w.serve(b, "aaa://10.0.0.2"), w.serve(s, "aaa://10.0.0.3")
		heavy.Weight = 3
		w.set(north, ranked(1, standby), heavy, light)
		w.ask(north)
		synctest.Wait()
		served := make(map[string]int)
		for range 400 {
			served[w.ask(north).address]++
		}
		if served["aaa://10.0.0.1"] != 300 || served["aaa://10.0.0.2"] != 100 {
			w.Errorf("the shares are %v", served)
		}
		w.Network.Cut("10.0.0.1")
		w.Network.Cut("10.0.0.2")
		w.wantFrom(w.ask(north), standby)
	})
}

func TestBestTargetHasAHeadStart(t *testing.T) {
	for stall, winner := range map[time.Duration]int{500 * time.Millisecond: 0, 5 * time.Second: 1} {
		inWorld(t, diamwire.Config{}, func(w *world) {
			targets := []transport.Target{w.serve(a, "aaa://10.0.0.1"), ranked(1, w.serve(b, "aaa://10.0.0.2"))}
			w.set(north, targets...)
			w.Network.Stall("10.0.0.1")
			ended := w.send(w.Context(), north)
			time.Sleep(stall)
			w.Network.Restore("10.0.0.1")
			o := <-ended
			w.wantFrom(o, targets[winner])
			w.wantTook(o, min(stall, time.Second), 0)
		})
	}
}

func TestAnotherWayToTheSameHost(t *testing.T) {
	inWorld(t, diamwire.Config{}, func(w *world) {
		working := w.serve(a, "aaa://10.0.0.1")
		w.set(north, at(a, "aaa://10.0.0.1:9;transport=sctp"), ranked(1, working))
		w.wantFrom(w.ask(north), working)
		w.wantSteady(working)
	})
}

func TestRequestWaitsForItsDestinationHost(t *testing.T) {
	inWorld(t, diamwire.Config{}, func(w *world) {
		late := w.serve(b, "aaa://10.0.0.2")
		w.set(north, w.serve(a, "aaa://10.0.0.1"), late)
		w.Network.Stall("10.0.0.2")
		first := w.send(w.Context(), north, avp.DestinationHost.With(b))
		time.Sleep(time.Second)
		second := w.send(w.Context(), north, avp.DestinationHost.With(b))
		w.Network.Restore("10.0.0.2")
		w.wantFrom(<-first, late)
		w.wantFrom(<-second, late)
	})
}

// wantSteady keeps requests in flight for several TTLs. None may wait, and the link must last.
func (w *world) wantSteady(target transport.Target, fields ...avp.Field) {
	w.Helper()
	since := w.node.Status(target.Host).Since
	for range 3 * ttl / (2 * time.Second) {
		o := w.ask(north, append(fields, taking(2))...)
		w.wantFrom(o, target)
		w.wantTook(o, 2*time.Second, 0)
	}
	if !w.node.Status(target.Host).Since.Equal(since) {
		w.Error("the link was lost")
	}
}

func TestRefreshComesBeforeTheTTL(t *testing.T) {
	inWorld(t, diamwire.Config{}, func(w *world) {
		target := w.serve(a, "aaa://10.0.0.1")
		w.set(north, target)
		w.slow(time.Second)
		w.wantFrom(w.ask(north), target)
		w.wantSteady(target)
		w.wantLookups(4)
	})
}

func TestSessionTrafficKeepsTheRealmFresh(t *testing.T) {
	inWorld(t, diamwire.Config{}, func(w *world) {
		target := w.serve(a, "aaa://10.0.0.1")
		w.set(north, target)
		w.wantFrom(w.ask(north), target)
		defer w.sameLink(a)()
		for range 6 {
			time.Sleep(grace / 2)
			w.wantFrom(w.ask(north, avp.DestinationHost.With(a)), target)
		}
	})
}

func TestZeroTTLOutlastsASlowConnection(t *testing.T) {
	inWorld(t, diamwire.Config{}, func(w *world) {
		target := w.serve(a, "aaa://10.0.0.1")
		target.TTL = 0
		w.set(north, target)
		w.Network.Stall("10.0.0.1")
		ended := w.send(w.Context(), north)
		time.Sleep(3 * time.Second)
		w.Network.Restore("10.0.0.1")
		w.wantFrom(<-ended, target)
	})
}

func TestChangesAreFollowed(t *testing.T) {
	for name, c := range map[string]struct{ host, address string }{
		"host":    {b, "aaa://10.0.0.2"},
		"address": {a, "aaa://10.0.0.2"},
		"port":    {a, "aaa://10.0.0.1:3869"},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, diamwire.Config{}, func(w *world) {
				old, next := w.serve(a, "aaa://10.0.0.1"), w.serve(c.host, c.address)
				w.set(north, at(a, "aaa://10.0.0.1,10.0.0.2")) // so an address in common is not enough
				w.wantFrom(w.ask(north), old)
				w.set(north, next)
				time.Sleep(ttl*3/4 - time.Second)
				inFlight := w.send(w.Context(), north, taking(8))
				time.Sleep(2 * time.Second)
				o := w.ask(north)
				w.wantFrom(o, next)
				w.wantTook(o, 0, 0)
				w.wantFrom(<-inFlight, old)
				w.wantSteady(next)
				if c.host != a && w.node.Status(a).Host != "" {
					w.Error("the old host is still a peer")
				}
			})
		})
	}
}

func TestAddedAddressKeepsTheLink(t *testing.T) {
	inWorld(t, diamwire.Config{}, func(w *world) {
		target := w.serve(a, "aaa://10.0.0.2")
		w.set(north, target)
		w.wantFrom(w.ask(north), target)
		w.set(north, at(a, "aaa://10.0.0.1,10.0.0.2"))
		w.wantSteady(target)
	})
}

func TestPeerThatLeftIsDialledOnDemand(t *testing.T) {
	inWorld(t, diamwire.Config{}, func(w *world) {
		server := w.serveWith(a, "aaa://10.0.0.1", func(context.Context, *wire.Message, *wire.Message) error { return nil },
			func(c *diamwire.Config) { c.Peers = append(c.Peers, diamwire.Peer{Host: "*"}) })
		w.set(north, at(a, "aaa://10.0.0.1"))
		w.wantError(w.ask(north), nil)
		if err := server.RemovePeer(w.Context(), self); err != nil {
			w.Fatal(err)
		}
		if time.Sleep(5 * time.Second); w.node.Status(a).State != peer.Down {
			w.Fatal("it was redialled without a reason")
		}
		w.wantError(w.ask(north), nil)
	})
}

// redirected has the configured realm "old.example" send its requests on to north.
func redirected(t *testing.T, test func(w *world, target transport.Target, offers func() uint64)) {
	const old = "ocs.old.example"
	config := diamwire.Config{
		Peers:  []diamwire.Peer{{Host: old, Connect: "aaa://10.0.0.9"}},
		Routes: []route.Route{{Realm: rig.RealmOf(old), Peers: []string{old}, FollowRealms: []string{"*.far.example"}}},
	}
	inWorld(t, config, func(w *world) {
		w.serve(old, "aaa://10.0.0.9", func(c *diamwire.Config) {
			c.Routes = []route.Route{{
				Realm: rig.RealmOf(old), Application: 4, Action: route.RealmRedirect, RedirectTo: []string{south, north},
				Caching: route.Caching{Usage: avp.RealmAndApplication, Time: time.Hour},
			}}
		})
		target := w.serve(a, "aaa://10.0.0.1")
		w.set(north, target)
		w.node.Await(old)
		test(w, target, func() uint64 { return w.node.Status(old).RequestsSent })
	})
}

func TestRealmRedirectUsesDiscovery(t *testing.T) {
	redirected(t, func(w *world, target transport.Target, _ func() uint64) {
		w.wantFrom(w.ask("old.example"), target)
		w.wantLookups(2) // the first realm on offer does not exist
	})
	redirected(t, func(w *world, _ transport.Target, _ func() uint64) {
		w.set(north)
		w.wantError(w.ask("old.example"), wire.RealmRedirectIndication)
	})
}

func TestCachedRedirectUsesDiscovery(t *testing.T) {
	redirected(t, func(w *world, target transport.Target, offers func() uint64) {
		for _, pause := range []time.Duration{0, 0, 5 * ttl} {
			time.Sleep(pause)
			w.wantFrom(w.ask("old.example"), target)
		}
		if got := offers(); got != 1 {
			w.Errorf("the old realm was asked %d times", got)
		}
		// When the new realm is gone, the old one is asked again.
		other := w.serve(s, "aaa://10.0.0.2")
		w.set(north)
		w.set(south, other)
		time.Sleep(5 * ttl)
		w.wantFrom(w.ask("old.example"), other)
	})
}

func TestDiscoveredPeersRedirectIsFollowed(t *testing.T) {
	for to, want := range map[string]error{south: nil, "other.example": wire.RealmRedirectIndication} {
		inWorld(t, diamwire.Config{}, func(w *world) {
			w.set("*", w.serve(s, "aaa://10.0.0.2"))
			w.set(north, w.serve(a, "aaa://10.0.0.1", func(c *diamwire.Config) {
				c.Routes = []route.Route{{Realm: north, Application: 4, Action: route.RealmRedirect, RedirectTo: []string{to}}}
			}))
			w.wantError(w.ask(north), want)
			w.wantError(w.ask(north), want)
		})
	}
}

// Two realms share hosts that keep moving, while requests come at random.
func TestNoRequestIsLostToChanges(t *testing.T) {
	inWorld(t, diamwire.Config{}, func(w *world) {
		random := rand.New(rand.NewPCG(1, 2))
		var places [2][2]transport.Target
		for i, host := range []string{a, b} {
			for j := range 2 {
				places[i][j] = w.serve(host, fmt.Sprintf("aaa://10.0.%d.%d", i, j))
			}
		}
		var all []<-chan outcome
		for step := range 2000 {
			if step%20 == 0 {
				targets := []transport.Target{places[0][random.IntN(2)], places[1][random.IntN(2)]}
				targets[0].TTL, targets[1].Rank = time.Duration(random.IntN(5))*time.Second, random.IntN(2)
				w.set("*", [][]transport.Target{targets, targets[:1], targets[1:]}[random.IntN(3)]...)
			}
			all = append(all, w.send(w.Context(), []string{north, south}[random.IntN(2)], taking(random.Uint32N(3))))
			time.Sleep(time.Duration(random.IntN(8)) * 250 * time.Millisecond)
		}
		for _, ended := range all {
			w.wantError(<-ended, nil)
		}
	})
}

func TestRemovedPeerIsDialledIfItIsListed(t *testing.T) {
	for _, standby := range []bool{false, true} {
		inWorld(t, diamwire.Config{}, func(w *world) {
			best := w.serve(a, "aaa://10.0.0.1")
			targets := []transport.Target{best}
			if standby {
				targets = append(targets, ranked(1, w.serve(b, "aaa://10.0.0.2")))
			}
			w.set(north, targets...)
			w.wantFrom(w.ask(north), best)
			rig.Must(w, w.node.SetPeer(w.Context(), diamwire.Peer{Host: a, Connect: "aaa://10.0.0.1"}))
			w.node.Await(a)
			inFlight, removed := w.send(w.Context(), north, avp.SessionTimeout.With(1)), make(chan error)
			time.Sleep(500 * time.Millisecond)
			go func() { removed <- w.node.RemovePeer(w.Context(), a) }()
			time.Sleep(time.Millisecond)
			meanwhile := w.ask(north)
			rig.Must(w, <-removed)
			rig.Must(w, meanwhile.err)
			w.wantFrom(<-inFlight, best)
			time.Sleep(time.Millisecond)
			w.wantFrom(w.ask(north), best)
			w.wantLookups(1)
		})
	}
}
