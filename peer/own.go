package peer

// The node's own requests come one at a time, from any goroutine, and have no
// read to make a run of them. So they gather in an open run until the writer takes it.

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/internal/budget"
	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/wire"
)

// joinWithin is how far the times of the requests in an open run may differ.
const joinWithin = local.Tick(250 * time.Microsecond)

type openRun struct {
	isOpen atomic.Bool // so that the relay path takes no lock

	mu       sync.Mutex // held only to copy a request, or to push the run
	run      *run
	deadline local.Tick // of its first request
	expected int        // the size of the next
}

// mayGather reports whether a request that comes without a batch can join others.
func mayGather(size int, terms *Terms) bool {
	return terms.From == nil && terms.Context == nil && size < gatherBelow
}

// gatherOwn takes over a request that is within the link's bounds.
func (l *Link) gatherOwn(req *wire.Message, stub *Stub) {
	o, size, level := &l.own, req.Len(), levelOf(stub.Priority)
	total := l.load.Add(budget.LoadOf(1, size))
	o.mu.Lock()
	if r := o.run; r != nil && (r.place.Level != level || !r.hasRoom(size) || !isNear(stub.Began, r.terms.Began) || !isNear(stub.Deadline, o.deadline)) {
		l.sealLocked()
		o.expected *= 2
	}
	opened := o.run == nil
	if opened {
		o.run, o.deadline = l.takeRun(classFor(max(size, o.expected)), level), stub.Deadline
		o.run.terms = stub.Terms
		o.isOpen.Store(true)
	}
	o.run.terms.Deadline = max(o.run.terms.Deadline, stub.Deadline) // none may end early
	o.run.enter(o.run.put(req), size, stub)
	o.mu.Unlock()
	if l.attend(total); opened {
		l.trickling.Store(true)
		l.wake()
	}
}

func isNear(a, b local.Tick) bool { return max(a, b)-min(a, b) < joinWithin }

// seal pushes the open run, if there is one. Whoever opened it has woken the writer.
func (l *Link) seal() {
	if l.own.isOpen.Load() {
		l.own.mu.Lock()
		defer l.own.mu.Unlock()
		if l.own.run != nil {
			l.sealLocked()
		}
	}
}

func (l *Link) sealLocked() {
	r := l.own.run.snug()
	l.own.run, l.own.expected = nil, len(r.buf)
	r.charge(l.local.Own)
	l.queue.pushRequests(r)
	l.own.isOpen.Store(false) // last, so that whoever finds it closed comes after it
}

// collect brings all that has been sent into the queue's levels.
func (l *Link) collect() {
	l.seal()
	l.queue.collect()
}
