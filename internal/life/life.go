// Package life has a node's phase, and the goroutines that its end waits for.
package life

import (
	"context"
	"errors"
	"log/slog"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"
)

// Phase is how far a node has come.
type Phase int32

// The phases, in their order.
const (
	Configured Phase = iota
	Running
	Draining // requests in flight may finish
	Stopped
)

// drainPoll is how often a drain looks for its end.
const drainPoll = 2 * time.Millisecond

// ErrPanicked stands for a panic in the application's code, which has been logged.
var ErrPanicked = errors.New("diamwire: a handler panicked")

// Life is shared by all the parts of one node.
type Life struct {
	// Context ends when the node stops waiting for requests.
	Context context.Context
	cancel  context.CancelFunc

	log    *slog.Logger
	phase  atomic.Int32
	panics atomic.Uint64

	mu         sync.Mutex // orders Spawn before Stopped
	goroutines sync.WaitGroup
}

// New returns the life of a node that has yet to start.
func New(log *slog.Logger) *Life {
	l := &Life{log: log}
	l.Context, l.cancel = context.WithCancel(context.Background())
	return l
}

// Phase returns the current phase.
func (l *Life) Phase() Phase { return Phase(l.phase.Load()) }

// Enter begins a phase, and returns the one before.
func (l *Life) Enter(phase Phase) Phase {
	l.mu.Lock()
	before := Phase(l.phase.Swap(int32(phase)))
	l.mu.Unlock()
	if phase == Stopped {
		l.cancel()
	}
	return before
}

// Go runs f on a goroutine that Wait waits for. The caller must know that Wait has yet to return.
func (l *Life) Go(f func()) { l.goroutines.Go(f) }

// Spawn is Go for any caller: it reports false, and does nothing, once the node has stopped.
func (l *Life) Spawn(f func()) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.Phase() == Stopped {
		return false
	}
	l.Go(f)
	return true
}

// Wait returns when every goroutine has.
func (l *Life) Wait() { l.goroutines.Wait() }

// Survive, when deferred, turns a panic in the application's code into [ErrPanicked].
func (l *Life) Survive(err *error) {
	if value := recover(); value != nil {
		l.panics.Add(1)
		l.log.Error("handler panicked, and its request was answered with 5012", "panic", value, "stack", string(debug.Stack()))
		*err = ErrPanicked
	}
}

// Panics returns how many have been survived.
func (l *Life) Panics() uint64 { return l.panics.Load() }

// Drain waits until idle reports true, or ctx ends.
func Drain(ctx context.Context, idle func() bool) error {
	ticker := time.NewTicker(drainPoll)
	defer ticker.Stop()
	for !idle() {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}
