//go:build !race

package routing

import (
	"context"
	"runtime/debug"
	"testing"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/fixture"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// TestRelayedAllocs counts the allocations of a client, an agent and two
// servers over loopback TCP. ocs gives the offer, and in3 answers 2001 to a
// request that has been rewritten as it should.
func TestRelayedAllocs(t *testing.T) {
	toHost3, toRealm3 := hosts(in3), realms(r3)
	for name, c := range map[string]struct {
		fields []avp.Field
		result wire.Result
		offer  []avp.Field
		asks   bool // every request goes to ocs first
	}{
		"pop and strip": {fields: []avp.Field{rig.ToRealm(r1), rig.ToHost(dra), pathOf(dra, in3), drmp(2)}},
		"discovery":     {fields: []avp.Field{rig.ToRealm(r3), pathOf(cli)}},
		"session path":  {fields: []avp.Field{rig.ToRealm(r4)}},
		"NAI":           {fields: []avp.Field{rig.ToRealm(r1), avp.UserName.With("r3.example!u@r1.example")}},
		"host":          {[]avp.Field{rig.ToRealm(r2)}, wire.RedirectIndication, toHost3, true},
		"cached host":   {[]avp.Field{rig.ToRealm(r2)}, wire.RedirectIndication, cached(toHost3, avp.AllRealm, 600), false},
		"realm":         {[]avp.Field{rig.ToRealm(r2)}, moved, toRealm3, true},
		"cached realm":  {[]avp.Field{rig.ToRealm(r2)}, moved, cached(toRealm3, avp.RealmAndApplication, 600), false},
	} {
		t.Run(name, func(t *testing.T) {
			redirector := onSockets(t, ocs, diamwire.Config{}, func(_ context.Context, _, ans *wire.Message) error {
				for _, f := range c.offer {
					ans.Add(f)
				}
				ans.SetResult(c.result)
				return nil
			}, nil)
			serving := diamwire.Config{
				ExplicitRouting: diamwire.JoinPaths, Peers: []diamwire.Peer{trusting(dra)},
				Routes: []route.Route{{Realm: "*", Action: route.Local}},
			}
			server := onSockets(t, in3, serving, func(_ context.Context, req, _ *wire.Message) error {
				if req.Has(avp.DRMP.ID()) {
					return wire.AVPNotAllowed
				}
				return nil
			}, nil)
			config := following(r3)
			config.ExplicitRouting, config.Routes[2].Peers = diamwire.JoinPaths, []string{in3}
			agent := onSockets(t, dra, config, nil, map[string]*rig.Node{ocs: redirector, in3: server})
			origin := discovering(dra)
			if origin.Routes[0].Path.Discover = name == "session path"; origin.Routes[0].Path.Discover {
				c.fields = append(c.fields, session("s"))
			}
			client := onSockets(t, cli, origin, nil, map[string]*rig.Node{dra: agent})
			if origin.Routes[0].Path.Discover {
				wantPath(t, do(t, client, "s", rig.ToRealm(r4), stage(initial)), cli, dra, in3)
			}

			call := func() {
				req := fixture.BuildCCR()
				for _, f := range c.fields {
					req.Set(f)
				}
				ans, err := client.Do(context.Background(), req)
				if err != nil || ans.Result() != wire.Success || string(ans.OriginHost()) != in3 {
					t.Fatalf("the request failed: %v", err)
				}
				ans.Release()
			}
			defer debug.SetGCPercent(debug.SetGCPercent(-1)) // a collection empties the pools
			call()
			if !c.asks {
				_ = redirector.Shutdown(t.Context())
			}
			// A round counts as one run, so that a single allocation shows. The first ones may fill pools.
			var allocs float64
			for range 20 {
				if allocs = testing.AllocsPerRun(1, func() {
					for range 100 {
						call()
					}
				}); allocs == 0 {
					return
				}
			}
			t.Errorf("%v allocations in 100 requests", allocs)
		})
	}
}
