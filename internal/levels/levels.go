// Package levels has the intrusive queues behind every backlog: a lock-free
// inbox for many producers, and priority levels with turns for one consumer.
package levels

import "sync/atomic"

// Count is the number of levels: 16 priorities, one above and one below.
const Count = 18

// Node lives inside the value that it queues, so queueing allocates nothing.
type Node[T any] struct {
	Value T
	// The rest must not change while it is in a [Queue].
	Level  uint8 // 0 is the most urgent
	Pinned bool  // it is never a victim
	Sender uint32
	Cost   int
	next   *Node[T]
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
