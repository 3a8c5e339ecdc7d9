//go:build !race

package bench

import (
	"context"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/internal/test/fixture"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

func TestRelayContendsForNoLock(t *testing.T) {
	for function, waits := range profileRelay(t, diamwire.Proxy{}, 25000) {
		t.Errorf("%s made others wait for a lock %d times", function, waits)
	}
}

// The control for the test above: the same profile finds a lock that is put on the path.
func TestContentionIsNoticed(t *testing.T) {
	var mu sync.Mutex
	locking := diamwire.Proxy{Request: func(context.Context, *wire.Message) (diamwire.Verdict, error) {
		mu.Lock()
		defer mu.Unlock()
		runtime.Gosched() // so that another reader finds it held, even on one core
		return diamwire.Verdict{}, nil
	}}
	found := slices.Collect(maps.Keys(profileRelay(t, locking, 2000)))
	if len(found) != 1 || !strings.Contains(found[0], t.Name()) {
		t.Errorf("the profile blames %q, and not the hook alone", found)
	}
}

// profileRelay has four clients send through one relay to two servers, on two
// cores. It returns the contended locks of all seven nodes.
func profileRelay(t *testing.T, proxy diamwire.Proxy, requestsEach int) map[string]int64 {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2))
	listen, anyone := []string{"aaa://127.0.0.1:0"}, []diamwire.Peer{{Host: "*"}}
	servers := []string{"ocs1.r3.example", "ocs2.r3.example"}
	config := diamwire.Config{
		Host: "dra.r1.example", Realm: "r1.example", Listen: listen, Peers: anyone, Proxy: proxy,
		Routes: []route.Route{{Realm: "r3.example", Action: route.Relay, Peers: servers}},
	}
	for _, host := range servers {
		server := rig.Start(t, diamwire.Config{Host: host, Realm: "r3.example", Listen: listen, Peers: anyone}, func(n *diamwire.Node) {
			n.HandleInline(rig.Gy(), func(context.Context, *wire.Message, *wire.Message) error { return nil })
		})
		config.Peers = append(config.Peers, diamwire.Peer{Host: host, Connect: server.Address()})
	}
	relay := rig.Start(t, config)
	relay.Await(servers...)
	clients := make([]*rig.Node, 4)
	for i := range clients {
		host := fmt.Sprintf("cli%d.r0.example", i)
		clients[i] = rig.Start(t, diamwire.Config{
			Host: host, Realm: "r0.example", Applications: []wire.Application{rig.Gy().Application},
			Peers: []diamwire.Peer{{Host: config.Host, Connect: relay.Address()}},
		})
		clients[i].Await(config.Host)
		relay.Await(host)
	}
	load := func(requestsEach int) {
		var senders sync.WaitGroup
		for _, client := range clients {
			senders.Go(func() { keepInFlight(t, client, requestsEach) })
		}
		senders.Wait()
	}
	load(1000) // connecting may lock

	before := contendedLocks()
	defer runtime.SetMutexProfileFraction(runtime.SetMutexProfileFraction(1))
	load(requestsEach)
	found := contendedLocks()
	for function, waits := range before {
		if found[function] -= waits; found[function] == 0 {
			delete(found, function)
		}
	}
	return found
}

func keepInFlight(t *testing.T, client *rig.Node, requests int) {
	const window = 64
	ended := make(chan error, window)
	done := func(ans *wire.Message, err error) { ended <- failure(ans, err) }
	for i := range requests + window {
		if i >= window {
			if err := <-ended; err != nil {
				t.Error(err)
				return
			}
		}
		if i < requests {
			if err := client.Send(context.Background(), fixture.BuildCCR(), done); err != nil {
				ended <- err
			}
		}
	}
}

// contendedLocks counts the mutex profile's waits by the function of this module
// that held the lock, itself or through a library such as log/slog. It leaves out
// the runtime's own locks, and the one that a sync.Pool takes after a collection.
func contendedLocks() map[string]int64 {
	var records []runtime.BlockProfileRecord
	count, fits := runtime.MutexProfile(nil)
	for !fits {
		records = make([]runtime.BlockProfileRecord, count+64)
		count, fits = runtime.MutexProfile(records)
	}
	waits := make(map[string]int64)
	for _, record := range records[:count] {
		frames := runtime.CallersFrames(record.Stack())
		frame, more := frames.Next()
		if strings.HasPrefix(frame.Function, "runtime.") {
			continue
		}
		for more && !strings.HasPrefix(frame.Function, "sync.(*Pool).") {
			if frame, more = frames.Next(); strings.HasPrefix(frame.Function, "github.com/diamwire/diamwire") {
				waits[frame.Function] += record.Count
				break
			}
		}
	}
	return waits
}
