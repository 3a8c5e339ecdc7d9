package discovery

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

func TestStaticPeersComeFirst(t *testing.T) {
	config := diamwire.Config{
		Peers:  []diamwire.Peer{{Host: a, Connect: "aaa://10.0.0.1"}},
		Routes: []route.Route{{Realm: north, Peers: []string{a}}},
	}
	inWorld(t, config, func(w *world) {
		static, found := w.serve(a, "aaa://10.0.0.1"), w.serve(b, "aaa://10.0.0.2")
		w.set(north, found)
		w.node.Await(a)
		w.wantFrom(w.ask(north), static)
		w.wantLookups(0)

		w.Network.Cut("10.0.0.1")
		synctest.Wait()
		w.wantFrom(w.ask(north), found)
		for w.node.Status(a).Err != nil {
			w.wantFrom(w.ask(north), found)
			time.Sleep(time.Second)
		}
		w.wantFrom(w.ask(north), static)
	})
}

func TestOnlyAllowedRealms(t *testing.T) {
	inWorld(t, diamwire.Config{}, func(w *world) {
		w.set("*", w.serve(a, "aaa://10.0.0.1"))
		for _, realm := range []string{"other.example", "far.example", "xfar.example", "a b.far.example"} {
			w.wantError(w.ask(realm), diamwire.ErrNoRoute)
		}
		w.wantLookups(0)
	})
}

func TestOneLookupServesAllThatWait(t *testing.T) {
	inWorld(t, diamwire.Config{}, func(w *world) {
		target := w.serve(a, "aaa://10.0.0.1")
		w.set(north, target)
		w.slow(time.Second)
		var all []<-chan outcome
		for range 100 {
			all = append(all, w.send(w.Context(), north), w.send(w.Context(), "NORTH.far.example"))
		}
		for _, ended := range all {
			w.wantFrom(<-ended, target)
		}
		w.wantTook(w.ask(north), 0, 0)
		w.wantLookups(1)
	})
}

func TestWaitingKeepsDeadlines(t *testing.T) {
	inWorld(t, diamwire.Config{}, func(w *world) {
		w.slow(time.Hour)
		short, cancel := context.WithTimeout(w.Context(), time.Second)
		defer cancel()
		dropped, drop := context.WithCancel(w.Context())
		plain, hurried, cancelled := w.send(w.Context(), north), w.send(short, north), w.send(dropped, north)
		drop()
		w.wantError(<-cancelled, context.Canceled)
		for limit, ended := range map[time.Duration]<-chan outcome{time.Second: hurried, 10 * time.Second: plain} {
			o := <-ended
			w.wantError(o, diamwire.ErrTimeout)
			w.wantTook(o, limit, limit+100*time.Millisecond)
		}
		// The lookup has a bound of its own.
		patient, cancel := context.WithTimeout(w.Context(), time.Hour)
		defer cancel()
		o := <-w.send(patient, north)
		w.wantError(o, diamwire.ErrNoRoute)
		w.wantTook(o, 19*time.Second, 20*time.Second)
	})
}

func TestWaitingIsBounded(t *testing.T) {
	for name, limits := range map[string]diamwire.Limits{"requests": {Waiting: 2}, "bytes": {QueueBytes: 2500}} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, diamwire.Config{Limits: limits}, func(w *world) {
				target, ballast := w.serve(a, "aaa://10.0.0.1"), avp.UserName.With(fmt.Sprintf("%1000d", 0))
				w.set(north, target)
				w.slow(time.Second)
				first, second := w.send(w.Context(), north, ballast), w.send(w.Context(), north, ballast)
				w.wantError(w.ask(north, ballast), diamwire.ErrOverload)
				w.wantFrom(<-first, target)
				w.wantFrom(<-second, target)
			})
		})
	}
}

func attachClient(w *world) (*peertest.Peer, func(realm string)) {
	client := w.Dial(w.node.Address(), "cli.home.example")
	client.Exchange(client.CER(4))
	return client, func(realm string) { client.Send(client.Request(rig.Gy(), avp.DestinationRealm.With(realm))) }
}

func agent(relay bool) diamwire.Config {
	return diamwire.Config{
		Listen: []string{"aaa://" + self}, Peers: []diamwire.Peer{{Host: "cli.home.example"}},
		Discovery: diamwire.Discovery{Relay: relay},
	}
}

func TestWaitingBlocksNoOtherTraffic(t *testing.T) {
	inWorld(t, agent(true), func(w *world) {
		w.set(north, w.serve(a, "aaa://10.0.0.1"))
		w.set(south, w.serve(s, "aaa://10.0.0.2"))
		client, send := attachClient(w)
		wantAnswer := func(host string, after time.Duration) {
			began := time.Now()
			if ans := client.Expect(rig.Gy().Code); string(ans.OriginHost()) != host || time.Since(began) != after {
				w.Fatalf("%s answered %v after %v, want %s after %v", ans.OriginHost(), ans.Result(), time.Since(began), host, after)
			}
		}
		send(north)
		wantAnswer(a, 0)
		w.slow(5 * time.Second)
		send(south)
		send(north)
		wantAnswer(a, 0)
		wantAnswer(s, 5*time.Second)
	})
}

