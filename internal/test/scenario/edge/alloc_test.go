//go:build !race

package edge

import (
	"context"
	"runtime/debug"
	"testing"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// TestEdgeAllocs counts the allocations of an agent with everything on, and of
// the nodes on both sides of it, over loopback TCP.
func TestEdgeAllocs(t *testing.T) {
	l, config := rig.OnLoopback(t), hidingEdge(dea)
	config.Peers = []diamwire.Peer{{Host: mme}, {Host: dea, Hide: true, OriginRealms: []string{partner}, Rate: 1e6}}
	config.Routes = []route.Route{
		{Realm: partner, Action: route.Relay, IMSI: []string{"001"}, Balance: route.BySubscriber, Peers: []string{dea}},
		rig.RelayTo(home, mme), {Realm: route.AnyRealm, Commands: []uint32{clr}, Action: route.Reject},
	}
	agent := l.Start(dra, config)
	end := func(host string) *rig.Node {
		n := l.Start(host, diamwire.Config{Peers: []diamwire.Peer{{Host: dra, Connect: agent.Address()}}}, func(n *diamwire.Node) { n.Handle(rig.Gy(), rig.Succeed) })
		n.Await(dra)
		agent.Await(host)
		return n
	}
	inside, outside := end(mme), end(dea)
	call := func(from *rig.Node, id string, fields ...avp.Field) {
		req := from.NewRequest(rig.Gy(), id)
		for _, f := range fields {
			req.Add(f)
		}
		ans, err := from.Do(context.Background(), req)
		if err != nil || ans.Result() != wire.Success || string(ans.SessionID()) != id {
			t.Fatalf("the request failed: %v", err)
		}
		ans.Release()
	}
	call(inside, spelt, rig.ToRealm(partner), stage(1), subscriber("001010000000001"))
	defer debug.SetGCPercent(debug.SetGCPercent(-1)) // a collection empties the pools
	var allocs float64
	for range 20 { // the first rounds may fill pools
		if allocs = testing.AllocsPerRun(1, func() {
			for range 100 {
				call(inside, spelt, rig.ToRealm(partner), stage(2))
				call(inside, mme+";1", rig.ToRealm(partner), rig.ToHost(dea))
				call(outside, nodeA+";1", rig.ToRealm(home), rig.ToHost(nodeA))
			}
		}); allocs == 0 {
			return
		}
	}
	t.Errorf("%v allocations in 300 requests", allocs)
}
