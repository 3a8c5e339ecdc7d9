package peer

import (
	"encoding/binary"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/budget"
	"github.com/diamwire/diamwire/wire"
)

// dispatcher is the part of a link that messages pass through.
type dispatcher struct {
	receiver Receiver

	load    budget.SharedLoad // of queued and pending requests
	account *budget.Account   // of the requests that it brings
	own     openRun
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

	holdings
}

func (l *Link) initDispatcher() {
	l.account, l.queue.runs.Quantum = l.local.Budget.NewAccount(), turnCost
	l.pending.init(l.local.QueueRequests)
	l.wakeup, l.finished = make(chan struct{}, 1), make(chan struct{})
	l.sweeper = time.AfterFunc(time.Hour, func() { l.ask(choreSweep) })
	l.sweeper.Stop()
}

// Receiver returns what [Handler.Attach] gave the link.
func (l *Link) Receiver() Receiver { return l.receiver }

// Account returns the memory that the requests which it brought hold.
func (l *Link) Account() *budget.Account { return l.account }

// IsClosed reports whether nothing can be sent on it any more.
func (l *Link) IsClosed() bool { return l.dead.Load() }

// Send queues a request and takes it over, or reports false if there is no room.
// trailer, if any, is a padded AVP that is added as the request is copied.
// The link's receiver then hears of it, possibly before Send returns. Send never blocks.
func (l *Link) Send(b *Batch, req *wire.Message, trailer avp.List, stub *Stub) bool {
	size, level := req.Len()+len(trailer), levelOf(stub.Priority)
	ahead, levelsAhead := budget.LoadOf(1, size), uint32(1)<<level
	latest := b.latestRequests(l)
	if latest != nil {
		ahead, levelsAhead = ahead+latest.loadAhead, levelsAhead|latest.levelsAhead
	}
	if total := l.load.Get() + ahead; l.exceeds(total) {
		if l.seal(); !l.admitsPast(&stub.Terms, size, total, ahead, levelsAhead) {
			l.peer.counters[shed].Add(1)
			return false
		}
	} else if b == nil && len(trailer) == 0 && mayGather(size, &stub.Terms) {
		l.gatherOwn(req, stub)
		return true
	}

	r := latest
	if r == nil || r.place.Level != level || !r.hasRoom(size) || !r.terms.admit(&stub.Terms) {
		if r = b.runFor(l, level, &stub.Terms, size); latest != nil {
			latest.loadAhead, latest.levelsAhead = ahead, levelsAhead // it may be the later of the two
		}
	}
	r.loadAhead, r.levelsAhead = ahead, levelsAhead
	if r.class == 0 && len(trailer) > 0 {
		req.Add(avp.AVP(trailer[:binary.BigEndian.Uint32(trailer[4:])&(1<<24-1)]).Field())
		trailer = nil
	}
	offset := r.put(req)
	if len(trailer) > 0 {
		r.buf = append(r.buf, trailer...)
		binary.BigEndian.PutUint32(r.buf[offset:], 1<<24|uint32(size))
	}
	if r.enter(offset, size, stub); b == nil {
		l.pushAlone(r)
	}
	return true
}

// Reply queues the answer to one of the link's requests, and takes it over. It
// is dropped only if the link closes. Reply never blocks.
func (l *Link) Reply(b *Batch, ans *wire.Message, priority avp.Priority) {
	r := b.runFor(l, levelOf(priority), nil, ans.Len())
	r.results[classOf(ans.Result())]++
	if r.put(ans); b == nil {
		l.pushAlone(r)
	}
}

// sendBase queues one of the base protocol's own messages, and takes it over.
func (l *Link) sendBase(m *wire.Message, level uint8) {
	m = trim(m, l.largest)
	var alone *Batch
	r := alone.begin(l, level, nil, m.Len())
	r.put(m)
	l.pushAlone(r)
}

func (l *Link) pushAlone(r *run) {
	if l.push(r) {
		l.trickling.Store(true)
		l.wake()
	}
}

// push hands a run to the link, and reports whether the caller must wake the writer.
func (l *Link) push(r *run) (first bool) {
	if r.place.Sender == l.local.Own.Sender { // a sender's messages keep their order
		l.seal()
	}
	if !r.hasRequests() {
		r.backlog = r.footprint()
		added, backlog := int64(r.backlog), l.addBacklog(r.backlog)
		if first = l.queue.pushAnswers(r); l.dead.Load() {
			l.ask(choreFailOver)
		} else if backlog/packAbove != (backlog-added)/packAbove {
			l.ask(choreCollect)
		}
		return first
	}
	r.charge(l.accountOf(&r.terms))
	total := l.load.Add(budget.LoadOf(len(r.entries), len(r.buf)))
	first = l.queue.pushRequests(r)
	l.attend(total)
	return first
}

// attend sees to the chores that follow from a link's having taken requests.
func (l *Link) attend(total budget.Load) {
	if l.exceeds(total) {
		l.ask(choreShed)
	}
	// Checked after the push, so that no request slips in behind a failover.
	if !l.accepting.Load() {
		l.ask(choreFailOver)
	}
	l.keepSweeping()
}

func (l *Link) wake() {
	select {
	case l.wakeup <- struct{}{}:
	default:
	}
}
