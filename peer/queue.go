package peer

import (
	"sync/atomic"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/levels"
)

// Watchdogs go before every priority; a disconnect goes after all of them.
const (
	levelFirst = 0
	levelLast  = levels.Count - 1
)

func levelOf(p avp.Priority) uint8 { return uint8(min(max(p, 0), 15)) + 1 }

// queue holds the runs that wait for the writer. Anyone may push; the rest is
// for whoever holds the dispatcher.
type queue struct {
	inbox levels.Inbox[*run]
	// requestLevels has a bit for each level that may hold a request.
	requestLevels atomic.Uint32

	// Apart, because only requests are ever shed, timed out or failed over.
	requests, answers levels.Queue[*run]
	arrivals          uint32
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
		r.order = q.arrivals
		q.arrivals++
		if r.hasRequests() {
			q.requests.Push(n)
		} else {
			q.answers.Push(n)
		}
	}
}

// next returns the most urgent run, the oldest among equals, or nil.
func (q *queue) next() *run {
	request, answer := q.requests.MostUrgent(), q.answers.MostUrgent()
	switch {
	case request != nil && (answer == nil || request.Level < answer.Level ||
		request.Level == answer.Level && int32(request.Value.order-answer.Value.order) < 0):
		return request.Value
	case answer != nil:
		return answer.Value
	}
	return nil
}

// remove takes out the run that next returned.
func (q *queue) remove(r *run) {
	if r.hasRequests() {
		q.requests.Remove(&r.place)
	} else {
		q.answers.Remove(&r.place)
	}
}

func (q *queue) isEmpty() bool { return q.requests.Occupied()|q.answers.Occupied() == 0 }