func TestOthersRequestsNeedRelay(t *testing.T) {
	inWorld(t, agent(false), func(w *world) {
		target := w.serve(a, "aaa://10.0.0.1")
		w.set(north, target)
		w.wantFrom(w.ask(north), target)
		client, send := attachClient(w)
		send(north)
		if got := client.Expect(rig.Gy().Code).Result(); got != wire.RealmNotServed {
			w.Errorf("the client got %v", got)
		}
	})
}

func TestFailuresAreCachedBriefly(t *testing.T) {
	inWorld(t, diamwire.Config{}, func(w *world) {
		w.wantError(w.ask(north), diamwire.ErrNoRoute)
		target := w.serve(a, "aaa://10.0.0.1")
		w.set(north, target)
		time.Sleep(4 * time.Second)
		w.wantError(w.ask(north), diamwire.ErrNoRoute)
		w.wantLookups(1)
		time.Sleep(time.Second)
		w.wantFrom(w.ask(north), target)
		if got := w.node.Stats().FailedLookups; got != 1 {
			w.Errorf("%d failures were counted", got)
		}
	})
}

func TestUnusableTargets(t *testing.T) {
	for name, target := range map[string]transport.Target{
		"nothing listens": at(a, "aaa://10.0.0.9"), "another host": at(b, "aaa://10.0.0.1"), "ourselves": at(self, "aaa://10.0.0.1"),
		"a pattern": at("*."+north, "aaa://10.0.0.1"), "no TLS settings": at(a, "aaas://10.0.0.1:3868"), "no address": {Host: a},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, diamwire.Config{}, func(w *world) {
				w.serve(a, "aaa://10.0.0.1")
				w.set(north, target)
				o := w.ask(north)
				w.wantError(o, diamwire.ErrNoRoute)
				w.wantTook(o, 0, 0)
			})
		})
	}
}

func TestMadeUpRealmsAreBounded(t *testing.T) {
	for name, delay := range map[string]time.Duration{"refused": time.Millisecond, "unanswered": time.Hour} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, diamwire.Config{}, func(w *world) {
				target := w.serve(a, "aaa://10.0.0.1")
				w.set(north, target)
				w.wantFrom(w.ask(north), target)
				w.slow(delay)
				var all []<-chan outcome
				for second := range 3 {
					time.Sleep(time.Second)
					for i := range 1000 {
						all = append(all, w.send(w.Context(), fmt.Sprintf("r%d-%d.far.example", second, i)))
					}
					w.wantFrom(w.ask(north), target)
				}
				lookups := map[string]int{"refused": 300, "unanswered": 100}[name]
				w.wantLookups(1 + lookups)
				shed := 0
				for _, ended := range all {
					if errors.Is((<-ended).err, diamwire.ErrOverload) {
						shed++
					}
				}
				if shed != len(all)-lookups {
					w.Errorf("%d were shed", shed)
				}
			})
		})
	}
}

// A wildcard record makes every made-up realm real.
func TestDiscoveredRealmsAreBounded(t *testing.T) {
	inWorld(t, diamwire.Config{Limits: diamwire.Limits{DynamicPeers: 3}}, func(w *world) {
		target := w.serve(a, "aaa://10.0.0.1")
		w.set("*", target)
		for _, realm := range []string{north, "1.far.example", "2.far.example"} {
			w.wantFrom(w.ask(realm), target)
		}
		w.wantError(w.ask(south), diamwire.ErrNoRoute)
		w.wantLookups(3)
		since := w.node.Status(a).Since
		for range (grace + 2*ttl) / time.Second { // a full table does not stop a refresh
			w.wantFrom(w.ask(north), target)
			time.Sleep(time.Second)
		}
		if w.wantFrom(w.ask(south), target); !w.node.Status(a).Since.Equal(since) {
			w.Error("the link was lost")
		}
	})
}

func TestShutdownEndsLookups(t *testing.T) {
	inWorld(t, diamwire.Config{}, func(w *world) {
		target := w.serve(a, "aaa://10.0.0.1")
		w.set(north, target)
		w.wantFrom(w.ask(north), target)
		w.slow(time.Hour)
		time.Sleep(ttl * 4 / 5) // into the refresh
		waiting := w.send(w.Context(), south)
		ctx, cancel := context.WithTimeout(w.Context(), time.Second)
		defer cancel()
		if err := w.node.Shutdown(ctx); err == nil || err.Error() != context.DeadlineExceeded.Error() {
			w.Errorf("Shutdown returned %v", err)
		}
		o := <-waiting
		w.wantError(o, diamwire.ErrShutdown)
		w.wantTook(o, time.Second, 0)
	})
}
