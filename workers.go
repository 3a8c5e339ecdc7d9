package diamwire

import (
	"sync"
	"time"

	"github.com/diamwire/diamwire/internal/levels"
)

// workers runs the handlers that may block, most urgent request first.
//
// Only one worker is woken at a time, and it wakes the next as it takes a
// request. So quick handlers share a goroutine, and a slow one delays nobody.
type workers struct {
	node *Node

	mu       sync.Mutex
	backlog  levels.Queue[*transaction]
	queued   usage
	later    usage
	governor governor
	lull     *time.Timer // ends the governor's period if no request does
	sweeper  *time.Timer // expires the backlog while no worker is free to
	sweeping bool
	idle     []chan struct{}
	count    int
	waking   bool
	stopped  bool
}

func (w *workers) init(n *Node) {
	w.node, w.lull, w.sweeper = n, time.AfterFunc(time.Hour, w.governInLull), time.AfterFunc(time.Hour, w.sweep)
	w.lull.Stop()
	w.sweeper.Stop()
}

type usage struct{ requests, bytes int }

func (u *usage) add(t *transaction)    { u.requests, u.bytes = u.requests+1, u.bytes+t.size }
func (u *usage) remove(t *transaction) { u.requests, u.bytes = u.requests-1, u.bytes-t.size }

func (u *usage) fits(t *transaction, limits *Limits) bool {
	return u.requests == 0 || u.requests < limits.Backlog && u.bytes+t.size <= limits.QueueBytes
}

// submit queues a request, pushing out less urgent ones if it must.
func (w *workers) submit(t *transaction) error {
	t.size, t.place.Value, t.place.Level = t.Message.Len(), t, uint8(t.Priority)
	for again := false; ; again = true {
		victim, err := w.push(t, again)
		if victim == nil {
			return err
		}
		victim.end(nil, nil, victim.busy())
	}
}

// push queues t, or refuses it, or takes out a victim to make room for it.
func (w *workers) push(t *transaction, again bool) (victim *transaction, err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.stopped {
		return nil, ErrShutdown
	}
	if w.node.config.Overload.TargetWait > 0 && !again && w.governor.arrive(t.Began, w.queued.requests) {
		w.govern(t.Began)
	}
	if w.queued.fits(t, &w.node.config.Limits) {
		w.backlog.Push(&t.place)
		w.queued.add(t)
		w.wakeOne()
		return nil, nil
	}
	if least := w.backlog.LeastUrgent(); least.Level > t.place.Level {
		return w.take(least), nil
	}
	return nil, t.busy()
}

// govern ends the governor's period, and reports what it decides.
func (w *workers) govern(now time.Time) {
	config, control := &w.node.config, w.node.overload
	room := config.Limits.Backlog
	if w.queued.requests > 0 {
		room = min(room, config.Limits.QueueBytes/(w.queued.bytes/w.queued.requests))
	}
	w.governor.review(now, control.reporter.Reduction(), w.queued.requests, room, config.Overload.TargetWait)
	control.derived.Store(int32(w.governor.percent))
	control.publish(now)
	if w.governor.percent != 0 {
		w.lull.Reset(2 * longestPeriod)
	}
}

func (w *workers) governInLull() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.stopped {
		w.govern(time.Now())
	}
}

func (w *workers) take(place *levels.Node[*transaction]) *transaction {
	w.backlog.Remove(place)
	w.queued.remove(place.Value)
	return place.Value
}

func (w *workers) wakeOne() {
	switch last := len(w.idle) - 1; {
	case w.waking || w.stopped:
	case last >= 0:
		w.idle[last] <- struct{}{}
		w.idle, w.waking = w.idle[:last], true
	case w.count < w.node.config.Limits.Workers:
		w.count, w.waking = w.count+1, true
		w.node.goroutines.Go(w.work)
	case !w.sweeping:
		w.sweeping = true
		w.sweeper.Reset(w.node.config.RequestTimeout / 10)
	}
}

// sweep refuses the requests that have waited too long for a worker.
func (w *workers) sweep() {
	var overdue levels.Inbox[*transaction]
	now := time.Now()
	w.mu.Lock()
	if w.stopped {
		w.mu.Unlock()
		return
	}
	w.node.goroutines.Add(1) // Shutdown waits for this timer's goroutine too
	defer w.node.goroutines.Done()
	w.backlog.Filter(func(t *transaction) bool {
		if now.Before(t.Deadline) {
			return true
		}
		w.queued.remove(t)
		overdue.Push(&t.place)
		return false
	})
	if w.sweeping = false; w.queued.requests > 0 {
		w.wakeOne()
	}
	w.mu.Unlock()
	for place := range overdue.Drain {
		place.Value.end(nil, nil, place.Value.busy())
	}
}

func (w *workers) work() {
	n, wake := w.node, make(chan struct{}, 1)
	for t := w.next(wake, true); t != nil; t = w.next(wake, false) {
		switch {
		case n.phase.Load() == stopped:
			t.end(nil, nil, ErrShutdown)
		case time.Until(t.Deadline) <= 0: // its sender has most likely given up
			t.end(nil, nil, t.busy())
		default:
			t.handled(nil, n.callHandler(t, t.handler.now))
		}
	}
}

// next waits for a request, and returns nil when the worker should end.
func (w *workers) next(wake chan struct{}, woken bool) *transaction {
	w.mu.Lock()
	defer w.mu.Unlock()
	for {
		if woken {
			w.waking = false
		}
		if place := w.backlog.MostUrgent(); place != nil {
			t := w.take(place)
			w.governor.taken++
			if w.queued.requests > 0 {
				w.wakeOne()
			}
			return t
		}
		if w.stopped {
			return nil
		}
		w.idle = append(w.idle, wake)
		w.mu.Unlock()
		<-wake
		w.mu.Lock()
		woken = true
	}
}

// stop ends the idle workers, and refuses the backlog.
func (w *workers) stop() {
	w.mu.Lock()
	w.stopped = true
	w.lull.Stop()
	w.sweeper.Stop()
	for _, wake := range w.idle {
		wake <- struct{}{}
	}
	w.idle = nil
	w.mu.Unlock()
	for t := w.next(nil, false); t != nil; t = w.next(nil, false) {
		t.end(nil, nil, ErrShutdown)
	}
}

// beginLater and endLater bound the requests that await a Reply.
func (w *workers) beginLater(t *transaction) error {
	t.size = t.Message.Len()
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.later.fits(t, &w.node.config.Limits) {
		return t.busy()
	}
	w.later.add(t)
	return nil
}

func (w *workers) endLater(t *transaction) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.later.remove(t)
}

func (w *workers) length() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.queued.requests + w.later.requests
}
