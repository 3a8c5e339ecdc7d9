package levels

import (
	"math/rand/v2"
	"slices"
	"testing"
)

// A model is a queue's nodes in the order that they came.
type model []*Node[int]

func (m *model) remove(n *Node[int]) {
	*m = slices.DeleteFunc(*m, func(o *Node[int]) bool { return o == n })
}

// first returns the oldest of a sender's nodes in a level.
func (m model) first(like *Node[int], pinnedToo bool) *Node[int] {
	return m[slices.IndexFunc(m, func(n *Node[int]) bool {
		return n.Sender == like.Sender && n.Level == like.Level && (pinnedToo || !n.Pinned)
	})]
}

// survey returns the most urgent level, the evictable ones, and what each sender holds in the last of those.
func (m model) survey() (most uint8, evictable uint32, held map[uint32]int) {
	most, held = Count, make(map[uint32]int)
	for _, n := range m {
		if most = min(most, n.Level); !n.Pinned {
			evictable |= 1 << n.Level
		}
	}
	for _, n := range m {
		if evictable>>n.Level == 1 && !n.Pinned {
			held[n.Sender] += n.Cost
		}
	}
	return most, evictable, held
}

func TestQueueMatchesASortedSlice(t *testing.T) {
	for _, senders := range []int{1, 3, sample} {
		random := rand.New(rand.NewPCG(1, 2))
		queue := Queue[int]{Quantum: 50}
		var all model
		for step := range 8000 {
			most, evictable, held := all.survey()
			next, victim := queue.Next(), queue.Victim()
			if queue.Evictable() != evictable || queue.IsEmpty() != (len(all) == 0) || (next == nil) != (len(all) == 0) || (victim == nil) != (evictable == 0) {
				t.Fatalf("step %d: got %v, %v, %b; want %b of %d nodes", step, next, victim, queue.Evictable(), evictable, len(all))
			}
			if next != nil && (next.Level != most || next != all.first(next, true)) {
				t.Fatalf("step %d: %+v is not the oldest of a sender in level %d", step, next, most)
			}
			for _, other := range held {
				if evictable>>victim.Level != 1 || victim != all.first(victim, false) || other > held[victim.Sender] {
					t.Fatalf("step %d: the victim is %+v, where the senders hold %v", step, victim, held)
				}
			}
			switch choice := random.IntN(100); {
			case choice < 55 || victim == nil:
				n := &Node[int]{Value: step, Level: uint8(random.IntN(Count)), Sender: uint32(random.IntN(senders)), Cost: 1 + random.IntN(100), Pinned: choice%5 == 0}
				queue.Push(n)
				all = append(all, n)
			case choice < 76:
				queue.Take(next)
				all.remove(next)
			case choice < 98:
				queue.Evict(victim)
				all.remove(victim)
			default:
				queue.Filter(func(v int) bool { return v%3 != 0 })
				all = slices.DeleteFunc(all, func(n *Node[int]) bool { return n.Value%3 == 0 })
			}
		}
	}
}

func TestSendersGetEqualSharesWhateverTheirNodesCost(t *testing.T) {
	queue := Queue[int]{Quantum: 1000}
	for sender, cost := range []int{10, 300, 5000} {
		for range 1_000_000 / cost {
			queue.Push(&Node[int]{Sender: uint32(sender), Cost: cost})
		}
	}
	var shares [3]int
	for shares[0]+shares[1]+shares[2] < 900_000 {
		n := queue.Next()
		queue.Take(n)
		shares[n.Sender] += n.Cost
	}
	if slices.Max(shares[:])-slices.Min(shares[:]) > 6000 {
		t.Errorf("the shares are %v", shares)
	}
}

func TestDisplace(t *testing.T) {
	for name, c := range map[string]struct {
		sender    uint32
		level     uint8
		displaces bool
	}{
		"more urgent":         {1, 4, true},
		"less urgent":         {3, 6, false},
		"the heaviest itself": {1, 5, false},
		"nearly as heavy":     {2, 5, false},
		"a newcomer":          {3, 5, true},
	} {
		var queue Queue[int]
		for i, sender := range []uint32{2, 1, 1, 2, 1} {
			queue.Push(&Node[int]{Value: i, Sender: sender, Level: 5, Cost: 1})
		}
		if got := queue.Displace(&Node[int]{Sender: c.sender, Level: c.level, Cost: 1}); (got != nil) != c.displaces || got != nil && got.Value != 1 {
			t.Errorf("%s: displaced %+v", name, got)
		}
	}
}

func TestQueueAllocatesNothingOnceWarm(t *testing.T) {
	var queue Queue[int]
	nodes, sender := make([]Node[int], 100), uint32(0)
	if allocs := testing.AllocsPerRun(100, func() {
		for i := range nodes {
			sender++
			nodes[i].Sender = sender
			queue.Push(&nodes[i])
		}
		for !queue.IsEmpty() {
			queue.Take(queue.Next())
		}
	}); allocs != 0 {
		t.Errorf("%v allocations", allocs)
	}
}
