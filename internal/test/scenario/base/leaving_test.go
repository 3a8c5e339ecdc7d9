package base

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/wire"
)

func TestHandlerMayEndItsOwnLink(t *testing.T) {
	for action, leave := range map[string]func(*rig.Node, context.Context) error{
		"RemovePeer": func(n *rig.Node, ctx context.Context) error { return n.RemovePeer(ctx, diamwire.PeerHost(ctx)) },
		"SetPeer":    func(n *rig.Node, ctx context.Context) error { return n.SetPeer(ctx, diamwire.Peer{Host: clientHost}) },
		"Shutdown":   (*rig.Node).Shutdown,
	} {
		for kind, register := range map[string]func(*rig.Node, wire.Command, diamwire.Handler){
			"blocking": (*rig.Node).Handle, "inline": (*rig.Node).HandleInline,
		} {
			t.Run(action+"/"+kind, func(t *testing.T) {
				simulate(t, diamwire.Config{}, func(w *world) {
					register(w.node, rig.Gy(), func(ctx context.Context, _, _ *wire.Message) error { return leave(w.node, ctx) })
					w.client.Send(w.request(nodeRealm))
					rig.WantResult(w, w.client.Receive(), wire.Success)
					acceptDisconnect(w.client)
				})
			})
		}
	}
}

func TestOnPeerMayRemoveAPeer(t *testing.T) {
	node, removed := make(chan *rig.Node, 1), make(chan error, 1)
	onPeer := func(event diamwire.PeerEvent) {
		if event.Host == "late.near" && event.State == peer.Up {
			removed <- (<-node).RemovePeer(context.Background(), event.Host)
		}
	}
	simulate(t, diamwire.Config{OnPeer: onPeer}, func(w *world) {
		node <- w.node
		p := w.Dial(w.node.Address(), "late.near")
		rig.WantResult(w, p.Exchange(p.CER(gy)), wire.Success)
		acceptDisconnect(p)
		if err := <-removed; err != nil {
			w.Error(err)
		}
	})
}

func TestSecondShutdownHurriesTheFirst(t *testing.T) {
	simulate(t, diamwire.Config{}, func(w *world) {
		w.node.Handle(rig.Gy(), stuck)
		w.client.Send(w.request(nodeRealm))
		synctest.Wait()
		first := make(chan error, 1)
		go func() { first <- w.node.Shutdown(context.Background()) }()
		synctest.Wait()
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		if second, first := w.node.Shutdown(ctx), <-first; second != nil || !errors.Is(first, context.DeadlineExceeded) {
			w.Errorf("the first call gave %v, and the second %v", first, second)
		}
	})
}

func TestWaitingRequestFollowsAPeerThatMovesTwice(t *testing.T) {
	simulate(t, diamwire.Config{}, func(w *world) {
		dialled := w.expectDial("second.site", serverHost)
		move := func(to string) {
			go func() { _ = w.node.SetPeer(w.Context(), diamwire.Peer{Host: serverHost, Connect: to}) }()
			synctest.Wait()
		}
		move("aaa://first.site")
		ended := w.ask(serverRealm, avp.DestinationHost.With(serverHost))
		move("aaa://second.site")
		acceptDisconnect(w.server)

		moved := dialled()
		moved.Send(moved.CEA(moved.Receive(), gy))
		if synctest.Wait(); w.node.Stats().Peers[1].RequestsSent != 1 {
			w.Fatal("the request still waits for the first site")
		}
		moved.Send(moved.Answer(moved.Expect(ccr), wire.Success))
		if err := <-ended; err != nil {
			w.Error(err)
		}
	})
}
