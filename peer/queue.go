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

// queue holds what waits for the writer. Anyone may push; the rest is for
// whoever holds the dispatcher.
type queue struct {
	inbox levels.Inbox[*Envelope]
	// requestLevels has a bit for each level that may hold a request.
	requestLevels atomic.Uint32

	// Apart, because only requests are ever shed, timed out or failed over.
	requests, answers levels.Queue[*Envelope]
	arrivals          uint32
}

// push reports whether the caller must see that the writer wakes.
func (q *queue) push(e *Envelope, level uint8) (first bool) {
	e.node.Value, e.node.Level = e, level
	return q.inbox.Push(&e.node)
}

func (q *queue) pushRequest(e *Envelope, level uint8) (first bool) {
	first = q.push(e, level)
	if q.requestLevels.Load()&(1<<level) == 0 {
		q.requestLevels.Or(1 << level)
	}
	return first
}

func (q *queue) mayHoldLessUrgent(level uint8) bool { return q.requestLevels.Load()>>(level+1) != 0 }

// collect sorts the inbox into the levels.
func (q *queue) collect() {
	for n := range q.inbox.Drain {
		e := n.Value
		e.order = q.arrivals
		q.arrivals++
		if e.isRequest() {
			q.requests.Push(n)
		} else {
			q.answers.Push(n)
		}
	}
}

// pop returns the most urgent envelope, the oldest among equals, or nil.
func (q *queue) pop() *Envelope {
	request, answer := q.requests.MostUrgent(), q.answers.MostUrgent()
	if request != nil && (answer == nil || request.Level < answer.Level ||
		request.Level == answer.Level && int32(request.Value.order-answer.Value.order) < 0) {
		q.requests.Remove(request)
		return request.Value
	}
	if answer == nil {
		return nil
	}
	q.answers.Remove(answer)
	return answer.Value
}
