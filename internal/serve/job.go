package serve

import (
	"sync/atomic"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/budget"
	"github.com/diamwire/diamwire/internal/levels"
	"github.com/diamwire/diamwire/internal/local"
)

// Request is what a [Job] stands for. It gets exactly one of these calls.
type Request interface {
	// Serve runs its handler, on a worker.
	Serve()
	// Replied ends one whose handler answers later.
	Replied(err error)
	// Repeat ends a duplicate with its original's answer, which it may not change.
	Repeat(answer []byte)
	// Refuse ends one that will not be handled.
	Refuse(err error)
}

// Job is a request's place in this package. It lives inside the request, and is
// reused with it, so that waiting allocates nothing. Its owner sets the exported fields.
type Job struct {
	Request         Request
	Account         *budget.Account // of its sender, which has been charged for it
	Size            int
	Priority        avp.Priority
	Began, Deadline local.Tick

	place   levels.Node[*Job]
	workers *Workers
	ticket  atomic.Uint64 // matches the one Ticket that may end it
}

// Ticket ends a job that is answered later. The zero value ends none.
type Ticket struct {
	job    *Job
	number uint64
}

// Reply ends the job, unless a copy of the ticket has done so.
func (t Ticket) Reply(err error) {
	if j := t.job; j != nil && j.ticket.CompareAndSwap(t.number, t.number+1) {
		j.workers.endLater(j)
		j.Request.Replied(err)
	}
}

// usage bounds jobs that cannot be recalled. Past the limit, it still has room for a
// sender that holds little, or for a job more urgent than what its sender holds.
type usage struct{ load budget.Load }

func (u *usage) add(j *Job)    { u.load += j.load() }
func (u *usage) remove(j *Job) { u.load -= j.load() }

func (u *usage) fits(j *Job, limits *local.Limits) bool {
	total := u.load + j.load()
	return !total.Exceeds(backlogLimit(limits)) || j.Account.MayExceed(j.Priority, 0, total, backlogLimit(limits))
}

func (j *Job) load() budget.Load { return budget.LoadOf(1, j.Size) }

func backlogLimit(limits *local.Limits) budget.Load {
	return budget.LoadOf(limits.Backlog, limits.QueueBytes)
}
