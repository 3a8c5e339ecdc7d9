package levels

import (
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
)

func TestInboxKeepsEachProducersOrder(t *testing.T) {
	const producers, each = 16, 5000
	var (
		inbox  Inbox[[2]int]
		firsts atomic.Int64
		group  sync.WaitGroup
	)
	for producer := range producers {
		group.Go(func() {
			for n := range each {
				if inbox.Push(&Node[[2]int]{Value: [2]int{producer, n}}) {
					firsts.Add(1)
				}
			}
		})
	}
	var next [producers]int
	var batches int64
	for total := 0; total < producers*each; runtime.Gosched() {
		before := total
		for n := range inbox.Drain {
			producer, number := n.Value[0], n.Value[1]
			if number != next[producer] {
				t.Errorf("producer %d: got %d, want %d", producer, number, next[producer])
			}
			next[producer] = number + 1
			total++
		}
		if total > before {
			batches++
		}
	}
	group.Wait()
	// Only the first push of a batch wakes the consumer, so none may be missed.
	if firsts.Load() != batches {
		t.Errorf("%d pushes were first, in %d batches", firsts.Load(), batches)
	}
}

func TestQueueMatchesASortedSlice(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var queue Queue[int]
	var model []*Node[int]
	for step := range 20000 {
		var most, least *Node[int]
		var occupied uint32
		for _, n := range model {
			if most == nil || n.Level < most.Level {
				most = n
			}
			if least == nil || n.Level > least.Level {
				least = n
			}
			occupied |= 1 << n.Level
		}
		if queue.MostUrgent() != most || queue.LeastUrgent() != least || queue.Occupied() != occupied {
			t.Fatalf("step %d: got %v, %v, %b; want %v, %v, %b", step, queue.MostUrgent(), queue.LeastUrgent(), queue.Occupied(), most, least, occupied)
		}
		switch choice := random.IntN(100); {
		case choice < 55 || most == nil:
			n := &Node[int]{Value: step, Level: uint8(random.IntN(Count))}
			queue.Push(n)
			model = append(model, n)
		case choice < 98:
			n := []*Node[int]{most, least}[choice%2]
			queue.Remove(n)
			model = slices.DeleteFunc(model, func(m *Node[int]) bool { return m == n })
		default:
			queue.Filter(func(v int) bool { return v%3 != 0 })
			model = slices.DeleteFunc(model, func(m *Node[int]) bool { return m.Value%3 == 0 })
		}
	}
}
