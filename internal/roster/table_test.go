package roster

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/diamwire/diamwire/internal/neighbour"
)

func TestHostIsFoundThroughoutChanges(t *testing.T) {
	var hosts table
	hosts.init()
	current := &neighbour.Neighbour{Host: "Moving"}
	hosts.add(current)
	var (
		reader sync.WaitGroup
		done   atomic.Bool
	)
	reader.Go(func() {
		for !done.Load() {
			if hosts.all(); hosts.find([]byte("MOVING")) == nil {
				t.Error("it was missed")
				return
			}
		}
	})
	const count = 2000
	for i := range count {
		next := &neighbour.Neighbour{Host: "moving"}
		next.SetAside(true)
		hosts.add(next)
		hosts.add(&neighbour.Neighbour{Host: fmt.Sprint("other", i)})
		next.SetAside(false)
		current.SetAside(true)
		hosts.remove(current)
		current = next
	}
	done.Store(true)
	reader.Wait()
	if len(hosts.all()) != count+1 || hosts.find([]byte("moving")) != current || hosts.find([]byte("absent")) != nil {
		t.Errorf("%d are listed", len(hosts.all()))
	}
	name := []byte("Other7")
	if allocations := testing.AllocsPerRun(100, func() { hosts.find(name); hosts.all() }); allocations != 0 {
		t.Errorf("a lookup allocates %v times", allocations)
	}
}
