// Package budget counts the memory that a node's messages and buffers hold, and
// decides who gives way when it is short.
//
// Requests are refused first, and readers are slowed, always those that hold the
// most. What cannot be refused, such as an answer, can still bring the node to its
// limit, and then the links that hold the most are closed.
package budget

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"
)

// Budget is one node's. It is safe for concurrent use.
type Budget struct {
	limit   int64
	held    atomic.Int64
	senders atomic.Uint32

	// Wide is for read buffers above the smallest size, and Large for messages that are half read.
	Wide, Large Allowance

	mu      sync.Mutex
	holders map[Holder]struct{}
	closed  atomic.Uint64
	// unweighed is what has been added near the limit since the holders were last compared.
	unweighed atomic.Int64
}

// Holder is a link, as something that can be closed for its memory.
type Holder interface {
	Holding() Holding
	// Evict closes it, without waiting.
	Evict()
}

// Holding is what closing a link would free.
type Holding struct {
	Unread     int64 // by its peer
	Unfinished int64 // for a large message from its peer
	// Each of those may have stopped moving.
	UnreadStuck, UnfinishedStuck bool
	// UnreadWaits is set sooner than UnreadStuck, and for a slow peer too.
	UnreadWaits bool
	Closing     bool
}

// New returns a budget of limit bytes.
func New(limit int) *Budget {
	b := &Budget{limit: int64(limit), holders: make(map[Holder]struct{})}
	b.Wide.budget, b.Wide.limit = b, b.limit/8
	b.Large.budget, b.Large.limit = b, b.limit/4
	return b
}

// Held returns the bytes that are counted now.
func (b *Budget) Held() int64 { return b.held.Load() }

// Closed returns how many links have been closed for their memory.
func (b *Budget) Closed() uint64 { return b.closed.Load() }

// Room returns what is left, which may be less than nothing.
func (b *Budget) Room() int64 { return b.limit - b.held.Load() }

// Spare returns what is left but for the last eighth, which is for answers and for light senders.
func (b *Budget) Spare() int64 { return b.Room() - b.limit/8 }

// IsAmple reports whether there is room for any sender's next request.
func (b *Budget) IsAmple() bool { return b.Spare() > b.limit/3 }

// reserve is kept free by closing links, so that light senders are still served.
func (b *Budget) reserve() int64 { return b.limit / 16 }

// Add counts memory that cannot be refused, or takes it back.
func (b *Budget) Add(bytes int64) {
	if b.held.Add(bytes) > b.limit-b.reserve() && bytes > 0 {
		b.relieve(bytes)
	}
}

// Enrol makes a holder liable to be closed, until [Budget.Withdraw].
func (b *Budget) Enrol(h Holder) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.holders[h] = struct{}{}
}

// Withdraw forgets a holder.
func (b *Budget) Withdraw(h Holder) {
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.holders, h)
}

// leastEvicted spares links that are not the trouble: closing them would free next to nothing.
const leastEvicted = 16 << 10

// relieve closes the holders that hold the most, unless those that are closing will free enough.
// Comparing thousands of them is slow, so it waits for a step's worth of bytes, or for 64 calls.
func (b *Budget) relieve(added int64) {
	if step := b.limit / 512; b.unweighed.Add(max(added, step/64)) < step {
		return
	}
	b.closeWorst(b.blame, func(expected int64) bool { return b.Room()+expected < b.reserve() })
}

// blame weighs what a holder holds. One that is stuck goes before one that is slow,
// and that before one whose bytes are only passing through.
func (b *Budget) blame(h Holding) int64 {
	bytes := h.Unread
	// A message that is still arriving is commonly a sound server's answer.
	if h.UnfinishedStuck || b.Large.held.Load()-h.Unfinished > 2*b.Large.limit {
		bytes += h.Unfinished
	}
	switch {
	case bytes < leastEvicted:
		return 0
	case h.UnreadStuck || h.UnfinishedStuck:
		return bytes << 12
	case bytes < b.limit/64 && (b.Room() >= 0 || bytes < b.limit/int64(8*len(b.holders))):
		return 0
	case h.UnreadWaits:
		return bytes << 6
	}
	return bytes
}

// CloseStuck closes the holder of the largest message that has long been half read, for one that waits.
func (b *Budget) CloseStuck() {
	b.closeWorst(func(h Holding) int64 {
		if h.UnfinishedStuck {
			return h.Unfinished
		}
		return 0
	}, func(expected int64) bool { return expected == 0 })
}

// closeWorst closes holders in the order of their blame, if they have any, for as
// long as that is needed beside what the closing ones hold.
func (b *Budget) closeWorst(blame func(Holding) int64, needed func(expected int64) bool) {
	if !b.mu.TryLock() { // nobody waits: the next to ask tries again
		return
	}
	defer b.mu.Unlock()
	b.unweighed.Store(0)
	type culprit struct {
		Holder
		blame, holds int64
	}
	var (
		culprits []culprit
		expected int64
	)
	for holder := range b.holders {
		if h := holder.Holding(); h.Closing {
			expected += h.Unread + h.Unfinished
		} else if score := blame(h); score > 0 {
			culprits = append(culprits, culprit{holder, score, h.Unread + h.Unfinished})
		}
	}
	slices.SortFunc(culprits, func(x, y culprit) int { return cmp.Compare(y.blame, x.blame) })
	for _, c := range culprits {
		if !needed(expected) {
			return
		}
		b.closed.Add(1)
		c.Evict()
		expected += c.holds
	}
}

// Allowance is a part of the budget that is asked for, and may be denied.
type Allowance struct {
	budget *Budget
	limit  int64
	held   atomic.Int64
}

// Take counts bytes if there is room for them, and reports whether there was.
// The first to ask is never denied.
func (a *Allowance) Take(bytes int) bool {
	if held := a.held.Add(int64(bytes)); held > int64(bytes) && (held > a.limit || a.budget.Room() < int64(bytes)) {
		a.held.Add(-int64(bytes))
		return false
	}
	a.budget.Add(int64(bytes))
	return true
}

// Add counts bytes whether there is room or not, or takes them back.
func (a *Allowance) Add(bytes int) {
	a.held.Add(int64(bytes))
	a.budget.Add(int64(bytes))
}

// IsShort reports whether most of it is taken.
func (a *Allowance) IsShort() bool { return a.held.Load() > a.limit/4*3 }
