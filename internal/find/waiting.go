package find

import (
	"context"
	"sync"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/budget"
	"github.com/diamwire/diamwire/internal/levels"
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
	// Standing returns what its place among the others goes by.
	Standing() (sender *budget.Account, priority avp.Priority, size int)
	// Overdue returns why it can wait no longer, or nil.
	Overdue(now local.Tick) error
	// Resume gives it back, when it is overdue or its wait is over.
	Resume(key Key, now local.Tick)
	// Refuse ends one that has been pushed out.
	Refuse(err error)
}

// Waiting holds the requests that need a dial or a lookup first. One job serves
// all that wait for the same thing, and nothing else waits with them.
type Waiting struct {
	local *local.Node

	mu      sync.Mutex
	running map[Key]bool
	queue   levels.Queue[*wait]
	load    budget.Load
	swept   local.Tick
}

type wait struct {
	Waiter
	key   Key
	load  budget.Load
	place levels.Node[*wait]
}

// NewWaiting returns an empty one, within the node's bounds.
func NewWaiting(node *local.Node) *Waiting { return &Waiting{local: node, running: make(map[Key]bool)} }

// Await holds a request until job, or the job already running for key, has returned.
// It may push out others for that. After an error the request is still the caller's.
func (w *Waiting) Await(waiter Waiter, key Key, job func(context.Context)) error {
	sender, priority, size := waiter.Standing()
	entry := &wait{Waiter: waiter, key: key, load: budget.LoadOf(1, size)}
	entry.place = levels.Node[*wait]{Value: entry, Level: uint8(priority), Sender: sender.Sender, Cost: entry.load.Cost()}
	for {
		victim, err := w.push(entry, job)
		if victim == nil {
			return err
		}
		victim.Refuse(refusal.ErrOverload)
	}
}

// push adds a request, or refuses it, or takes out a victim to make room for it.
func (w *Waiting) push(entry *wait, job func(context.Context)) (victim *wait, err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	// A job outlasts the requests that were pushed out, so jobs need a bound of their own.
	if !w.running[entry.key] && len(w.running) >= 2*w.local.Waiting {
		return nil, refusal.ErrOverload
	}
	if (w.load + entry.load).Exceeds(budget.LoadOf(w.local.Waiting, w.local.QueueBytes)) {
		place := w.queue.Displace(&entry.place)
		if place == nil {
			return nil, refusal.ErrOverload
		}
		w.load -= place.Value.load
		return place.Value, nil
	}
	if !w.running[entry.key] && !w.local.Life.Spawn(func() { w.attend(entry.key, job) }) {
		return nil, refusal.ErrShutdown
	}
	w.running[entry.key] = true
	w.queue.Push(&entry.place)
	w.load += entry.load
	return nil, nil
}

func (w *Waiting) has(key Key) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.running[key]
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

// take removes every request that is overdue, and all of a job that has finished, the most urgent first.
func (w *Waiting) take(key Key, finished bool, now local.Tick) (taken []Waiter) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !finished && now < w.swept.Add(w.local.Sweep/2) { // one job's sweep serves them all
		return nil
	}
	w.swept = now
	w.queue.Filter(func(entry *wait) bool {
		if (!finished || entry.key != key) && entry.Overdue(now) == nil {
			return true
		}
		taken, w.load = append(taken, entry.Waiter), w.load-entry.load
		return false
	})
	if finished {
		delete(w.running, key)
	}
	return taken
}
