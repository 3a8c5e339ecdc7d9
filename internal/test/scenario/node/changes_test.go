package node

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/internal/test/testcert"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// slowOnce takes 8 s over a request with a User-Name, unless it is a retransmission.
func slowOnce(_ context.Context, req, _ *wire.Message) error {
	if req.Has(avp.UserName.ID()) && req.Flags()&wire.FlagRetransmitted == 0 {
		time.Sleep(8 * time.Second)
	}
	return nil
}

func TestRemovedClientIsServedNoMore(t *testing.T) {
	rig.InLab(t, func(l rig.Lab) {
		serve(l, server, slowOnce)
		n := l.Start(agent, relay())
		n.Await(server)
		p := l.Attach(n, client, 4)
		p.Send(p.Request(rig.Gy(), toHome(), avp.UserName.With("slow")))
		synctest.Wait()
		go func() { rig.Must(l, n.RemovePeer(l.Context(), client)) }()
		synctest.Wait()
		rig.WantResult(l, p.Exchange(p.Request(rig.Gy(), toHome())), wire.TooBusy)
		rig.WantResult(l, p.Expect(rig.Gy().Code), wire.Success)
		p.Send(p.Answer(p.Expect(wire.CodeDisconnectPeer), wire.Success))
		p.ExpectClose()
	})
}

func TestMovedServerStallsNothing(t *testing.T) {
	for name, c := range map[string]struct {
		same    bool
		slowest time.Duration
	}{"another server": {false, 0}, "the same server": {true, 1100 * time.Millisecond}} {
		t.Run(name, func(t *testing.T) {
			rig.InLab(t, func(l rig.Lab) {
				if c.same {
					config := anyone()
					config.Listen = []string{rig.Address(server), rig.Address("new")}
					l.Start(server, config, func(n *diamwire.Node) { n.Handle(rig.Gy(), slowOnce) })
				} else {
					serve(l, server, slowOnce)
					serve(l, "new", slowOnce)
				}
				var (
					mu     sync.Mutex
					states []peer.State
				)
				config := relay()
				config.OnPeer = func(e diamwire.PeerEvent) {
					mu.Lock()
					defer mu.Unlock()
					if e.Host == server {
						states = append(states, e.State)
					}
				}
				n := l.Start(agent, config)
				n.Await(server)
				p, unlucky := l.Attach(n, client, 4), l.Attach(n, "unlucky.away", 4)
				unlucky.Send(unlucky.Request(rig.Gy(), toHome(), avp.UserName.With("slow")))
				synctest.Wait()
				go func() { rig.Must(l, n.SetPeer(l.Context(), diamwire.Peer{Host: server, Connect: rig.Address("new")})) }()
				for range 100 {
					began := time.Now()
					if rig.WantResult(l, p.Exchange(p.Request(rig.Gy(), toHome())), wire.Success); time.Since(began) > c.slowest {
						l.Errorf("a request took %v", time.Since(began))
					}
					rig.Equal(l, "peers", len(n.Stats().Peers) <= 3, true)
					time.Sleep(100 * time.Millisecond)
				}
				rig.WantResult(l, unlucky.Expect(rig.Gy().Code), wire.Success)
				rig.Equal(l, "address", n.Status(server).Address, "new:3868")
				n.WantIdle()
				mu.Lock()
				defer mu.Unlock()
				rig.Equal(l, "the last event", states[len(states)-1], peer.Up)
				rig.Equal(l, "it was down", slices.Contains(states, peer.Down), c.same)
			})
		})
	}
}

// The new address takes connections and says nothing, so each move is still on trial.
func TestLaterChangeOvertakesAMove(t *testing.T) {
	for name, c := range map[string]struct {
		change  func(context.Context, *rig.Node) error
		address string
	}{
		"back": {func(ctx context.Context, n *rig.Node) error { return n.SetPeer(ctx, relay().Peers[1]) }, server + ":3868"},
		"onwards": {func(ctx context.Context, n *rig.Node) error {
			return n.SetPeer(ctx, diamwire.Peer{Host: server, Connect: "aaa://new"})
		}, "new:3868"},
		"removed": {func(ctx context.Context, n *rig.Node) error { return n.RemovePeer(ctx, server) }, ""},
		"stopped": {func(ctx context.Context, n *rig.Node) error { return n.Shutdown(ctx) }, ""},
	} {
		t.Run(name, func(t *testing.T) {
			rig.InLab(t, func(l rig.Lab) {
				serve(l, server, rig.Succeed)
				serve(l, "new", rig.Succeed)
				mute := rig.Listen(l, l.Network, "aaa://mute")
				n := l.Start(agent, relay())
				n.Await(server)
				began, moved := time.Now(), make(chan error)
				go func() { moved <- n.SetPeer(l.Context(), diamwire.Peer{Host: server, Connect: "aaa://mute"}) }()
				trial := l.Accept(mute, server)
				trial.Expect(wire.CodeCapabilitiesExchange)
				rig.Must(l, c.change(l.Context(), n))
				rig.Must(l, <-moved)
				trial.ExpectClose()
				rig.Equal(l, "time", time.Since(began), 0)
				rig.Equal(l, "address", n.Status(server).Address, c.address)
			})
		})
	}
}

func TestPatternsGovernTheirConnectedPeers(t *testing.T) {
	ca := testcert.New(t)
	rig.InLab(t, func(l rig.Lab) {
		config := anyone()
		config.Peers, config.TLS = nil, ca.Config(server)
		n := l.Start(server, config, func(n *diamwire.Node) {
			n.HandleInline(rig.Gy(), func(_ context.Context, req, ans *wire.Message) error {
				ans.Add(avp.UserName.With(fmt.Sprint(req.Has(avp.DRMP.ID()))))
				return nil
			})
		})
		set := func(pattern string, trust route.Trust) {
			rig.Must(l, n.SetPeer(l.Context(), diamwire.Peer{Host: pattern, Priority: route.PriorityPolicy{Trust: trust}}))
		}
		set("*.away", route.TrustAll)
		a, b := l.Attach(n, "a.x.away", 4), l.Attach(n, "b.away", 4)
		want := func(after, trusted string) {
			l.Helper()
			ask := func(p *peertest.Peer) string {
				return string(p.Exchange(p.Request(rig.Gy(), avp.DRMP.With(0))).Find(avp.UserName.ID()).Data())
			}
			rig.Equal(l, "trusted after "+after, ask(a)+" "+ask(b), trusted)
		}
		want("joining", "true true")
		set("*.AWAY", route.TrustNone)
		want("a change", "false false")
		set("*.x.away", route.TrustAll)
		want("a longer pattern", "true false")
		set("*", route.TrustAll)
		want("a shorter pattern", "true false")
		rig.Must(l, n.RemovePeer(l.Context(), "*.away"))
		want("a removal", "true true")
		rig.Must(l, n.RemovePeer(l.Context(), "*"))
		want("the last removal", "true false")
		set("*.away", route.TrustAll)
		want("its return", "true true")

		rig.Must(l, n.SetPeer(l.Context(), diamwire.Peer{Host: "*.x.away", RequireTLS: true}))
		a.Send(a.Answer(a.Expect(wire.CodeDisconnectPeer), wire.Success))
		a.ExpectClose()
		synctest.Wait()
		rig.Equal(l, "the other's pattern", n.Stats().Peers[0].Pattern, "*.away")
	})
}
