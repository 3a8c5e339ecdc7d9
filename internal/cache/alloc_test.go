//go:build !race

package cache

import (
	"testing"
	"time"
)

func TestReadAllocs(t *testing.T) {
	c, now := New[int](16, 1<<20), time.Now()
	present, absent := Key{NoCase: true, Name: []byte("Host.Example")}, key(1)
	c.Put(present, 1, 0, now, time.Hour)
	allocs := testing.AllocsPerRun(100, func() {
		c.GetAndKeep(present, now, time.Hour)
		c.Get(absent, now)
		c.Delete(absent)
	})
	if allocs != 0 {
		t.Errorf("%v allocations", allocs)
	}
}
