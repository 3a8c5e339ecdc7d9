package levels

import "math/bits"

// sample is how many senders are compared in one search for the heaviest.
const sample = 32

// Queue serves the most urgent level, within which senders take turns (deficit
// round robin). Each sender's nodes keep their order. It allocates only when it has more
// senders at once than ever before, and is for one goroutine at a time.
type Queue[T any] struct {
	// Quantum is the Cost that one turn allows. Without one, a turn is one node.
	Quantum int

	occupied, evictable uint32 // a bit for each level
	rings               [Count]ring[T]
	buckets             []*flow[T] // a hash table that, unlike a map, never allocates to forget
	flows               int
	spare               *flow[T]
}

// A ring is the flows of one level.
type ring[T any] struct {
	turn, heaviest *flow[T]
	evictable      int // nodes
}

// A flow is one sender's nodes at one level.
type flow[T any] struct {
	sender     uint32
	level      uint8
	head, tail *Node[T]
	held       int // the cost of those that are not pinned
	credit     int
	prev, next *flow[T] // in its level's ring
	chain      *flow[T] // in its bucket, or among the spares
}

// IsEmpty reports whether it holds nothing.
func (q *Queue[T]) IsEmpty() bool { return q.occupied == 0 }

// Evictable has bit i set if level i holds a node that is not pinned.
func (q *Queue[T]) Evictable() uint32 { return q.evictable }

// Newest returns the value of a sender's last node in a level, or else the zero value.
func (q *Queue[T]) Newest(sender uint32, level uint8) (value T) {
	if f := q.find(sender, level); f != nil {
		value = f.tail.Value
	}
	return value
}

// Push adds n after its sender's others.
func (q *Queue[T]) Push(n *Node[T]) {
	f := q.find(n.Sender, n.Level)
	if f == nil {
		f = q.open(n.Sender, n.Level)
	}
	q.append(f, n)
}

// Next returns the node whose turn it is in the most urgent level, or nil.
func (q *Queue[T]) Next() *Node[T] {
	if q.occupied == 0 {
		return nil
	}
	ring := &q.rings[bits.TrailingZeros32(q.occupied)]
	for q.Quantum > 0 && ring.turn.credit <= 0 {
		ring.turn.credit += q.Quantum
		ring.turn = ring.turn.next
	}
	return ring.turn.head
}

// Take removes the node that Next returned, and counts it against its sender's turn.
func (q *Queue[T]) Take(n *Node[T]) {
	ring := &q.rings[n.Level]
	f := ring.turn
	if f.credit -= n.Cost; q.Quantum == 0 {
		ring.turn = f.next
	}
	q.remove(f, nil)
}

// Victim returns the oldest node of the sender that holds the most in the least
// urgent level, or nil. Among a crowd it may be one that holds nearly the most.
func (q *Queue[T]) Victim() *Node[T] {
	if q.evictable == 0 {
		return nil
	}
	ring := &q.rings[bits.Len32(q.evictable)-1]
	first := ring.heaviest
	for f, i := first.next, 0; f != first && (i < sample || ring.heaviest.held == 0); f, i = f.next, i+1 {
		if f.held > ring.heaviest.held {
			ring.heaviest = f
		}
	}
	n := ring.heaviest.head
	for n.Pinned {
		n = n.next
	}
	return n
}

// Evict removes the node that Victim returned.
func (q *Queue[T]) Evict(victim *Node[T]) {
	f := q.rings[victim.Level].heaviest
	var before *Node[T]
	for n := f.head; n != victim; n = n.next {
		before = n
	}
	q.remove(f, before)
}

// Displace removes and returns a node that must give way to n in a full queue: a
// less urgent one, or an equal whose sender holds more than n's would. It returns
// nil if n itself must give way.
func (q *Queue[T]) Displace(n *Node[T]) *Node[T] {
	victim := q.Victim()
	if victim == nil || victim.Level < n.Level {
		return nil
	}
	if victim.Level == n.Level {
		held := n.Cost
		if f := q.find(n.Sender, n.Level); f != nil {
			held += f.held
		}
		if q.rings[n.Level].heaviest.held <= held {
			return nil
		}
	}
	q.Evict(victim)
	return victim
}

