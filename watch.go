package diamwire

import (
	"context"
	"errors"
	"fmt"

	"github.com/diamwire/diamwire/peer"
)

// eventBacklog is how far Config.OnPeer may fall behind before events are dropped.
const eventBacklog = 16384

// Changed implements peer.Handler.
func (nb *neighbour) Changed(state peer.State, reason error) {
	if reason != nil {
		nb.firstDial.Store(false)
	}
	n := nb.node
	n.mu.Lock()
	defer n.mu.Unlock()
	close(n.changed)
	n.changed = make(chan struct{})
	if n.events == nil {
		return
	}
	select {
	case n.events <- PeerEvent{nb.host, state, reason}:
	default:
		n.log.Warn("OnPeer is too slow, so an event was dropped", "peer", nb.host, "state", state)
	}
}

// WaitPeer waits until a peer is up. If ctx ends first, the error also says why
// the peer is not: it wraps the [wire.Result] of a refused CER, for instance.
func (n *Node) WaitPeer(ctx context.Context, host string) error {
	err := n.waitUntil(ctx, func() bool {
		nb := n.neighbour([]byte(host))
		return nb != nil && nb.peer.Status().State == peer.Up
	})
	if err == nil {
		return nil
	}
	if reason := n.whyNotUp(host); reason != nil {
		return fmt.Errorf("diamwire: %s is not up: %w: %w", host, err, reason)
	}
	return fmt.Errorf("diamwire: %s is not up: %w", host, err)
}

func (n *Node) whyNotUp(host string) error {
	if n.phase.Load() == configured {
		return errors.New("the node has not been started")
	}
	if nb := n.neighbour([]byte(host)); nb != nil {
		return nb.peer.Status().Err
	}
	return errors.New("no peer of that name is configured or connected")
}

// waitUntil tests ready after each change in any peer's state.
func (n *Node) waitUntil(ctx context.Context, ready func() bool) error {
	for {
		n.mu.Lock()
		changed := n.changed
		n.mu.Unlock()
		if ready() {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		case <-n.ctx.Done():
			return ErrShutdown
		}
	}
}
