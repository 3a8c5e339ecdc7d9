package peer

// The bounds on one link's requests, and who gives way at them.

import (
	"github.com/diamwire/diamwire/internal/budget"
	"github.com/diamwire/diamwire/internal/local"
)

func (l *Link) limit() budget.Load { return budget.LoadOf(l.local.QueueRequests, l.local.QueueBytes) }

func (l *Link) exceeds(total budget.Load) bool { return total.Exceeds(l.limit()) }

// accountOf returns that of the sender of requests on these terms.
func (l *Link) accountOf(terms *Terms) *budget.Account {
	if terms.From == nil {
		return l.local.Own
	}
	return terms.From.account
}

// admitsPast reports whether a request may take the link past its bounds: if a
// less urgent one can be pushed out for it, or if its sender holds little.
// ahead and levelsAhead are what its batch has for the link, itself included.
func (l *Link) admitsPast(terms *Terms, size int, total, ahead budget.Load, levelsAhead uint32) bool {
	lessUrgent := (l.queue.requestLevels.Load()|levelsAhead)>>(levelOf(terms.Priority)+1) != 0
	if lessUrgent && total.Count() <= 2*l.local.QueueRequests && total.Bytes() <= 2*int64(l.local.QueueBytes)+int64(l.local.MessageSize) {
		return true
	}
	if lessUrgent {
		ahead = budget.LoadOf(1, size)
	}
	return l.accountOf(terms).MayExceed(terms.Priority, ahead, total, l.limit())
}

// shed pushes out queued requests until the link is within its bounds: the least
// urgent, from the sender that holds the most. Those that have been written
// cannot be recalled. Where they are the greater part, senders that hold little stay.
func (l *Link) shed() {
	q := &l.queue
	q.requestLevels.Store(0)
	l.collect()
	for total := l.load.Get(); l.exceeds(total); total = l.load.Get() {
		victim := q.runs.Victim()
		if victim == nil {
			break
		}
		r := victim.Value
		if !r.isOrphan() && 2*q.queued.Cost() <= total.Cost() && r.account.MayExceed(r.terms.Priority, 0, total, l.limit()) {
			break
		}
		q.queued -= budget.LoadOf(1, int(r.entries[r.first].size))
		l.fail(Sent{run: r, entry: &r.entries[r.first]}, local.ErrFull)
		if r.first++; r.first == len(r.entries) {
			q.runs.Evict(victim)
			r.free()
		}
	}
	q.requestLevels.Or(q.runs.Evictable())
}

// owedUncounted is in Peer.owed while a reader has requests that it has yet to add.
const owedUncounted = 1 << 32

// Owed returns how many of the peer's requests have yet to be answered.
func (p *Peer) Owed() int {
	owed := p.owed.Load()
	if counted := int32(owed); int64(counted) != owed {
		return int(max(counted, 0)) + 1
	}
	return int(owed)
}
