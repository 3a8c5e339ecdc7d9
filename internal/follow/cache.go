// Package follow has the state of redirects, to hosts (RFC 6733 section 6.1.8)
// and to realms (RFC 7075): those under way, and the caches of those that worked.
package follow

import (
	"bytes"
	"sync"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/cache"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/ledger"
	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/internal/usages"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// realmMemory is how long a silent host's realm is remembered.
const realmMemory = 24 * time.Hour

// Redirects is safe for concurrent use.
type Redirects struct {
	local         *local.Node
	hosts, realms usages.Cache[*entry]
	realmOf       *cache.Cache[[]byte] // the hosts that have answered a request that was moved to another realm
	detours       sync.Pool            // of *Detour
	followed      atomic.Uint64
}

// An entry is a redirect that worked.
type entry struct {
	to []byte
	by []byte // the host that gave it
	// Of the request that it answered.
	origin, realm, host []byte
}

// New returns empty caches within the node's bounds.
func New(node *local.Node) *Redirects {
	r := &Redirects{local: node, realmOf: cache.New[[]byte](node.CacheEntries, node.CacheBytes).In(node.Caches)}
	r.hosts.Init(usages.OfHosts, node.CacheEntries, node.CacheBytes)
	r.realms.Init(usages.OfRealms, node.CacheEntries, node.CacheBytes)
	r.hosts.In(node.Caches)
	r.realms.In(node.Caches)
	return r
}

// Followed counts the redirects that were followed, from an answer or from a cache.
func (r *Redirects) Followed() uint64 { return r.followed.Load() }

// HasHosts reports, cheaply, whether any redirect to a host has been cached.
func (r *Redirects) HasHosts() bool { return !r.hosts.Empty() }

// HasRealms is the same for realms.
func (r *Redirects) HasRealms() bool { return !r.realms.Empty() }

// DependsOnHop reports whether a request's next peer could bear on what the caches say.
func (r *Redirects) DependsOnHop() bool { return r.hosts.Has(avp.AllHost) || r.realms.Has(avp.AllHost) }

// Move is an entry of a cache that covers a request.
type Move struct {
	*entry
	cache *usages.Cache[*entry]
	usage avp.Usage
	next  []byte // the peer that the request would go to, if it names no host
}

// To returns the host or the realm.
func (m Move) To() []byte { return m.to }

// IsNamedHostsWord reports whether the request's Destination-Host gave the redirect itself.
func (m Move) IsNamedHostsWord(req *wire.Message) bool {
	return len(m.by) > 0 && fold.Equal(req.DestinationHost(), m.by)
}

// Fits reports whether a request may take a move to a host, which may be a relay.
// One that names a host must not end at another, unless a redirect has said so.
func (m Move) Fits(req *wire.Message, relay bool) bool {
	host := req.DestinationHost()
	return len(host) == 0 || fold.Equal(host, m.by) || fold.Equal(host, m.to) || fold.Equal(host, m.host) ||
		relay && fold.Equal(req.DestinationRealm(), m.realm)
}

func (m Move) subject(req *wire.Message) usages.Subject {
	if host := req.DestinationHost(); len(host) > 0 {
		return usages.Of(req, host)
	}
	return usages.Of(req, m.next)
}

// Forget drops a move whose target is out of reach (RFC 6733 section 6.14).
func (m Move) Forget(req *wire.Message) { m.cache.Forget(m.subject(req), m.usage) }

// FindHost looks among some usages for a move of a request whose next peer would be next, if any.
func (r *Redirects) FindHost(req *wire.Message, next []byte, among usages.Set, now time.Time) (Move, bool) {
	return find(&r.hosts, req, next, among, now)
}

// FindRealm is the same for realms.
func (r *Redirects) FindRealm(req *wire.Message, next []byte, among usages.Set, now time.Time) (Move, bool) {
	return find(&r.realms, req, next, among, now)
}

func find(in *usages.Cache[*entry], req *wire.Message, next []byte, among usages.Set, now time.Time) (m Move, ok bool) {
	m.cache, m.next = in, next
	if m.entry, m.usage = in.Find(m.subject(req), among, now); m.entry == nil {
		return m, false
	}
	// A request that travels the other way shares the session, the user and the application.
	host := req.DestinationHost()
	backward := fold.Equal(req.OriginHost(), m.to) || len(host) > 0 && fold.Equal(host, m.origin) ||
		ledger.IsServers(req) && m.usage != avp.AllHost && (!fold.Equal(req.DestinationRealm(), m.realm) || !fold.Equal(host, m.host))
	return m, !backward
}

// RealmOf returns the realm that a host has given in its answers, or nil.
func (r *Redirects) RealmOf(host []byte, now time.Time) []byte {
	realm, _ := r.realmOf.GetAndKeep(cache.Key{NoCase: true, Name: host}, now, realmMemory)
	return realm
}

func (r *Redirects) learnRealm(ans *wire.Message, now time.Time) {
	host, realm := ans.OriginHost(), ans.OriginRealm()
	if !fold.Equal(r.RealmOf(host, now), realm) && fold.Valid(host) && fold.Valid(realm) {
		r.realmOf.Put(cache.Key{NoCase: true, Name: host}, bytes.Clone(realm), len(realm), now, realmMemory)
	}
}

// Remember caches the redirects that a request has followed, now that it has been served with ans.
func (d *Detour) Remember(ans *wire.Message, now time.Time) {
	if d.MovedTo() != nil {
		d.redirects.learnRealm(ans, now)
	}
	for i := range d.turns {
		turn := &d.turns[i]
		if turn.ans != nil {
			d.store(turn, now)
		} else if turn.cached.usage == avp.AllSession && ledger.StageOf(turn.before) == ledger.Ending {
			turn.cached.Forget(turn.before)
		}
	}
}

func (d *Detour) store(t *turn, now time.Time) {
	caching, in := route.CachingOf(t.ans), &d.redirects.hosts
	if t.toRealm {
		in = &d.redirects.realms
	}
	if caching.Usage == avp.DontCache || t.realm == nil && (t.toRealm || caching.Usage != avp.AllHost) ||
		caching.Usage == avp.AllSession && ledger.StageOf(t.before) == ledger.Ending {
		return
	}
	req := t.before
	e := &entry{bytes.Clone(t.target), bytes.Clone(t.ans.OriginHost()), bytes.Clone(req.OriginHost()), bytes.Clone(t.realm), bytes.Clone(req.DestinationHost())}
	const overhead = 128
	size := overhead + len(e.to) + len(e.by) + len(e.origin) + len(e.realm) + len(e.host)
	in.Store(usages.Subject{Req: req, Realm: t.realm, Host: e.by}, caching.Usage, e, size, now, caching.Time)
}
