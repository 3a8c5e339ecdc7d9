package peer

import (
	"context"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/levels"
	"github.com/diamwire/diamwire/wire"
)

// Envelope carries a message through a link. It belongs to the link from
// [Link.Send] or [Link.Reply] until the link calls its Owner.
type Envelope struct {
	Message  *wire.Message
	Priority avp.Priority // from 0 to 15
	Owner    Owner

	// Began is where a request's latency counts from.
	Began time.Time
	// A request fails at its Deadline, or when its Context ends, if it has one.
	Deadline time.Time
	Context  context.Context

	node  levels.Node[*Envelope]
	order uint32 // of arrival in the queue
	cost  uint64 // what it counts against the link's bounds
}

// Owner gets an envelope back, by exactly one call. No call may block.
type Owner interface {
	// Answered hands over the request's answer. Its Err may be set.
	Answered(b *Batch, ans *wire.Message)
	// Failed says why the request will get no answer on this link.
	Failed(err error)
	// Replied says that the link has finished with the answer.
	Replied()
}

// Batch is the work that follows from one read. It reads the clock once, and
// wakes each link's writer once, at the end. A nil Batch does both at once.
type Batch struct {
	now    time.Time
	asleep []*Link
}

// Now returns the time of the read.
func (b *Batch) Now() time.Time {
	if b == nil {
		return time.Now()
	}
	return b.now
}

func (b *Batch) wake(l *Link) {
	if b == nil {
		l.trickling.Store(true)
		l.wake()
		return
	}
	b.asleep = append(b.asleep, l)
}

func (b *Batch) flush() {
	for i, l := range b.asleep {
		l.wake()
		b.asleep[i] = nil
	}
	b.asleep = b.asleep[:0]
}
