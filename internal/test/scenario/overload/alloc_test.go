//go:build !race

package overload

import (
	"context"
	"runtime"
	"runtime/debug"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/wire"
)

// One round, of every goroutine, must be free of allocations. Earlier ones may
// fill pools. Each spans a period of the governor, and has reports change.
func TestOverloadedTransactionAllocs(t *testing.T) {
	for name, c := range map[string]struct {
		client   diamwire.Overload
		forRealm bool
		spare    bool
		result   wire.Result
	}{
		"the agent throttles":  {off, false, false, wire.UnableToComply},
		"the client throttles": {reacting, true, false, refused},
		"the agent diverts":    {off, false, true, wire.Success},
	} {
		t.Run(name, func(t *testing.T) {
			w := world{rig.OnLoopback(t)}
			servers := []*node{w.server(ocs, diamwire.Overload{Report: true, ForRealm: c.forRealm, TargetWait: time.Second})}
			servers[0].Handle(rig.Gy(), func(context.Context, *wire.Message, *wire.Message) error { return nil })
			if c.spare {
				servers = append(servers, w.server(ocs2, reporting))
			}
			client := w.client(c.client, w.relay(reacting, trusted, servers...))
			defer debug.SetGCPercent(debug.SetGCPercent(-1)) // a collection empties the pools
			var before, after runtime.MemStats
			for range 30 {
				sent, abated, spared := 0, 0, servers[len(servers)-1].served.Load()
				runtime.ReadMemStats(&before)
				for began := time.Now(); sent < batch || time.Since(began) < 120*time.Millisecond; sent++ {
					servers[0].SetReduction(40 + sent/100%2)
					if client.try(t) == c.result {
						abated++
					}
				}
				runtime.ReadMemStats(&after)
				if c.spare {
					abated = 2*int(servers[1].served.Load()-spared) - sent
				}
				if abated < sent/10 {
					t.Fatalf("only %d of %d requests were abated", abated, sent)
				}
				if after.Mallocs == before.Mallocs {
					return
				}
			}
			t.Errorf("every round allocated, the last %d times", after.Mallocs-before.Mallocs)
		})
	}
}
