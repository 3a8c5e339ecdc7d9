// Package find discovers the peers of realms (RFC 6733 section 5.2), and holds
// the requests that wait for a lookup or a dial.
//
// This file serves requests. A realm (realm.go) asks the resolvers (lookup.go),
// turns their targets into a route (finding.go, alias.go) and keeps its peers
// connected (connect.go).
package find

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/internal/cache"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/internal/refusal"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

const (
	failureMemory    = 5 * time.Second
	lookupsPerSecond = 100 // for realms that are not known, and as many at once
)

// Config is diamwire.Discovery, which describes its fields.
type Config struct {
	Resolvers      []Resolver // Resolver, and then Fallbacks
	Realms         []string
	Relay          bool
	AllowClearText bool
	Peer           neighbour.Settings
}

// Peers is where discovered peers are added.
type Peers interface {
	neighbour.Directory
	// Check finds the faults in a peer's settings.
	Check(field string, settings *neighbour.Settings) (transport.URI, error)
	// Dial adds a peer, or keeps one that was added so, for life more.
	Dial(settings neighbour.Settings, certificateNames []string, life time.Duration) *neighbour.Neighbour
	// Redial has a new peer take a dialled one's place. It reports false if that one has gone.
	Redial(old *neighbour.Neighbour, settings neighbour.Settings, certificateNames []string) bool
	// Hurry says that requests wait for a host, until done is called.
	Hurry(host string) (done func())
	// KeepWhile has a dialled peer outlast its life for as long as its host is wanted.
	// When a peer of any other kind is removed, its host is dialled if it has a way.
	KeepWhile(wanted func(host string) bool, way func(host string) (settings neighbour.Settings, certificateNames []string, listed bool))
	All() []*neighbour.Neighbour
	// Nudge has WaitUntil test again.
	Nudge()
	// WaitUntil tests ready after each change in any peer's state.
	WaitUntil(ctx context.Context, ready func() bool) error
}

// Finder is safe for concurrent use, and nil where discovery is off. It keeps a
// route of type R for each realm, which it only makes and hands out.
type Finder[R any] struct {
	local    *local.Node
	config   Config
	peers    Peers
	waiting  *Waiting
	newRoute func(route.Route, []neighbour.Tier) *R

	found  *cache.Cache[*realm[R]]
	failed *cache.Cache[struct{}] // apart, so that made-up realms cannot push out real ones

	lookups, failedLookups atomic.Uint64

	mu       sync.Mutex
	second   time.Time
	begun    int                                 // first lookups in that second
	running  int                                 // first lookups under way
	realms   int                                 // that are being looked up or kept fresh
	listings map[string]map[*finding[R]]struct{} // that have a host, which is in lower case
}

// New returns nil if config has no resolver.
func New[R any](node *local.Node, config Config, peers Peers, waiting *Waiting, newRoute func(route.Route, []neighbour.Tier) *R) *Finder[R] {
	if len(config.Resolvers) == 0 {
		return nil
	}
	d := &Finder[R]{
		local: node, config: config, peers: peers, waiting: waiting, newRoute: newRoute,
		found:    cache.New[*realm[R]](node.CacheEntries, node.CacheBytes).In(node.Caches),
		failed:   cache.New[struct{}](node.CacheEntries, node.CacheBytes).In(node.Caches),
		listings: make(map[string]map[*finding[R]]struct{}),
	}
	peers.KeepWhile(d.isListed, d.wayOf)
	return d
}

func realmKeyOf(req *wire.Message) cache.Key {
	return cache.Key{NoCase: true, Number: req.Application(), Name: req.DestinationRealm()}
}

func (k Key) realmKey() cache.Key {
	return cache.Key{NoCase: true, Number: k.Application, Name: []byte(k.Realm)}
}

// Lookups returns how many there have been, and how many of them failed.
func (d *Finder[R]) Lookups() (all, failed uint64) {
	if d == nil {
		return 0, 0
	}
	return d.lookups.Load(), d.failedLookups.Load()
}

// Relays reports whether it serves other nodes' requests.
func (d *Finder[R]) Relays() bool { return d != nil && d.config.Relay }

// Covers reports whether a request's realm may be looked up.
func (d *Finder[R]) Covers(req *wire.Message) bool {
	return fold.Match(d.config.Realms, req.DestinationRealm())
}

// MayFind reports whether a lookup could find a peer for a request that it covers.
func (d *Finder[R]) MayFind(req *wire.Message) bool {
	if !fold.Valid(req.DestinationRealm()) {
		return false
	}
	_, failed := d.failed.Get(realmKeyOf(req), time.Now())
	return !failed
}

// Route returns the route that was found for a request's realm, or nil. Asking keeps it fresh.
func (d *Finder[R]) Route(req *wire.Message) *R {
	if f := d.use(req); f != nil {
		return f.route
	}
	return nil
}

func (d *Finder[R]) use(req *wire.Message) *finding[R] {
	r, known := d.found.Get(realmKeyOf(req), time.Now())
	if !known {
		return nil
	}
	if !r.used.Load() {
		r.used.Store(true)
	}
	return r.finding.Load()
}

// Serves reports whether a peer that was found for a request's realm is up.
func (d *Finder[R]) Serves(req *wire.Message) bool {
	f := d.use(req)
	return f != nil && d.anyServes(f, f.tiers)
}

// AwaitRealm holds a request while its realm is looked up, or while its peers
// connect. After an error it is still the caller's.
func (d *Finder[R]) AwaitRealm(waiter Waiter, req *wire.Message) error {
	key := Key{Realm: fold.Lower(req.DestinationRealm()), Application: req.Application()}
	if d.current(key) == nil && !d.waiting.has(key) && !d.mayLookUp() {
		return refusal.ErrTooManyLookups
	}
	return d.waiting.Await(waiter, key, func(ctx context.Context) { d.discover(ctx, key) })
}

// ComingHost returns a request's Destination-Host if that was found in its realm
// and is about to have a link, and otherwise "".
func (d *Finder[R]) ComingHost(req *wire.Message) string {
	if f := d.use(req); f != nil {
		for _, ways := range f.hosts {
			if host := ways[0].Host; fold.Equal(host, req.DestinationHost()) && d.isComing(host) {
				return host
			}
		}
	}
	return ""
}

// AwaitHost holds a request for such a host. After an error it is still the caller's.
func (d *Finder[R]) AwaitHost(waiter Waiter, host string) error {
	return d.waiting.Await(waiter, Key{Host: host}, func(ctx context.Context) {
		defer d.peers.Hurry(host)()
		_ = d.peers.WaitUntil(ctx, func() bool { return !d.isComing(host) })
	})
}

func (d *Finder[R]) mayLookUp() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if now := time.Now(); now.Sub(d.second) >= time.Second {
		d.second, d.begun = now, 0
	}
	if d.begun == lookupsPerSecond || d.running >= lookupsPerSecond {
		return false
	}
	d.begun++
	return true
}

// discover returns when a realm has a peer that is up, or is known to have none.
func (d *Finder[R]) discover(ctx context.Context, key Key) {
	r := d.current(key)
	if r != nil && r.reach(ctx) {
		return
	}
	if r == nil || r.finding.Load() == nil { // it may have ended only just now
		if r = d.track(key); r != nil && r.reach(ctx) {
			return
		}
	}
	d.failed.Put(key.realmKey(), struct{}{}, 0, time.Now(), failureMemory)
}
