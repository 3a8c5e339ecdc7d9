package discovery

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
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

// reached runs a test once north's one host has answered.
func reached(t *testing.T, test func(*world, transport.Target)) {
	t.Helper()
	inWorld(t, diamwire.Config{}, func(w *world) {
		target := w.serve(a, "aaa://10.0.0.1")
		w.set(north, target)
		w.wantFrom(w.ask(north), target)
		test(w, target)
	})
}

// wantPrompt asks after each pause. No request may wait or fail.
func (w *world) wantPrompt(realm string, while, pause time.Duration) (last outcome) {
	w.Helper()
	for range while / pause {
		time.Sleep(pause)
		if last = w.ask(realm); last.err != nil || last.took != 0 {
			w.Fatalf("got %v after %v", last.err, last.took)
		}
	}
	return last
}

// sameLink returns a check that a host's link has lasted.
func (w *world) sameLink(host string) func() {
	since := w.node.Status(host).Since
	return func() {
		w.Helper()
		if got := w.node.Status(host); got.State != peer.Up || !got.Since.Equal(since) {
			w.Errorf("%s was up since %v, and is %v since %v", host, since, got.State, got.Since)
		}
	}
}

func (w *world) wantGone(host string) {
	w.Helper()
	if synctest.Wait(); w.node.Status(host).Host != "" {
		w.Errorf("%s is still a peer", host)
	}
}

func TestLinkOutlivesACachesCountdown(t *testing.T) {
	for _, pause := range []time.Duration{time.Second, 3 * ttl} {
		reached(t, func(w *world, _ transport.Target) {
			defer w.sameLink(a)()
			w.mu.Lock()
			w.cached, w.delay = true, 300*time.Millisecond
			w.mu.Unlock()
			if w.wantPrompt(north, 60*ttl, pause); w.node.Stats().Lookups > 3*60 {
				w.Errorf("%d lookups in 60 TTLs", w.node.Stats().Lookups)
			}
		})
	}
}

func TestLinkOutlivesLateAndFailingRefreshes(t *testing.T) {
	for name, spoil := range map[string]func(*world){
		"late":       func(w *world) { w.slow(ttl) },
		"unanswered": func(w *world) { w.slow(time.Hour) },
		"failing":    func(w *world) { w.fail(errors.New("SERVFAIL")) },
		"unusable":   func(w *world) { w.set(north, transport.Target{Host: b}) },
	} {
		t.Run(name, func(t *testing.T) {
			reached(t, func(w *world, target transport.Target) {
				defer w.sameLink(a)()
				for range 2 { // a success gives the whole time again
					spoil(w)
					w.wantPrompt(north, grace-ttl, time.Second)
					w.slow(0)
					w.fail(nil)
					w.set(north, target)
					w.wantPrompt(north, 2*time.Minute, time.Second)
				}
			})
		})
	}
}

func TestPeerAndRouteExpireTogether(t *testing.T) {
	for lasts, spoil := range map[time.Duration]func(*world){
		ttl:         func(w *world) { w.set(north) },
		ttl + grace: func(w *world) { w.fail(errors.New("SERVFAIL")) },
	} {
		reached(t, func(w *world, target transport.Target) {
			spoil(w)
			w.wantPrompt(north, lasts-time.Second, time.Second)
			inFlight := w.send(w.Context(), north, taking(5))
			time.Sleep(3 * time.Second)
			w.wantError(w.ask(north), diamwire.ErrNoRoute)
			w.wantError(w.ask(north, avp.DestinationHost.With(a)), diamwire.ErrNoRoute)
			w.wantFrom(<-inFlight, target)
			time.Sleep(time.Second)
			if w.wantGone(a); w.node.Stats().Lookups > 40 {
				w.Errorf("%d lookups", w.node.Stats().Lookups)
			}
		})
	}
}

func TestIdleRealmExpires(t *testing.T) {
	reached(t, func(w *world, target transport.Target) {
		lasted := w.sameLink(a)
		time.Sleep(grace)
		lasted()
		time.Sleep(2 * ttl)
		w.wantGone(a)
		lookups := int(w.node.Stats().Lookups)
		time.Sleep(time.Hour)
		w.wantLookups(lookups)
		w.wantFrom(w.ask(north), target)
	})
}

func TestServersRequestsKeepItsRealm(t *testing.T) {
	inWorld(t, diamwire.Config{}, func(w *world) {
		server := w.serveWith(a, "aaa://10.0.0.1", func(context.Context, *wire.Message, *wire.Message) error { return nil })
		w.set(north, at(a, "aaa://10.0.0.1"))
		w.wantError(w.ask(north), nil)
		defer w.sameLink(a)()
		for range 6 {
			time.Sleep(grace / 2)
			req := server.NewRequest(rig.Gy(), "")
			req.Add(avp.DestinationHost.With(self))
			req.Add(avp.DestinationRealm.With(rig.RealmOf(self)))
			ans, err := server.Do(w.Context(), req)
			if err != nil {
				w.Fatal(err)
			}
			ans.Release()
		}
	})
}

func TestRequestThatWaitedOutlivesAMove(t *testing.T) {
	inWorld(t, diamwire.Config{}, func(w *world) {
		target := w.serve(a, "aaa://10.0.0.1", func(c *diamwire.Config) { c.Listen = append(c.Listen, "aaa://10.0.0.2") })
		target.TTL = time.Second
		w.set(north, target)
		first := w.send(w.Context(), north, taking(4))
		synctest.Wait()
		w.set(north, at(a, "aaa://10.0.0.2"))
		time.Sleep(time.Second)
		w.wantError(w.ask(north), nil)
		w.wantError(<-first, nil)
	})
}

