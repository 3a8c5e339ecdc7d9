package roster

// Telling of changes in the peers' states, and waiting for them.

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/diamwire/diamwire/internal/fold"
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

// anyHost is the key of those who wait for a change in any peer.
const anyHost = ""

// watch has a lock of its own, which may be taken under the roster's.
type watch struct {
	mu      sync.Mutex
	events  chan event
	signals map[string]*signal                // by host, in lower case
	linked  map[*neighbour.Neighbour]struct{} // the configured ones that are not down
}

// A signal is closed at the next change, for those who wait.
type signal struct {
	changed chan struct{}
	waiters int
}

func (w *watch) init() {
	w.signals, w.linked = make(map[string]*signal), make(map[*neighbour.Neighbour]struct{})
}

// next returns a channel that the host's next change closes. Call done when it is of no more use.
func (w *watch) next(host string) (changed <-chan struct{}, done func()) {
	host = fold.Lower(host)
	w.mu.Lock()
	defer w.mu.Unlock()
	s := w.signals[host]
	if s == nil {
		s = &signal{changed: make(chan struct{})}
		w.signals[host] = s
	}
	s.waiters++
	return s.changed, func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		if s.waiters--; s.waiters == 0 && w.signals[host] == s {
			delete(w.signals, host)
		}
	}
}

func (w *watch) wake(host string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, key := range [...]string{fold.Lower(host), anyHost} {
		if s := w.signals[key]; s != nil {
			close(s.changed)
			delete(w.signals, key)
		}
	}
}

func (r *Roster) startEvents() {
	if r.config.OnPeer == nil {
		return
	}
	events := make(chan event, eventBacklog)
	r.watch.mu.Lock()
	defer r.watch.mu.Unlock()
	r.watch.events = events
	r.local.Life.Go(func() {
		for e := range events {
			r.config.OnPeer(e.host, e.state, e.reason)
		}
	})
}

func (r *Roster) stopEvents() {
	w := &r.watch
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.events != nil {
		close(w.events)
		w.events = nil
	}
}

// Attach implements [neighbour.Watcher].
func (r *Roster) Attach(nb *neighbour.Neighbour, link *peer.Link) peer.Receiver {
	return r.attach(nb, link)
}

// Changed implements [neighbour.Watcher].
func (r *Roster) Changed(nb *neighbour.Neighbour, state peer.State, reason error) {
	if nb.Origin == neighbour.Static {
		r.countLink(nb, state != peer.Down)
	}
	if nb.IsAside() { // its host's state is that of the other
		r.watch.wake(nb.Host)
	} else {
		r.tell(nb.Host, state, reason)
	}
}

func (r *Roster) countLink(nb *neighbour.Neighbour, has bool) {
	w := &r.watch
	w.mu.Lock()
	defer w.mu.Unlock()
	before := len(w.linked)
	if has {
		w.linked[nb] = struct{}{}
	} else {
		delete(w.linked, nb)
	}
	r.links.Add(int64(len(w.linked) - before))
}

func (r *Roster) tell(host string, state peer.State, reason error) {
	w := &r.watch
	w.wake(host)
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.events == nil {
		return
	}
	select {
	case w.events <- event{host, state, reason}:
	default:
		r.local.Log.Warn("OnPeer is too slow, so an event was dropped", "peer", host, "state", state)
	}
}

// WaitUp is diamwire.Node.WaitPeer.
func (r *Roster) WaitUp(ctx context.Context, host string) error {
	err := r.waitFor(ctx, host, func() bool {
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
	return r.waitFor(ctx, anyHost, ready)
}

// Nudge has [Roster.WaitUntil] test again, for a change that is not a peer's.
func (r *Roster) Nudge() { r.watch.wake(anyHost) }

// waitFor tests ready after each change in one host's, so that a crowd wakes only its own waiters.
func (r *Roster) waitFor(ctx context.Context, host string, ready func() bool) (err error) {
	for err == nil {
		changed, done := r.watch.next(host)
		if ready() {
			done()
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			err = ctx.Err()
		case <-r.local.Life.Context.Done():
			err = refusal.ErrShutdown
		}
		done()
	}
	return err
}