// Filter shows keep every value, the most urgent first, and removes those that it
// does not accept. It may reuse their nodes at once, but not touch the queue.
func (q *Queue[T]) Filter(keep func(T) bool) {
	for levels := q.occupied; levels != 0; levels &= levels - 1 {
		f := q.rings[bits.TrailingZeros32(levels)].turn
		for last, done := f.prev, false; !done; {
			following, n := f.next, f.head
			f.head, f.tail = nil, nil
			for n != nil {
				after := n.next
				q.weigh(f, n, -1)
				if keep(n.Value) {
					q.append(f, n)
				}
				n = after
			}
			if done = f == last; f.head == nil {
				q.close(f)
			}
			f = following
		}
	}
}

func (q *Queue[T]) append(f *flow[T], n *Node[T]) {
	if n.next = nil; f.head == nil {
		f.head = n
	} else {
		f.tail.next = n
	}
	f.tail = n
	q.weigh(f, n, 1)
}

// remove takes out the node after before, or without one the first.
func (q *Queue[T]) remove(f *flow[T], before *Node[T]) {
	link := &f.head
	if before != nil {
		link = &before.next
	}
	n := *link
	if *link, n.next = n.next, nil; f.tail == n {
		f.tail = before
	}
	if q.weigh(f, n, -1); f.head == nil {
		q.close(f)
	}
}

// weigh counts a node in, with a sign of 1, or out.
func (q *Queue[T]) weigh(f *flow[T], n *Node[T], sign int) {
	if n.Pinned {
		return
	}
	ring := &q.rings[f.level]
	if f.held += sign * max(n.Cost, 1); f.held > ring.heaviest.held {
		ring.heaviest = f
	}
	if ring.evictable += sign; ring.evictable == 0 {
		q.evictable &^= 1 << f.level
	} else {
		q.evictable |= 1 << f.level
	}
}

// Senders are numbered in sequence, so they need no mixing.
func (q *Queue[T]) bucket(sender uint32, level uint8) **flow[T] {
	return &q.buckets[(sender+uint32(level)*7)&uint32(len(q.buckets)-1)]
}

func (q *Queue[T]) find(sender uint32, level uint8) *flow[T] {
	if q.occupied&(1<<level) == 0 {
		return nil
	}
	f := *q.bucket(sender, level)
	for f != nil && (f.sender != sender || f.level != level) {
		f = f.chain
	}
	return f
}

// open adds an empty flow, whose turn comes last.
func (q *Queue[T]) open(sender uint32, level uint8) *flow[T] {
	if q.flows++; q.flows > len(q.buckets) {
		q.grow()
	}
	f := q.spare
	if f == nil {
		f = new(flow[T])
	}
	bucket := q.bucket(sender, level)
	q.spare, f.chain, *bucket = f.chain, *bucket, f
	f.sender, f.level, f.credit = sender, level, q.Quantum
	if ring := &q.rings[level]; ring.turn == nil {
		f.prev, f.next, ring.turn, ring.heaviest = f, f, f, f
		q.occupied |= 1 << level
	} else {
		f.prev, f.next = ring.turn.prev, ring.turn
		f.prev.next, f.next.prev = f, f
	}
	return f
}

func (q *Queue[T]) close(f *flow[T]) {
	ring, following := &q.rings[f.level], f.next
	if following == f {
		following = nil
		q.occupied &^= 1 << f.level
	}
	if ring.turn == f {
		ring.turn = following
	}
	if ring.heaviest == f {
		ring.heaviest = following
	}
	f.prev.next, f.next.prev = f.next, f.prev
	link := q.bucket(f.sender, f.level)
	for *link != f {
		link = &(*link).chain
	}
	*link, f.chain, q.spare = f.chain, q.spare, f
	q.flows--
}

func (q *Queue[T]) grow() {
	old := q.buckets
	q.buckets = make([]*flow[T], max(2*len(old), 4))
	for _, f := range old {
		for f != nil {
			bucket, following := q.bucket(f.sender, f.level), f.chain
			f.chain, *bucket = *bucket, f
			f = following
		}
	}
}
