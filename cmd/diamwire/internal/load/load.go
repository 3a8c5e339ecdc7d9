// Package load sends requests at a fixed rate or window, and measures their answers.
package load

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/wire"
)

const (
	progressPeriod = 250 * time.Millisecond
	// grace is how long overdue requests may still be sent after the end, and how
	// long those in flight are awaited after an interrupt.
	grace = time.Second
)

// Sender is the part of a [diamwire.Node] that carries requests.
type Sender interface {
	Send(ctx context.Context, req *wire.Message, done func(*wire.Message, error)) error
}

// Plan describes a run. It ends at Duration or Count, whichever is set and comes first.
type Plan struct {
	// Rate is the requests a second. With 0, each answer brings the next request.
	Rate     float64
	Duration time.Duration
	Count    uint64
	// Progress, if set, is told the figures so far, four times a second.
	Progress func(Report)
}

// Generator keeps up to a window of requests in flight. It allocates nothing for each.
type Generator struct {
	sender   Sender
	next     func() *wire.Message
	free     []*lane
	finished chan *lane
	tally    tally
}

// A lane carries one request after another.
type lane struct {
	due     time.Time
	latency time.Duration
	result  Result
	err     error
	done    func(*wire.Message, error)
}

// New returns a generator that sends the requests which next makes.
func New(sender Sender, window int, next func() *wire.Message) *Generator {
	g := &Generator{sender: sender, next: next, free: make([]*lane, window), finished: make(chan *lane, window)}
	for i := range g.free {
		l := new(lane)
		l.done = func(ans *wire.Message, err error) {
			if l.latency, l.err = time.Since(l.due), err; err == nil {
				l.result = resultOf(ans)
				ans.Release()
			}
			g.finished <- l
		}
		g.free[i] = l
	}
	return g
}

// run is the state of one call of Run.
type run struct {
	*Generator
	Plan
	began time.Time
	alarm *time.Timer // for the next request that is due
	over  bool        // nothing more will be sent
	err   error
}

// Run follows the plan, and returns when no request is in flight. It stops early
// when ctx ends, or with an error when requests can no longer be sent. The
// report is valid either way.
func (g *Generator) Run(ctx context.Context, plan Plan) (Report, error) {
	g.tally = tally{}
	requests, abandon := context.WithCancel(context.WithoutCancel(ctx))
	defer abandon()
	progress := time.NewTicker(progressPeriod)
	defer progress.Stop()
	r := run{Generator: g, Plan: plan, began: time.Now(), alarm: time.NewTimer(math.MaxInt64)}
	defer r.alarm.Stop()

	interrupt := ctx.Done()
	var patience <-chan time.Time
	for r.sendDue(requests); !r.over || len(g.free) < cap(g.finished); r.sendDue(requests) {
		select {
		case l := <-g.finished:
			r.record(l)
		case <-r.alarm.C:
		case <-progress.C:
			if plan.Progress != nil {
				plan.Progress(g.tally.report(time.Since(r.began)))
			}
		case <-interrupt:
			r.over, interrupt, patience = true, nil, time.After(grace)
		case <-patience:
			abandon()
		}
	}
	elapsed := time.Since(r.began)
	if plan.Rate > 0 && ctx.Err() == nil && r.err == nil {
		elapsed = max(elapsed, r.dueAfter(g.tally.Sent)) // the last request has its whole interval too
	}
	return g.tally.report(elapsed), r.err
}

// dueAfter returns when the request that follows so many is due, at a fixed rate.
func (r *run) dueAfter(sent uint64) time.Duration {
	return time.Duration(float64(sent) * float64(time.Second) / r.Rate)
}

// sendDue sends what is due and has a lane. At a fixed rate a request's latency
// counts from when it was due, so that a stall shows in every request it delayed.
func (r *run) sendDue(ctx context.Context) {
	for !r.over && len(r.free) > 0 {
		now := time.Since(r.began)
		due := now
		if r.Rate > 0 {
			due = r.dueAfter(r.tally.Sent)
		}
		switch {
		case r.Count > 0 && r.tally.Sent == r.Count, r.Duration > 0 && due >= r.Duration:
			r.over = true
		case r.Duration > 0 && now-r.Duration > grace:
			r.over, r.tally.Unsent = true, r.planned()-r.tally.Sent
		case due > now:
			r.alarm.Reset(due - now)
			return
		default:
			r.send(ctx, r.began.Add(due))
		}
	}
}

// planned returns how many requests fall due in a run with a rate and a duration.
func (r *run) planned() uint64 {
	all := max(uint64(math.Ceil(r.Rate*r.Duration.Seconds())), r.tally.Sent)
	if r.Count > 0 {
		return min(all, r.Count)
	}
	return all
}

func (r *run) send(ctx context.Context, due time.Time) {
	l := r.free[len(r.free)-1]
	l.due = due
	if err := r.sender.Send(ctx, r.next(), l.done); err != nil {
		r.over, r.err = true, err
		return
	}
	r.free = r.free[:len(r.free)-1]
	r.tally.Sent++
}

func (r *run) record(l *lane) {
	r.free = append(r.free, l)
	if l.err == nil {
		r.tally.addAnswer(l.result, l.latency)
		return
	}
	r.tally.addFailure(l.err)
	if errors.Is(l.err, diamwire.ErrNoRoute) {
		r.over, r.err = true, l.err
	}
}
