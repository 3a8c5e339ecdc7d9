package cache

import (
	"sync"
	"testing"
	"time"
)

func key(n int) Key { return Key{Number: uint32(n), Name: []byte("k")} }

// held returns the digits whose keys are in c.
func held(c *Cache[int], now time.Time) (digits string) {
	for n := range 10 {
		if _, ok := c.Get(key(n), now); ok {
			digits += string(rune('0' + n))
		}
	}
	return digits
}

func TestKeys(t *testing.T) {
	c, now := New[int](16, 1<<20), time.Now()
	c.Delete(key(0))
	if _, ok := c.Get(key(0), now); ok || !c.Empty() {
		t.Fatal("a new cache is not empty")
	}
	name := []byte("Name")
	c.Put(Key{Name: name}, 1, 0, now, time.Hour)
	c.Put(Key{Kind: 1, NoCase: true, Name: name}, 2, 0, now, time.Hour)
	c.Put(Key{Number: 1, Name: name}, 3, 0, now, time.Hour)
	c.Put(Key{Number: 1, Name: name}, 4, 0, now, time.Hour)
	clear(name)
	for _, k := range []struct {
		key  Key
		want int
	}{
		{Key{Name: []byte("Name")}, 1},
		{Key{Name: []byte("name")}, 0},
		{Key{Kind: 1, NoCase: true, Name: []byte("nAME")}, 2},
		{Key{Number: 1, Name: []byte("Name")}, 4},
		{Key{Kind: 2, Name: []byte("Name")}, 0},
	} {
		if got, ok := c.Get(k.key, now); got != k.want || ok != (k.want != 0) {
			t.Errorf("%+v holds %d, %v; want %d", k.key, got, ok, k.want)
		}
	}
	if c.Len() != 3 {
		t.Errorf("there are %d entries", c.Len())
	}
}

func TestWhoLeaves(t *testing.T) {
	now := time.Now()
	later := now.Add(time.Minute)
	put := func(c *Cache[int], n, size int) { c.Put(key(n), n, size, now, time.Minute) }
	for _, s := range []struct {
		name string
		do   func(*Cache[int])
		at   time.Time
		want string
	}{
		{"nobody", func(*Cache[int]) {}, later.Add(-1), "012"},
		{"the expired", func(*Cache[int]) {}, later, ""},
		{"the idle", func(c *Cache[int]) { c.GetAndKeep(key(1), later.Add(-1), time.Minute) }, later, "1"},
		{"the deleted", func(c *Cache[int]) { c.Delete(key(1)); c.Delete(key(9)) }, now, "02"},
		{"nobody for a replacement", func(c *Cache[int]) { put(c, 1, 1000) }, now, "012"},
		{"the oldest", func(c *Cache[int]) { put(c, 3, 0) }, now, "123"},
		{"the oldest not in use", func(c *Cache[int]) { c.GetAndKeep(key(0), now, time.Hour); put(c, 3, 0) }, now, "023"},
		{"enough for the bytes", func(c *Cache[int]) { put(c, 3, 2000) }, now, "23"},
	} {
		c := New[int](3, 4000)
		for n := range 3 {
			put(c, n, 1000)
		}
		s.do(c)
		if got := held(c, s.at); got != s.want {
			t.Errorf("%s: %q are held, want %q", s.name, got, s.want)
		}
	}
}

func TestReadersNeverMissAnEntryBeingReplaced(t *testing.T) {
	c, now := New[int](4, 1<<20), time.Now()
	c.Put(key(0), 0, 0, now, time.Hour)
	var all sync.WaitGroup
	for n := range 4 {
		all.Go(func() {
			for i := range 20000 {
				if c.Put(key(n), i, 0, now, time.Hour); n > 0 {
					c.Delete(key(n))
				}
			}
		})
		all.Go(func() {
			for range 100000 {
				if _, ok := c.Get(key(0), now); !ok {
					t.Error("the entry was missed")
					return
				}
			}
		})
	}
	all.Wait()
}
