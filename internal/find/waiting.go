package find

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/internal/refusal"
)

// Key names what requests wait for: a host that is being dialled, or a realm that is being looked up.
type Key struct {
	Host string

	Realm       string // in lower case
	Application uint32
}

// Waiter is a request that waits.
type Waiter interface {
	// Size returns its bytes.
	Size() int
	// Overdue returns why it can wait no longer, or nil.
	Overdue(now local.Tick) error
	// Resume gives it back, when it is overdue or its wait is over.
	Resume(key Key, now local.Tick)
}

// Waiting holds the requests that need a dial or a lookup first. One job serves
// all that wait for the same thing, and nothing else waits with them.
type Waiting struct {
	local *local.Node

	mu              sync.Mutex
	byKey           map[Key][]Waiter
	requests, bytes int
}

// NewWaiting returns an empty one, within the node's bounds.
func NewWaiting(node *local.Node) *Waiting {
	return &Waiting{local: node, byKey: make(map[Key][]Waiter)}
}

// Await holds a request until job, or the job already running for key, has
// returned. After an error the request is still the caller's.
func (w *Waiting) Await(waiter Waiter, key Key, job func(context.Context)) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.requests >= w.local.Waiting || w.requests > 0 && w.bytes+waiter.Size() > w.local.QueueBytes {
		return refusal.ErrOverload
	}
	others, running := w.byKey[key]
	if !running && !w.local.Life.Spawn(func() { w.attend(key, job) }) {
		return refusal.ErrShutdown
	}
	w.byKey[key] = append(others, waiter)
	w.requests++
	w.bytes += waiter.Size()
	return nil
}

func (w *Waiting) has(key Key) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	_, running := w.byKey[key]
	return running
}

// attend runs a job, and keeps its requests' deadlines meanwhile.
func (w *Waiting) attend(key Key, job func(context.Context)) {
	ctx, cancel := context.WithTimeout(w.local.Life.Context, w.local.Patience())
	defer cancel()
	done := make(chan struct{})
	go func() {
		defer close(done)
		job(ctx)
	}()
	sweep := time.NewTicker(w.local.Sweep)
	defer sweep.Stop()
	for finished := false; !finished; {
		select {
		case <-done:
			finished = true
		case <-sweep.C:
		}
		now := w.local.Now()
		for _, waiter := range w.take(key, finished, now) {
			waiter.Resume(key, now)
		}
	}
}

// take removes the requests that are overdue, or all once the job has finished.
func (w *Waiting) take(key Key, finished bool, now local.Tick) (taken []Waiter) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.byKey[key] = slices.DeleteFunc(w.byKey[key], func(waiter Waiter) bool {
		if !finished && waiter.Overdue(now) == nil {
			return false
		}
		taken = append(taken, waiter)
		w.requests--
		w.bytes -= waiter.Size()
		return true
	})
	if finished {
		delete(w.byKey, key)
	}
	return taken
}
