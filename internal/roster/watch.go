package roster

// Telling of changes in the peers' states, and waiting for them.

import (
	"context"
	"errors"
	"fmt"

	"github.com/diamwire/diamwire/internal/life"
	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/internal/refusal"
	"github.com/diamwire/diamwire/peer"
)

// eventBacklog is how far Config.OnPeer may fall behind before events are dropped.
const eventBacklog = 16384

type event struct {
	host   string
	state  peer.State
	reason error
}

// startEvents needs r.mu.
func (r *Roster) startEvents() {
	if r.config.OnPeer == nil {
		return
	}
	events := make(chan event, eventBacklog)
	r.events = events
	r.local.Life.Go(func() {
		for e := range events {
			r.config.OnPeer(e.host, e.state, e.reason)
		}
	})
}

func (r *Roster) stopEvents() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.events != nil {
		close(r.events)
		r.events = nil
	}
}

// Attach implements [neighbour.Watcher].
func (r *Roster) Attach(nb *neighbour.Neighbour, link *peer.Link) peer.Receiver {
	return r.attach(nb, link)
}

// Changed implements [neighbour.Watcher].
func (r *Roster) Changed(nb *neighbour.Neighbour, state peer.State, reason error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	close(r.changed)
	r.changed = make(chan struct{})
	if r.events == nil {
		return
	}
	select {
	case r.events <- event{nb.Host, state, reason}:
	default:
		r.local.Log.Warn("OnPeer is too slow, so an event was dropped", "peer", nb.Host, "state", state)
	}
}

// WaitUp is diamwire.Node.WaitPeer.
func (r *Roster) WaitUp(ctx context.Context, host string) error {
	err := r.WaitUntil(ctx, func() bool {
		nb := r.Named(host)
		return nb != nil && nb.Peer.Status().State == peer.Up
	})
	if err == nil {
		return nil
	}
	if reason := r.whyNotUp(host); reason != nil {
		return fmt.Errorf("diamwire: %s is not up: %w: %w", host, err, reason)
	}
	return fmt.Errorf("diamwire: %s is not up: %w", host, err)
}

func (r *Roster) whyNotUp(host string) error {
	if r.phase() == life.Configured {
		return errors.New("the node has not been started")
	}
	if nb := r.Named(host); nb != nil {
		return nb.Peer.Status().Err
	}
	return errors.New("no peer of that name is configured or connected")
}

// WaitUntil tests ready after each change in any peer's state.
func (r *Roster) WaitUntil(ctx context.Context, ready func() bool) error {
	for {
		r.mu.Lock()
		changed := r.changed
		r.mu.Unlock()
		if ready() {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		case <-r.local.Life.Context.Done():
			return refusal.ErrShutdown
		}
	}
}
