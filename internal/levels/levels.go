// Package levels has the intrusive queues behind every backlog: a lock-free
// inbox for many producers, and priority levels for one consumer.
package levels

import (
	"math/bits"
	"sync/atomic"
)

// Count is the number of levels: 16 priorities, one above and one below.
const Count = 18

// Node lives inside the value that it queues, so queueing allocates nothing.
type Node[T any] struct {
	Value T
	Level uint8
	next  *Node[T]
}

// Inbox is a lock-free queue with many producers and one consumer.
// The consumer takes everything at once, which rules out the ABA problem.
type Inbox[T any] struct {
	newest atomic.Pointer[Node[T]]
}

// Push adds n, and reports whether the inbox was empty.
func (in *Inbox[T]) Push(n *Node[T]) (first bool) {
	for {
		newest := in.newest.Load()
		n.next = newest
		if in.newest.CompareAndSwap(newest, n) {
			return newest == nil
		}
	}
}

// Drain yields and removes everything, oldest first. It must run to the end.
func (in *Inbox[T]) Drain(yield func(*Node[T]) bool) {
	var oldest *Node[T]
	for n := in.newest.Swap(nil); n != nil; {
		n.next, oldest, n = oldest, n, n.next
	}
	for oldest != nil {
		n := oldest
		oldest = n.next
		yield(n)
	}
}

// Queue is first in, first out within each level. Level 0 is the most urgent.
// It is for one goroutine at a time.
type Queue[T any] struct {
	occupied uint32
	lists    [Count]struct{ head, tail *Node[T] }
}

// Occupied has bit i set if level i holds anything.
func (q *Queue[T]) Occupied() uint32 { return q.occupied }

// Push adds n to the end of its level.
func (q *Queue[T]) Push(n *Node[T]) {
	list := &q.lists[n.Level]
	n.next = nil
	if list.head == nil {
		list.head = n
		q.occupied |= 1 << n.Level
	} else {
		list.tail.next = n
	}
	list.tail = n
}

// MostUrgent returns the oldest node of the most urgent level, or nil.
func (q *Queue[T]) MostUrgent() *Node[T] {
	if q.occupied == 0 {
		return nil
	}
	return q.lists[bits.TrailingZeros32(q.occupied)].head
}

// LeastUrgent returns the oldest node of the least urgent level, or nil.
func (q *Queue[T]) LeastUrgent() *Node[T] {
	if q.occupied == 0 {
		return nil
	}
	return q.lists[bits.Len32(q.occupied)-1].head
}

// Remove takes out n, which must be the oldest of its level.
func (q *Queue[T]) Remove(n *Node[T]) {
	list := &q.lists[n.Level]
	if list.head, n.next = n.next, nil; list.head == nil {
		list.tail = nil
		q.occupied &^= 1 << n.Level
	}
}

// Filter takes out every value, in order, and puts back those that keep accepts.
func (q *Queue[T]) Filter(keep func(T) bool) {
	old := *q
	*q = Queue[T]{}
	for n := old.MostUrgent(); n != nil; n = old.MostUrgent() {
		old.Remove(n)
		if keep(n.Value) {
			q.Push(n)
		}
	}
}
