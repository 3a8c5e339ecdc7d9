package session

// Expiry. Each shard has a heap of when its sessions are due for a look. Use
// does not touch the heap: a session that is found to be in use goes back in.

import (
	"container/heap"
	"math"
	"time"
)

const (
	never    = time.Duration(math.MaxInt64)
	unplaced = -1
)

func later(now, d time.Duration) time.Duration { return now + min(d, never-now) }

// deadline needs the shard's lock.
func (s *Session[T]) deadline() time.Duration {
	if idle := s.table.config.Idle; idle > 0 {
		return min(s.ends, later(time.Duration(s.used.Load()), idle))
	}
	return s.ends
}

// isOver needs the shard's lock.
func (s *Session[T]) isOver(now time.Duration) (Reason, bool) {
	switch {
	case s.hasLostHost() && !s.portable.Load():
		return Restarted, true
	case now >= s.ends:
		return Expired, true
	}
	return Idle, now >= s.deadline()
}

// schedule needs the shard's lock.
func (t *Table[T]) schedule(sh *shard[T], s *Session[T]) {
	switch s.due = s.deadline(); {
	case s.place != unplaced:
		heap.Fix(&sh.due, int(s.place))
	case s.due != never:
		heap.Push(&sh.due, s)
		t.keepSweeping(t.period())
	}
}

// period is how late a session that nobody asks for may end.
func (t *Table[T]) period() time.Duration {
	period := time.Second
	for _, d := range [...]time.Duration{t.config.Idle, t.config.Lifetime} {
		if d > 0 {
			period = min(period, max(d/16, time.Millisecond))
		}
	}
	return period
}

func (t *Table[T]) keepSweeping(after time.Duration) {
	if !t.sweeping.Load() && !t.closed.Load() && t.sweeping.CompareAndSwap(false, true) {
		t.sweeper.Reset(after)
	}
}

// noteRestart only marks the host, so that the sessions which it opens next are spared.
func (t *Table[T]) noteRestart(host string, _ uint32) {
	if t.remotes.restart(host) {
		t.restarted.Store(true)
		t.keepSweeping(0)
	}
}

func (t *Table[T]) sweep() {
	restarted := t.restarted.Swap(false)
	for i := 0; i < len(t.shards) && !t.closed.Load(); i++ {
		for _, s := range t.takeOverdue(&t.shards[i], restarted) {
			s.announce(s.reason)
		}
	}
	t.sweeping.Store(false)
	if t.restarted.Load() || t.anyDue() {
		t.keepSweeping(t.period())
	}
}

type ending[T any] struct {
	*Session[T]
	reason Reason
}

func (t *Table[T]) takeOverdue(sh *shard[T], restarted bool) (over []ending[T]) {
	sh.mu.Lock()
	defer sh.mu.Unlock()
	if restarted {
		for _, s := range sh.byID {
			if s.hasLostHost() && !s.portable.Load() {
				s.leave(sh)
				over = append(over, ending[T]{s, Restarted})
			}
		}
	}
	for now := t.now(); len(sh.due) > 0 && sh.due[0].due <= now; {
		s := sh.due[0]
		if reason, isOver := s.isOver(now); isOver {
			s.leave(sh)
			over = append(over, ending[T]{s, reason})
		} else {
			t.schedule(sh, s)
		}
	}
	return over
}

func (t *Table[T]) anyDue() (found bool) {
	for i := 0; i < len(t.shards) && !found; i++ {
		t.shards[i].mu.Lock()
		found = len(t.shards[i].due) > 0
		t.shards[i].mu.Unlock()
	}
	return found
}

// dueHeap implements [heap.Interface].
type dueHeap[T any] []*Session[T]

func (h *dueHeap[T]) Len() int           { return len(*h) }
func (h *dueHeap[T]) Less(i, j int) bool { return (*h)[i].due < (*h)[j].due }

func (h *dueHeap[T]) Swap(i, j int) {
	all := *h
	all[i], all[j] = all[j], all[i]
	all[i].place, all[j].place = int32(i), int32(j)
}

func (h *dueHeap[T]) Push(x any) {
	s := x.(*Session[T])
	s.place, *h = int32(len(*h)), append(*h, s)
}

func (h *dueHeap[T]) Pop() any {
	last := len(*h) - 1
	s := (*h)[last]
	(*h)[last], *h, s.place = nil, (*h)[:last], unplaced
	return s
}
