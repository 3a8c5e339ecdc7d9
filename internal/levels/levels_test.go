package levels

import (
	"runtime"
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
