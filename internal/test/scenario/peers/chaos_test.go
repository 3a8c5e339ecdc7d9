package peers

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// TestChaos sends load from a client through two relays to three servers. Each
// round spares one relay and one server, and abuses the links to the rest.
func TestChaos(t *testing.T) {
	relays, servers := []string{"r1.mid", "r2.mid"}, []string{"s1.home", "s2.home", "s3.home"}
	for seed, balance := range []route.Balance{route.ByWeight, route.FewestOutstanding, route.Sticky} {
		simulateAs(t, fmt.Sprint("seed ", seed), func(w *world) {
			start := func(host string, action route.Action, next []string, setup ...func(*diamwire.Node)) *rig.Node {
				config := diamwire.Config{
					Peers:    append(dialled(next...), anyone()...),
					Watchdog: 6 * time.Second, Reconnect: 2 * time.Second, RequestTimeout: 5 * time.Minute,
				}
				if next != nil {
					config.Routes = []route.Route{{Realm: "home", Action: action, Peers: next, Balance: balance}}
				}
				n := w.node(host, config, setup...)
				n.Await(next...)
				return n
			}
			var nodes []*rig.Node
			for _, host := range servers {
				nodes = append(nodes, start(host, route.Local, nil, handle(takes(200*time.Millisecond))))
			}
			r1, r2 := start(relays[0], route.Relay, servers), start(relays[1], route.Relay, servers)
			client := start("c.away", route.Send, relays)
			nodes = append(nodes, r1, r2, client)

			stop := w.load(client, uint64(seed))
			random := rand.New(rand.NewPCG(uint64(seed), 0))
			for range 5 {
				victims := []string{relays[random.IntN(2)]}
				for _, i := range random.Perm(3)[:2] {
					victims = append(victims, servers[i])
				}
				w.abuse(random, victims)
				time.Sleep(time.Second)
				r1.Await(servers...)
				r2.Await(servers...)
				client.Await(relays...)
			}
			sent := stop()

			var failedOver uint64
			time.Sleep(time.Second) // copies of requests that failed over may still be running
			for _, n := range nodes {
				rig.Equal(w, "in flight", n.Stats().InFlight, 0)
				for _, p := range n.Stats().Peers {
					failedOver += p.FailedOver
				}
			}
			if w.Logf("%d requests, %d failovers", sent, failedOver); failedOver < 10 {
				w.Error("too few failovers to show anything")
			}
		})
	}
}

func (w *world) abuse(random *rand.Rand, victims []string) {
	for range 8 {
		act := []func(string){w.Network.Cut, w.Network.Stall, w.Network.Stall, w.Network.Restore}[random.IntN(4)]
		act(victims[random.IntN(len(victims))])
		// On the load's own ticks, so that the two really race.
		time.Sleep(time.Duration(random.IntN(80)) * 100 * time.Millisecond)
	}
	for _, host := range victims {
		w.Network.Restore(host)
	}
}

// load sends requests that must each succeed once, until stop, which returns their number.
func (w *world) load(n *rig.Node, seed uint64) (stop func() uint64) {
	var (
		senders, requests sync.WaitGroup
		sent              atomic.Uint64
	)
	running, cancel := context.WithCancel(w.Context())
	for sender := range uint64(4) {
		senders.Go(func() {
			random := rand.New(rand.NewPCG(seed, sender+1))
			for ; running.Err() == nil; time.Sleep(time.Duration(random.IntN(7)) * 100 * time.Millisecond) {
				var ends atomic.Int32
				session := fmt.Sprint("c.away;", sent.Add(1))
				done := func(ans *wire.Message, err error) {
					defer ans.Release()
					if ends.Add(1) > 1 {
						w.Errorf("%s ended twice", session)
						return
					}
					if err != nil {
						w.Errorf("%s: %v", session, err)
					} else if ans.Result() != wire.Success || string(ans.SessionID()) != session {
						w.Errorf("%s: result %d from %s, for %s", session, ans.Result(), ans.OriginHost(), ans.SessionID())
					}
					requests.Done()
				}
				requests.Add(1)
				if err := n.Send(context.Background(), request(n, session), done); err != nil {
					done(nil, err)
				}
			}
		})
	}
	return func() uint64 {
		cancel()
		senders.Wait()
		requests.Wait()
		return sent.Load()
	}
}