func TestQuietRealmIsLookedUpSparingly(t *testing.T) {
	inWorld(t, diamwire.Config{}, func(w *world) {
		target := w.serve(a, "aaa://10.0.0.1")
		target.TTL = 0
		w.set(north, target)
		w.wantFrom(w.ask(north), target)
		defer w.sameLink(a)()
		if time.Sleep(100 * time.Second); w.node.Stats().Lookups > 22 {
			w.Errorf("%d lookups", w.node.Stats().Lookups)
		}
	})
}

func TestRequestAtTheMomentOfExpiry(t *testing.T) {
	reached(t, func(w *world, target transport.Target) {
		for late := time.Duration(0); late < 2*ttl; late += time.Second {
			time.Sleep(grace + late)
			w.wantFrom(w.ask(north), target)
		}
	})
}

func TestOldLinkServesUntilTheNewIsUp(t *testing.T) {
	for _, host := range []string{a, b} {
		reached(t, func(w *world, old transport.Target) {
			next := w.serve(host, "aaa://10.0.0.2")
			w.Network.Stall("10.0.0.2")
			w.set(north, next)
			w.wantFrom(w.wantPrompt(north, ttl+2*time.Second, time.Second), old)
			w.Network.Restore("10.0.0.2")
			w.wantFrom(w.wantPrompt(north, 3*time.Second, time.Second), next)
			w.wantSteady(next)
			if host != a {
				w.wantGone(a)
			}
		})
	}
}

// It takes one link at a time, so the old one must go first.
func TestServerThatMovesToAnotherOfItsAddresses(t *testing.T) {
	inWorld(t, diamwire.Config{}, func(w *world) {
		target := w.serve(a, "aaa://10.0.0.1", func(c *diamwire.Config) { c.Listen = append(c.Listen, "aaa://10.0.0.2") })
		w.set(north, target)
		w.wantFrom(w.ask(north), target)
		w.set(north, at(a, "aaa://10.0.0.2"))
		time.Sleep(ttl*3/4 - time.Second)
		inFlight := w.send(w.Context(), north, taking(5))
		for range 20 {
			time.Sleep(500 * time.Millisecond)
			o := w.ask(north)
			w.wantError(o, nil)
			w.wantTook(o, 0, 1100*time.Millisecond)
		}
		w.wantError(<-inFlight, nil)
		w.Network.Cut("10.0.0.1")
		w.wantSteady(target)
	})
}

func TestRealmsThatListAHostApartShareItsLink(t *testing.T) {
	inWorld(t, diamwire.Config{}, func(w *world) {
		w.set(north, w.serve(a, "aaa://10.0.0.1", func(c *diamwire.Config) { c.Listen = append(c.Listen, "aaa://10.0.0.1:3869") }))
		w.set(south, at(a, "aaa://10.0.0.1:3869"))
		w.wantError(w.ask(north), nil)
		defer w.sameLink(a)()
		for range 10 {
			w.wantPrompt(south, ttl/2, time.Second)
			w.wantPrompt(north, ttl/2, time.Second)
		}
	})
}

func TestMoveHoldsUpNoOtherRealm(t *testing.T) {
	reached(t, func(w *world, _ transport.Target) {
		other := w.serve(s, "aaa://10.0.0.3")
		w.set(south, other)
		w.set(north, w.serve(a, "aaa://10.0.0.2"))
		w.Network.Stall("10.0.0.2")
		time.Sleep(ttl)
		o := w.ask(south)
		w.wantFrom(o, other)
		w.wantTook(o, 0, 0)
	})
}

// dawdler names one more of its targets each second.
type dawdler []transport.Target

func (d *dawdler) Resolve(context.Context, string, uint32) ([]transport.Target, error) {
	return *d, nil
}

func (d *dawdler) ResolveEarly(_ context.Context, _ string, _ uint32, found func([]transport.Target)) ([]transport.Target, error) {
	for i := range *d {
		found(slices.Clip((*d)[:i+1]))
		time.Sleep(time.Second)
	}
	return *d, nil
}

func TestEarlyTargetsAreUsed(t *testing.T) {
	for took, first := range map[time.Duration]string{0: "aaa://10.0.0.1", time.Second: "aaa://10.0.0.9"} {
		var early diamwire.EarlyResolver = &dawdler{at(a, first), ranked(1, at(b, "aaa://10.0.0.2"))}
		inWorld(t, diamwire.Config{Discovery: diamwire.Discovery{Resolver: early}}, func(w *world) {
			w.serve(a, "aaa://10.0.0.1")
			w.serve(b, "aaa://10.0.0.2")
			o := w.ask(north)
			w.wantError(o, nil)
			w.wantTook(o, took, 0)
			defer w.sameLink(map[bool]string{true: a, false: b}[took == 0])()
			w.wantPrompt(north, 2*ttl, time.Second)
		})
	}
}

func TestFallbacks(t *testing.T) {
	first := new(registry)
	inWorld(t, diamwire.Config{Discovery: diamwire.Discovery{Resolver: first}}, func(w *world) {
		preferred, fallback := w.serve(a, "aaa://10.0.0.1"), w.serve(b, "aaa://10.0.0.2")
		first.set(north, preferred)
		first.set("unusable.far.example", at(a, "aaas://10.0.0.1"))
		w.set("*", fallback)
		w.wantFrom(w.ask(north), preferred)
		w.wantFrom(w.ask(south), fallback)
		w.wantFrom(w.ask("unusable.far.example"), fallback)

		// That the second knows nothing of a realm does not take it from the first.
		w.set("*")
		first.fail(errors.New("no reply"))
		w.wantFrom(w.wantPrompt(north, 3*ttl, time.Second), preferred)

		w.set("*", fallback)
		first.slow(time.Hour)
		w.wantFrom(w.wantPrompt(north, 3*ttl, time.Second), fallback)
	})
}
