// Package cache is a bounded map with expiry. Reading takes no lock and does
// not allocate, so it can be done for every message.
package cache

import (
	"container/list"
	"hash/maphash"
	"math/bits"
	"sync"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/internal/fold"
)

// Key names an entry. Its names are copied when the entry is stored.
type Key struct {
	Kind   uint8
	NoCase bool // Name is a host or realm
	Number uint32
	Name   []byte
	// For a key of more parts.
	Extra  uint64
	Within []byte // a host or realm
}

// Cache holds at most a given number of entries and bytes. The oldest entries
// leave first, except that one in use gets a second chance.
type Cache[V any] struct {
	// Removed, if set before the first Put, hears of each entry that leaves or is
	// replaced, and whether that was for lack of room. It must not use the cache.
	Removed func(value V, pushedOut bool)

	maxEntries, maxBytes int
	group                *Group
	seed                 maphash.Seed
	epoch                time.Time
	buckets              atomic.Pointer[[]atomic.Pointer[entry[V]]] // nil while empty

	mu     sync.Mutex // for writers
	order  list.List  // of *entry[V], oldest first
	bytes  atomic.Int64
	latest time.Duration // of the last Put, since the epoch
}

type entry[V any] struct {
	key     Key
	hash    uint64
	value   V
	size    int
	expires atomic.Int64 // since the epoch
	used    atomic.Bool
	next    atomic.Pointer[entry[V]]
	place   *list.Element
}

// entryOverhead is roughly what an entry costs beside its key and value.
const entryOverhead = 224

// New returns an empty cache with these bounds.
func New[V any](maxEntries, maxBytes int) *Cache[V] {
	return &Cache[V]{maxEntries: maxEntries, maxBytes: maxBytes, seed: maphash.MakeSeed(), epoch: time.Now()}
}

// Empty reports, cheaply, that there is nothing to look for.
func (c *Cache[V]) Empty() bool { return c.buckets.Load() == nil }

// Get returns the value under key, unless it has expired by now.
func (c *Cache[V]) Get(key Key, now time.Time) (value V, ok bool) {
	return c.GetAndKeep(key, now, 0)
}

// GetAndKeep is Get for an entry that expires when idle: it now lasts for idle more.
func (c *Cache[V]) GetAndKeep(key Key, now time.Time, idle time.Duration) (value V, ok bool) {
	if c.Empty() {
		return value, false
	}
	e := c.find(key, c.hash(key))
	if e == nil {
		return value, false
	}
	at := now.Sub(c.epoch)
	if e.expires.Load() <= int64(at) {
		return value, false
	}
	if idle > 0 {
		e.expires.Store(int64(at + idle))
		e.used.Store(true)
	}
	return e.value, true
}

// Put stores a value that holds size bytes, until ttl after now.
func (c *Cache[V]) Put(key Key, value V, size int, now time.Time, ttl time.Duration) {
	at := now.Sub(c.epoch)
	e := &entry[V]{hash: c.hash(key), value: value, size: size + len(key.Name) + len(key.Within) + entryOverhead}
	e.key = Key{key.Kind, key.NoCase, key.Number, append([]byte(nil), key.Name...), key.Extra, append([]byte(nil), key.Within...)}
	e.expires.Store(int64(at + ttl))

	defer c.group.trim()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.Empty() {
		c.buckets.Store(new(make([]atomic.Pointer[entry[V]], 1<<bits.Len(uint(c.maxEntries-1)))))
	}
	old := c.find(key, e.hash)
	link := c.bucket(e.hash)
	if old != nil { // just behind it, so that a reader finds one or the other
		link = &old.next
	}
	e.next.Store(link.Load())
	link.Store(e)
	if old != nil {
		c.remove(old, false)
	}
	c.bytes.Add(int64(e.size))
	c.latest = at
	c.shrinkTo(c.maxEntries-1, int64(c.maxBytes), at)
	e.place = c.order.PushBack(e)
}

