//go:build !race

package discovery

import (
	"context"
	"runtime/debug"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/fixture"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

// TestDiscoveredRouteAllocs counts the allocations of a client that has
// discovered an agent, which has discovered two servers, over loopback TCP.
func TestDiscoveredRouteAllocs(t *testing.T) {
	start := func(host string, next ...transport.Target) (*rig.Node, transport.Target) {
		config := diamwire.Config{
			Host: host, Realm: rig.RealmOf(host), Listen: []string{"aaa://127.0.0.1:0"},
			Peers: []diamwire.Peer{{Host: "*"}}, Applications: []wire.Application{rig.Gy().Application},
		}
		if known := new(registry); len(next) > 0 {
			known.set(north, next...)
			config.Discovery = diamwire.Discovery{Resolver: known, Realms: []string{north}, Relay: host == self}
		} else {
			config.Routes = []route.Route{{Realm: north, Action: route.Answer}}
		}
		node := rig.Start(t, config)
		target := at(host, node.Address())
		target.TTL = time.Hour
		return node, target
	}
	_, first := start(a)
	_, second := start(b)
	_, relay := start(self, first, second)
	client, _ := start("cli.home.example", relay)
	realm := avp.DestinationRealm.With(north)
	hundred := func() {
		for range 100 {
			req := fixture.BuildCCR()
			req.Set(realm)
			ans, err := client.Do(context.Background(), req)
			if err != nil || ans.Result() != wire.Success {
				t.Fatalf("the request failed: %v", err)
			}
			ans.Release()
		}
	}
	defer debug.SetGCPercent(debug.SetGCPercent(-1)) // a collection empties the pools
	allocs := testing.AllocsPerRun(1, hundred)
	for round := 0; allocs > 0 && round < 20; round++ { // the first ones may fill pools
		allocs = testing.AllocsPerRun(1, hundred)
	}
	if allocs > 0 {
		t.Errorf("%v allocations in 100 requests", allocs)
	}
}
