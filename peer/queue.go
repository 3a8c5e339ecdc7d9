package peer

import (
	"sync/atomic"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/budget"
	"github.com/diamwire/diamwire/internal/levels"
)

// Watchdogs go before every priority; a disconnect goes after all of them.
const (
	levelFirst = 0
	levelLast  = levels.Count - 1
)

// turnCost is how much of one sender's goes before another's turn.
const turnCost = 16 << 10

func levelOf(p avp.Priority) uint8 { return uint8(min(max(p, 0), 15)) + 1 }

// queue holds the runs that wait for the writer. Anyone may push; the rest is
// for whoever holds the dispatcher.
type queue struct {
	inbox levels.Inbox[*run]
	// requestLevels has a bit for each level that may hold a request.
	requestLevels atomic.Uint32

	// A sender's requests and answers keep their order. Answers are pinned, since
	// only requests are ever shed, timed out or failed over.
	runs   levels.Queue[*run]
	queued budget.Load // of requests
}

// Both pushes report whether the caller must see that the writer wakes.
func (q *queue) pushAnswers(r *run) (first bool) { return q.inbox.Push(&r.place) }

func (q *queue) pushRequests(r *run) (first bool) {
	level := uint32(1) << r.place.Level
	if first = q.inbox.Push(&r.place); q.requestLevels.Load()&level == 0 {
		q.requestLevels.Or(level)
	}
	return first
}

// collect sorts the inbox into the levels.
func (q *queue) collect() {
	for n := range q.inbox.Drain {
		r := n.Value
		if n.Pinned = !r.hasRequests(); r.hasRequests() {
			load := r.unsentLoad()
			n.Sender, n.Cost = r.account.Sender, load.Cost()
			q.queued += load
			q.runs.Push(n)
		} else if r = r.pack(q.runs.Newest(n.Sender, n.Level)); r != nil {
			r.place.Pinned, r.place.Cost = true, len(r.buf)
			q.runs.Push(&r.place)
		}
	}
}

// next returns the run whose turn it is, or nil.
func (q *queue) next() *run {
	if n := q.runs.Next(); n != nil {
		return n.Value
	}
	return nil
}

// take removes the run that next returned.
func (q *queue) take(r *run) {
	if q.runs.Take(&r.place); r.hasRequests() {
		q.queued -= r.unsentLoad()
	}
}
