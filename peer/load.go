package peer

import "sync/atomic"

// A load is a number of requests and their bytes, in one word.
type load int64

const countShift = 40

func loadOf(count, bytes int) load { return load(count)<<countShift | load(bytes) }

func (l load) count() int   { return int(l >> countShift) }
func (l load) bytes() int64 { return int64(l & (1<<countShift - 1)) }

type sharedLoad struct{ word atomic.Int64 }

func (s *sharedLoad) get() load       { return load(s.word.Load()) }
func (s *sharedLoad) add(l load) load { return load(s.word.Add(int64(l))) }

// exceeds lets one request through whatever its size.
func (l *Link) exceeds(total load) bool {
	return total.count() > l.local.QueueRequests || total.bytes() > int64(l.local.QueueBytes) && total.count() > 1
}

// hasSlack reports whether a request may wait while room is made for it.
func (l *Link) hasSlack(total load) bool {
	return total.count() <= int(l.pending.capacity()) && total.bytes() <= 2*int64(l.local.QueueBytes)+int64(l.local.MessageSize)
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
