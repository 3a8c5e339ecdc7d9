package cache

import "sync"

// Group bounds several caches together. When it is full the largest gives way, so
// that filling one cannot empty another. A nil Group bounds nothing.
type Group struct {
	maxBytes int64

	mu      sync.Mutex // taken before any member's
	members []member
}

type member interface {
	held() int64
	dropOldest()
}

// NewGroup returns one that has no caches yet.
func NewGroup(maxBytes int) *Group { return &Group{maxBytes: int64(maxBytes)} }

// In makes an unused cache a member of g, and returns it.
func (c *Cache[V]) In(g *Group) *Cache[V] {
	if c.group = g; g != nil {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.members = append(g.members, c)
	}
	return c
}

func (c *Cache[V]) held() int64 { return c.bytes.Load() }

func (c *Cache[V]) dropOldest() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.shrinkTo(c.maxEntries, c.bytes.Load()-1, c.latest)
}

// weigh returns what the members hold, and the one that holds the most.
func (g *Group) weigh() (total int64, largest member) {
	for _, m := range g.members {
		if total += m.held(); largest == nil || m.held() > largest.held() {
			largest = m
		}
	}
	return total, largest
}

// trim brings it within its bound.
func (g *Group) trim() {
	if g == nil {
		return
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	for total, largest := g.weigh(); total > g.maxBytes; total, largest = g.weigh() {
		largest.dropOldest()
	}
}

// hasRoom reports whether m could hold so many bytes more, and lose no entry for it.
func (g *Group) hasRoom(m member, bytes int64) bool {
	if g == nil {
		return true
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	total, largest := g.weigh()
	return total+bytes <= g.maxBytes || m.held()+bytes < largest.held()
}
