package peer

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/wire"
)

// A link's load is one word: the number of requests above, their bytes below.
const (
	countShift = 40
	bytesMask  = 1<<countShift - 1
)

// An answer cannot be refused, so what it holds is counted in full: its bytes,
// and about this much for its buffer and envelope.
const answerOverhead = 1 << 10

var errUnread = fmt.Errorf("%w: it leaves too many answers unread", errStalled)

// dispatcher is the part of a link that messages pass through.
type dispatcher struct {
	load    atomic.Uint64 // of queued and pending requests
	backlog atomic.Int64  // the cost of queued answers
	queue   queue
	pending pending

	chores   atomic.Uint32
	sweeper  *time.Timer
	sweeping atomic.Bool

	wakeup    chan struct{}
	trickling atomic.Bool   // it was woken from outside a batch
	finishing atomic.Bool   // the writer ends when the queue is empty
	finished  chan struct{} // it has
	writes    atomic.Uint64 // odd during a write
	stall     struct {
		write uint64
		since time.Time
	}
}

func (l *Link) initDispatcher() {
	l.pending.init(l.local.QueueRequests)
	l.wakeup, l.finished = make(chan struct{}, 1), make(chan struct{})
	l.sweeper = time.AfterFunc(time.Hour, func() { l.ask(choreSweep) })
	l.sweeper.Stop()
}

func (e *Envelope) isRequest() bool { return e.cost>>countShift != 0 }

// Send queues a request, or reports false if there is no room for it. Its owner
// then hears of it exactly once, possibly before Send returns. Send never blocks.
func (l *Link) Send(b *Batch, e *Envelope) bool {
	e.cost = 1<<countShift | uint64(e.Message.Len())
	level := levelOf(e.Priority)
	load := l.load.Add(e.cost)
	over := l.exceeds(load)
	if over && (!l.queue.mayHoldLessUrgent(level) || !l.hasSlack(load)) {
		l.load.Add(-e.cost)
		l.peer.counters[shed].Add(1)
		return false
	}
	if l.queue.pushRequest(e, level) {
		b.wake(l)
	}
	if over {
		l.ask(choreShed)
	}
	// Checked after the push, so that no request slips in behind a failover.
	if !l.accepting.Load() {
		l.ask(choreFailOver)
	}
	l.keepSweeping()
	return true
}

// exceeds lets one request through whatever its size.
func (l *Link) exceeds(load uint64) bool {
	count := load >> countShift
	return count > uint64(l.local.QueueRequests) || count > 1 && load&bytesMask > uint64(l.local.QueueBytes)
}

// hasSlack reports whether a request may wait while room is made for it.
func (l *Link) hasSlack(load uint64) bool {
	return load>>countShift <= uint64(l.pending.capacity()) &&
		load&bytesMask <= 2*uint64(l.local.QueueBytes)+uint64(l.local.MessageSize)
}

// Reply queues an answer. It is dropped only if the link closes. Reply never blocks.
func (l *Link) Reply(b *Batch, e *Envelope) { l.enqueue(b, e, levelOf(e.Priority)) }

func (l *Link) enqueue(b *Batch, e *Envelope, level uint8) {
	e.cost = uint64(e.Message.Len() + answerOverhead)
	if backlog := l.backlog.Add(int64(e.cost)); backlog > max(4*int64(l.local.QueueBytes), 64<<20) {
		l.close(errUnread)
	}
	if l.queue.push(e, level) {
		b.wake(l)
	}
	if l.dead.Load() {
		l.ask(choreFailOver)
	}
}

// sendBase queues one of the base protocol's own messages, and takes it over.
func (l *Link) sendBase(b *Batch, m *wire.Message, level uint8) {
	e, _ := l.local.Controls.Get().(*Envelope)
	if e == nil {
		e = new(Envelope)
	}
	e.Message = trim(m, l.largest)
	l.enqueue(b, e, level)
}

// replied gives back an envelope that is not a request's.
func (l *Link) replied(e *Envelope) {
	if e.Owner != nil {
		e.Owner.Replied()
		return
	}
	e.Message.Release()
	e.Message = nil
	l.local.Controls.Put(e)
}

// fail gives back a request that will get no answer here.
func (l *Link) fail(e *Envelope, err error) {
	l.load.Add(-e.cost)
	l.peer.counters.countFailure(err)
	e.Owner.Failed(err)
}

func (l *Link) wake() {
	select {
	case l.wakeup <- struct{}{}:
	default:
	}
}
