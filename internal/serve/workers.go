package serve

import (
	"sync"
	"time"

	"github.com/diamwire/diamwire/internal/budget"
	"github.com/diamwire/diamwire/internal/levels"
	"github.com/diamwire/diamwire/internal/life"
	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/internal/refusal"
)

// Workers runs the handlers that may block, the most urgent first and senders
// in turn. It also bounds the requests that are answered later.
//
// Only one worker is woken at a time, and it wakes the next as it takes a
// request. So quick handlers share a goroutine, and a slow one delays nobody.
type Workers struct {
	local *local.Node

	mu       sync.Mutex
	backlog  levels.Queue[*Job]
	queued   budget.Load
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

// NewWorkers starts none until there is work. With a targetWait, it has
// reporter ask for the reduction that keeps a request's wait near that.
func NewWorkers(node *local.Node, targetWait time.Duration, reporter Reporter) *Workers {
	w := &Workers{local: node, governor: governor{target: targetWait, reporter: reporter}}
	w.lull, w.sweeper = time.AfterFunc(time.Hour, w.governInLull), time.AfterFunc(time.Hour, w.sweep)
	w.lull.Stop()
	w.sweeper.Stop()
	return w
}

// Submit queues a job, pushing out others if it must. After an error
// the job is still the caller's.
func (w *Workers) Submit(j *Job) error {
	j.place = levels.Node[*Job]{Value: j, Level: uint8(j.Priority), Sender: j.Account.Sender, Cost: j.load().Cost()}
	for again := false; ; again = true {
		victim, err := w.push(j, again)
		if victim == nil {
			return err
		}
		victim.Request.Refuse(refusal.ErrOverload)
	}
}

// push queues j, or refuses it, or takes out a victim to make room for it.
func (w *Workers) push(j *Job, again bool) (victim *Job, err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.stopped {
		return nil, refusal.ErrShutdown
	}
	if w.governor.target > 0 && !again {
		if now := w.local.TimeOf(j.Began); w.governor.arrive(now, w.queued.Count()) {
			w.govern(now)
		}
	}
	if !(w.queued + j.load()).Exceeds(backlogLimit(&w.local.Limits)) {
		w.backlog.Push(&j.place)
		w.queued += j.load()
		w.wakeOne()
		return nil, nil
	}
	if place := w.backlog.Displace(&j.place); place != nil {
		w.queued -= place.Value.load()
		return place.Value, nil
	}
	return nil, refusal.ErrOverload
}

// govern ends the governor's period, and reports what it decides.
func (w *Workers) govern(now time.Time) {
	g, room := &w.governor, w.local.Backlog
	if w.queued.Count() > 0 {
		room = min(room, w.local.QueueBytes/(int(w.queued.Bytes())/w.queued.Count()))
	}
	g.review(now, g.reporter.Reduction(), w.queued.Count(), room)
	g.reporter.Derive(g.percent, now)
	if g.percent != 0 {
		w.lull.Reset(2 * longestPeriod)
	}
}

func (w *Workers) governInLull() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.stopped {
		w.govern(time.Now())
	}
}

func (w *Workers) wakeOne() {
	switch last := len(w.idle) - 1; {
	case w.waking || w.stopped:
	case last >= 0:
		w.idle[last] <- struct{}{}
		w.idle, w.waking = w.idle[:last], true
	case w.count < w.local.Workers:
		w.count, w.waking = w.count+1, true
		w.local.Life.Go(w.work)
	case !w.sweeping:
		w.sweeping = true
		w.sweeper.Reset(w.local.RequestTimeout / 10)
	}
}

// sweep refuses the requests that have waited too long for a worker.
func (w *Workers) sweep() {
	now := w.local.Now()
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.stopped {
		return
	}
	var overdue []*Job
	w.backlog.Filter(func(j *Job) bool {
		if now < j.Deadline {
			return true
		}
		w.queued -= j.load()
		overdue = append(overdue, j)
		return false
	})
	if w.sweeping = false; w.queued.Count() > 0 {
		w.wakeOne()
	}
	w.local.Life.Go(func() {
		for _, j := range overdue {
			j.Request.Refuse(refusal.ErrOverload)
		}
	})
}

func (w *Workers) work() {
	wake := make(chan struct{}, 1)
	for j := w.next(wake, true); j != nil; j = w.next(wake, false) {
		switch {
		case w.local.Life.Phase() == life.Stopped:
			j.Request.Refuse(refusal.ErrShutdown)
		case w.local.Now() >= j.Deadline: // its sender has most likely given up
			j.Request.Refuse(refusal.ErrOverload)
		default:
			j.Request.Serve()
		}
	}
}

// next waits for a job, and returns nil when the worker should end.
func (w *Workers) next(wake chan struct{}, woken bool) *Job {
	w.mu.Lock()
	defer w.mu.Unlock()
	for {
		if woken {
			w.waking = false
		}
		if place := w.backlog.Next(); place != nil {
			j := place.Value
			w.backlog.Take(place)
			w.queued -= j.load()
			w.governor.taken++
			if w.queued.Count() > 0 {
				w.wakeOne()
			}
			return j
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

// Stop ends the idle workers, and refuses the backlog.
func (w *Workers) Stop() {
	w.mu.Lock()
	w.stopped = true
	w.lull.Stop()
	w.sweeper.Stop()
	for _, wake := range w.idle {
		wake <- struct{}{}
	}
	w.idle = nil
	w.mu.Unlock()
	for j := w.next(nil, false); j != nil; j = w.next(nil, false) {
		j.Request.Refuse(refusal.ErrShutdown)
	}
}

// BeginLater finds room for a job that its ticket will end.
func (w *Workers) BeginLater(j *Job) (Ticket, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.later.fits(j, &w.local.Limits) {
		return Ticket{}, refusal.ErrOverload
	}
	w.later.add(j)
	j.workers = w
	return Ticket{j, j.ticket.Load()}, nil
}

func (w *Workers) endLater(j *Job) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.later.remove(j)
}

// Backlog returns how many requests await a worker or a later answer.
func (w *Workers) Backlog() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.queued.Count() + w.later.load.Count()
}