// Delete removes the entry under key, if there is one.
func (c *Cache[V]) Delete(key Key) {
	hash := c.hash(key)
	if c.Empty() || c.find(key, hash) == nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if e := c.find(key, hash); e != nil {
		c.remove(e, false)
	}
}

// DeleteFunc removes each entry whose value is unwanted. That must not use the cache.
func (c *Cache[V]) DeleteFunc(unwanted func(V) bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for place := c.order.Front(); place != nil; {
		e := place.Value.(*entry[V])
		if place = place.Next(); unwanted(e.value) {
			c.remove(e, false)
		}
	}
}

// Demote makes the entry under key the first to leave, and at the latest ttl after now.
func (c *Cache[V]) Demote(key Key, now time.Time, ttl time.Duration) {
	if c.Empty() {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if e := c.find(key, c.hash(key)); e != nil {
		e.expires.Store(int64(now.Sub(c.epoch) + ttl))
		e.used.Store(false)
		c.order.MoveToFront(e.place)
	}
}

// HasRoom reports whether this entry would push out no other.
func (c *Cache[V]) HasRoom(key Key, size int) bool {
	bytes := int64(size + len(key.Name) + len(key.Within) + entryOverhead)
	return c.Len() < c.maxEntries && c.held()+bytes <= int64(c.maxBytes) && c.group.hasRoom(c, bytes)
}

// Len returns the number of entries, counting expired ones that have yet to leave.
func (c *Cache[V]) Len() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.order.Len()
}

func (c *Cache[V]) shrinkTo(entries int, bytes int64, at time.Duration) {
	for chances := c.order.Len(); c.order.Len() > 0; {
		oldest := c.order.Front().Value.(*entry[V])
		switch {
		case oldest.expires.Load() <= int64(at):
			c.remove(oldest, false)
		case c.order.Len() <= entries && c.held() <= bytes:
			return
		case chances > 0 && oldest.used.Swap(false):
			chances--
			c.order.MoveToBack(oldest.place)
		default:
			c.remove(oldest, true)
		}
	}
}

// remove leaves e's own link alone, for a reader that stands on it.
func (c *Cache[V]) remove(e *entry[V], pushedOut bool) {
	link := c.bucket(e.hash)
	for link.Load() != e {
		link = &link.Load().next
	}
	link.Store(e.next.Load())
	c.order.Remove(e.place)
	c.bytes.Add(-int64(e.size))
	if c.Removed != nil {
		c.Removed(e.value, pushedOut)
	}
}

func (c *Cache[V]) bucket(hash uint64) *atomic.Pointer[entry[V]] {
	buckets := *c.buckets.Load()
	return &buckets[hash&uint64(len(buckets)-1)]
}

func (c *Cache[V]) find(key Key, hash uint64) *entry[V] {
	for e := c.bucket(hash).Load(); e != nil; e = e.next.Load() {
		if e.hash == hash && e.key.Kind == key.Kind && e.key.Number == key.Number && e.key.Extra == key.Extra && fold.Equal(e.key.Within, key.Within) &&
			(string(e.key.Name) == string(key.Name) || key.NoCase && fold.Equal(e.key.Name, key.Name)) {
			return e
		}
	}
	return nil
}

func (c *Cache[V]) hash(key Key) uint64 {
	sum := uint64(key.Number) ^ uint64(key.Kind)<<32
	if key.NoCase {
		sum ^= c.hashNoCase(key.Name)
	} else {
		sum ^= maphash.Bytes(c.seed, key.Name)
	}
	if len(key.Within) > 0 || key.Extra != 0 {
		sum ^= bits.RotateLeft64(c.hashNoCase(key.Within), 1) ^ maphash.Comparable(c.seed, key.Extra)
	}
	high, low := bits.Mul64(sum, 0x9e3779b97f4a7c15)
	return high ^ low
}

func (c *Cache[V]) hashNoCase(name []byte) uint64 {
	var lowered [fold.MaxName]byte
	return maphash.Bytes(c.seed, fold.Append(lowered[:0], name[:min(len(name), fold.MaxName)]))
}
