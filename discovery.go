package diamwire

// This file holds the requests that need discovery. lookup.go keeps what is
// known of each realm fresh, and discovered.go keeps its peers connected.

import (
	"context"
	"sync"
	"time"

	"github.com/diamwire/diamwire/internal/cache"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/transport"
)

// Resolver finds the peers of a realm. Package transport/discover has one for
// DNS; a product can use its own registry.
type Resolver interface {
	// Resolve may block until ctx ends, and is called concurrently.
	Resolve(ctx context.Context, realm string, application uint32) ([]transport.Target, error)
}

// Discovery finds peers for the requests that no configured peer can take
// (RFC 6733 section 5.2). It is off without a Resolver.
type Discovery struct {
	// Resolver is asked for each realm's peers. The node caches what it finds.
	Resolver Resolver
	// Realms are the only realms that are looked up: names, or patterns such as
	// "*.example.net". They are also where a discovered peer's 3011 may lead.
	Realms []string
	// Relay serves other nodes' requests too, and makes the node a relay agent.
	Relay bool
	// AllowClearText lets a node with TLS settings use targets without TLS, which
	// a forged answer could name. A node without them can use no others.
	AllowClearText bool
	// Peer has the settings of each discovered peer, but for Host, Connect and Weight.
	Peer Peer
}

const (
	failureMemory    = 5 * time.Second
	lookupsPerSecond = 100 // for realms that are not known, and as many at once
)

var errTooManyLookups = &refusal{errNoPeer.result, "too many realms are being looked up", ErrOverload}

// discovery is a node's state for it, present only if it is turned on.
type discovery struct {
	found  *cache.Cache[*finding]
	failed *cache.Cache[struct{}] // apart, so that made-up realms cannot push out real ones

	mu      sync.Mutex
	second  time.Time
	begun   int             // first lookups in that second
	running int             // first lookups under way
	realms  int             // that are being looked up or kept fresh
	moving  map[string]move // by host, in lower case
}

func (t *transaction) realmKey() cache.Key {
	return cache.Key{NoCase: true, Number: t.Message.Application(), Name: t.Message.DestinationRealm()}
}

func (k waitKey) realmKey() cache.Key {
	return cache.Key{NoCase: true, Number: k.application, Name: []byte(k.realm)}
}

// mayDiscover reports whether a request is one that discovery serves.
func (t *transaction) mayDiscover() bool {
	config := &t.node.config.Discovery
	return t.node.discovery != nil && t.pinned == nil && len(t.steered) == 0 && (t.from == nil || config.Relay) &&
		fold.Match(config.Realms, t.Message.DestinationRealm())
}

// mayBeFound reports whether discovery could find a peer for a request that has none.
func (t *transaction) mayBeFound() bool {
	if !t.mayDiscover() || !fold.Valid(t.Message.DestinationRealm()) {
		return false
	}
	_, failed := t.node.discovery.failed.Get(t.realmKey(), time.Now())
	return !failed
}

// finding returns what is known of the request's realm, or nil.
func (t *transaction) finding() *finding {
	f, _ := t.node.discovery.found.Get(t.realmKey(), time.Now())
	if f != nil && !f.used.Load() {
		f.used.Store(true)
	}
	return f
}

// awaitDiscovery holds a request that has no peer while its realm is looked up,
// or while its peers connect. If neither can help it returns noRoute.
func (n *Node) awaitDiscovery(t *transaction, noRoute error) error {
	if !t.mayBeFound() {
		return noRoute
	}
	f := t.finding()
	if f != nil && n.anyServes(f, f.tiers) { // it may have come up just now
		t.waited = true
		return n.forwardFound(t)
	}
	key := waitKey{realm: fold.Lower(t.Message.DestinationRealm()), application: t.Message.Application()}
	if f == nil && !n.waiting.has(key) && !n.discovery.mayLookUp() {
		return errTooManyLookups
	}
	return n.await(t, key, func(ctx context.Context) { n.discover(ctx, key) })
}

// forwardFound forwards a request whose realm has been looked up. If it is for
// one of the realm's hosts, it waits for that one and not just for the first.
func (n *Node) forwardFound(t *transaction) error {
	if f := t.finding(); f != nil {
		for _, ways := range f.hosts {
			if host := ways[0].Host; fold.Equal(host, t.Message.DestinationHost()) && n.isComing(host) {
				return n.await(t, waitKey{host: host}, func(ctx context.Context) {
					_ = n.waitUntil(ctx, func() bool { return !n.isComing(host) })
				})
			}
		}
	}
	return n.forward(nil, t)
}

func (d *discovery) mayLookUp() bool {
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
func (n *Node) discover(ctx context.Context, key waitKey) {
	if n.discovery.current(key) == nil {
		n.track(ctx, key)
	}
	if !n.reach(ctx, key) {
		n.discovery.failed.Put(key.realmKey(), struct{}{}, 0, time.Now(), failureMemory)
	}
}
