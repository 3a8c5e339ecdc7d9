// Package usages is a cache whose entries cover what a Redirect-Host-Usage says
// (RFC 6733 section 6.13). Finding takes no lock and allocates nothing.
package usages

import (
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/cache"
	"github.com/diamwire/diamwire/wire"
)

// Kind is what a cache's redirects lead to.
type Kind uint8

// The kinds. A move to a realm holds only for the realm that was redirected (RFC 7075 section 3.2.2).
const (
	OfHosts Kind = iota
	OfRealms
)

// Set has a bit for each usage.
type Set uint32

// Any has them all.
const Any = ^Set(0)

// Subject is a request, and where it would go without a redirect.
type Subject struct {
	Req         *wire.Message
	Realm, Host []byte
}

// Of returns the subject of a request for its Destination-Realm.
func Of(req *wire.Message, host []byte) Subject { return Subject{req, req.DestinationRealm(), host} }

// Cache is safe for concurrent use after Init.
type Cache[V any] struct {
	kind    Kind
	entries *cache.Cache[V]
	stored  atomic.Uint32 // a Set
}

// Init sets its bounds.
func (c *Cache[V]) Init(kind Kind, maxEntries, maxBytes int) {
	c.kind, c.entries = kind, cache.New[V](maxEntries, maxBytes)
}

// In makes it a member of g, before its first use.
func (c *Cache[V]) In(g *cache.Group) { c.entries.In(g) }

// Empty reports, cheaply, that nothing has been stored.
func (c *Cache[V]) Empty() bool { return c.stored.Load() == 0 }

// Has reports, cheaply, whether anything has been stored with a usage.
func (c *Cache[V]) Has(usage avp.Usage) bool { return c.stored.Load()&(1<<usage) != 0 }

// Store keeps a value of size bytes for ttl.
func (c *Cache[V]) Store(s Subject, usage avp.Usage, value V, size int, now time.Time, ttl time.Duration) {
	if key, ok := c.key(s, usage); ok && ttl > 0 {
		c.entries.Put(key, value, size, now, ttl)
		c.stored.Or(1 << usage)
	}
}

// Find returns the entry that has precedence among these usages, or [avp.DontCache].
func (c *Cache[V]) Find(s Subject, among Set, now time.Time) (value V, usage avp.Usage) {
	among &= Set(c.stored.Load())
	for _, usage := range [...]avp.Usage{avp.AllSession, avp.AllUser, avp.RealmAndApplication, avp.AllRealm, avp.AllApplication, avp.AllHost} {
		if among&(1<<usage) == 0 {
			continue
		}
		if key, ok := c.key(s, usage); ok {
			if value, ok := c.entries.Get(key, now); ok {
				return value, usage
			}
		}
	}
	return value, avp.DontCache
}

// Forget removes an entry.
func (c *Cache[V]) Forget(s Subject, usage avp.Usage) {
	if key, ok := c.key(s, usage); ok {
		c.entries.Delete(key)
	}
}

func (c *Cache[V]) key(s Subject, usage avp.Usage) (key cache.Key, ok bool) {
	if key.Kind = uint8(usage); c.kind == OfRealms && usage != avp.AllRealm && usage != avp.RealmAndApplication {
		key.Within = s.Realm
	}
	switch usage {
	case avp.AllSession:
		key.Name = s.Req.SessionID()
	case avp.AllUser:
		key.Name = s.Req.Find(avp.UserName.ID()).Data()
	case avp.RealmAndApplication:
		key.Name, key.NoCase, key.Number = s.Realm, true, s.Req.Application()
	case avp.AllRealm:
		key.Name, key.NoCase = s.Realm, true
	case avp.AllApplication:
		key.Number = s.Req.Application()
		return key, true
	case avp.AllHost:
		key.Name, key.NoCase = s.Host, true
	}
	return key, len(key.Name) > 0
}
