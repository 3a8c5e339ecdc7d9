package diamwire

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/cache"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/route"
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
	leastTTL         = time.Second
	greatestTTL      = 24 * time.Hour
	maxTargets       = 8   // for one realm and application
	lookupsPerSecond = 100 // for realms that are not known, and as many at once
	// preferredHeadStart is how long the best targets have before a lesser one will do.
	preferredHeadStart = time.Second
)

var errTooManyLookups = &refusal{errNoPeer.result, "too many realms are being looked up", ErrOverload}

// discovery is a node's state for it, present only if it is turned on.
type discovery struct {
	found  *cache.Cache[*finding]
	failed *cache.Cache[struct{}] // apart, so that made-up realms cannot push out real ones

	lookups, maintained atomic.Int32
	mu                  sync.Mutex
	second              time.Time
	begun               int // lookups in that second
}

// A finding is the route that one lookup gave.
type finding struct {
	routeEntry
	ttl   time.Duration
	used  atomic.Bool
	ready chan struct{} // closed once its peers have had their chance to connect
}

func realmKey(realm []byte, application uint32) cache.Key {
	return cache.Key{NoCase: true, Number: application, Name: realm}
}

// mayDiscover reports whether a request is one that discovery serves.
func (t *transaction) mayDiscover() bool {
	config := &t.node.config.Discovery
	return t.node.discovery != nil && t.pinned == nil && len(t.steered) == 0 && (t.from == nil || config.Relay) &&
		fold.Match(config.Realms, t.Message.DestinationRealm())
}

// finding returns what is known of the request's realm, or nil.
func (t *transaction) finding() *finding {
	f, _ := t.node.discovery.found.Get(realmKey(t.Message.DestinationRealm(), t.Message.Application()), time.Now())
	if f != nil && !f.used.Load() {
		f.used.Store(true)
	}
	return f
}

// awaitDiscovery holds a request that has no peer while its realm is looked up,
// or while its peers connect. If neither can help it returns noRoute.
func (n *Node) awaitDiscovery(t *transaction, noRoute error) error {
	d, realm, application := n.discovery, t.Message.DestinationRealm(), t.Message.Application()
	if _, failed := d.failed.Get(realmKey(realm, application), time.Now()); failed || !fold.Valid(realm) {
		return noRoute
	}
	if f := t.finding(); f != nil && !n.mayComeUp(f) {
		return noRoute
	}
	key := waitKey{realm: fold.Lower(realm), application: application}
	if !n.waiting.has(key) && !d.mayLookUp() {
		return errTooManyLookups
	}
	return n.await(t, key, func(ctx context.Context) { n.discover(ctx, key) })
}

func (d *discovery) mayLookUp() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if now := time.Now(); now.Sub(d.second) >= time.Second {
		d.second, d.begun = now, 0
	}
	d.begun++
	return d.begun <= lookupsPerSecond && d.lookups.Load() < lookupsPerSecond
}

// discover returns when a realm has a peer that is up, or is known to have none.
func (n *Node) discover(ctx context.Context, key waitKey) {
	d, cacheKey := n.discovery, realmKey([]byte(key.realm), key.application)
	f, known := d.found.Get(cacheKey, time.Now())
	if !known {
		var err error
		d.lookups.Add(1)
		f, err = n.lookUp(ctx, key)
		d.lookups.Add(-1)
		if err != nil {
			d.failed.Put(cacheKey, struct{}{}, 0, time.Now(), failureMemory)
			return
		}
		d.maintained.Add(1)
		n.goroutines.Go(func() { n.maintain(key, f) })
	}
	select {
	case <-f.ready:
	case <-ctx.Done():
	}
	best, cancel := context.WithTimeout(ctx, preferredHeadStart)
	defer cancel()
	_ = n.waitUntil(best, func() bool { return n.settled(f.tiers[:1]) })
	_ = n.waitUntil(ctx, func() bool { return n.settled(f.tiers) })
}

// settled reports whether one of the peers is up, or all have failed.
func (n *Node) settled(tiers [][]candidate) bool {
	allFailed := true
	for _, tier := range tiers {
		for i := range tier {
			if nb := tier[i].resolve(n); nb != nil && nb.peer.Link() != nil {
				return true
			} else if nb != nil && !nb.hasFailed() {
				allFailed = false
			}
		}
	}
	return allFailed
}

func (n *Node) mayComeUp(f *finding) bool {
	select {
	case <-f.ready:
		return !n.settled(f.tiers)
	default:
		return true
	}
}

// maintain refreshes a realm before its TTL is over, for as long as it is in use.
func (n *Node) maintain(key waitKey, f *finding) {
	defer n.discovery.maintained.Add(-1)
	expires, pause := time.Now().Add(f.ttl), f.ttl*3/4
	for {
		select {
		case <-time.After(pause):
		case <-n.ctx.Done():
			return
		}
		if !time.Now().Before(expires) {
			return
		}
		if pause = f.ttl / 10; !f.used.Load() {
			continue
		}
		ctx, cancel := context.WithDeadline(n.ctx, expires)
		fresh, err := n.lookUp(ctx, key)
		cancel()
		if err == nil {
			f, expires, pause = fresh, time.Now().Add(fresh.ttl), fresh.ttl*3/4
		}
	}
}

// lookUp resolves a realm, publishes its route, and dials its peers.
func (n *Node) lookUp(ctx context.Context, key waitKey) (*finding, error) {
	n.counters.lookups.Add(1)
	targets, err := n.resolve(ctx, key)
	if err != nil {
		n.counters.failedLookups.Add(1)
		n.log.Warn("discovery failed", "realm", key.realm, "application", key.application, "reason", err)
		return nil, err
	}
	config := &n.config.Discovery
	f := &finding{ttl: greatestTTL, ready: make(chan struct{})}
	defer close(f.ready)
	if f.FollowRealms = config.Realms; config.Relay {
		f.Action = route.Relay
	}
	for i, target := range targets {
		f.ttl = min(f.ttl, max(target.TTL, leastTTL))
		if i == 0 || target.Rank != targets[i-1].Rank {
			f.tiers = append(f.tiers, nil)
		}
		tier := &f.tiers[len(f.tiers)-1]
		*tier = append(*tier, candidate{
			host: []byte(target.Host), weight: min(max(target.Weight, 1), maxWeight),
			proof: &proof{names: target.Names, tls: target.URI.TLS},
		})
	}
	var moved []func()
	for _, target := range targets {
		settings := config.Peer
		settings.Host, settings.Connect = target.Host, target.URI.String()
		dial := func() { n.dialFor(settings, target.Names, f.ttl) }
		// One peer has one link, so a host with a new address first finishes with the old.
		if old := n.neighbour([]byte(target.Host)); old != nil && old.origin == dialled && (old.retired.Load() || old.hasMoved(target)) {
			moved = append(moved, func() { old.retireSoon(avp.DoNotWantToTalkToYou); dial() })
		} else {
			dial()
		}
	}
	n.discovery.found.Put(realmKey([]byte(key.realm), key.application), f, 0, time.Now(), f.ttl)
	var moving sync.WaitGroup
	for _, move := range moved {
		moving.Go(move)
	}
	moving.Wait()
	return f, nil
}

// hasMoved reports whether a target gives a peer a new address. Only a lookup
// that proves as much as the peer's own may move it, so that an answer for one
// realm cannot take away another realm's peer.
func (nb *neighbour) hasMoved(target transport.Target) bool {
	now, _ := transport.ParseURI(nb.settings.Load().Connect)
	link := nb.peer.Link()
	if link == nil {
		return now.String() != target.URI.String() || !slices.Equal(nb.names, target.Names) && nb.hasFailed()
	}
	if now.TLS && (!target.URI.TLS || link.VerifyNames(target.Names) != nil) {
		return false
	}
	stays := slices.ContainsFunc(target.URI.Hosts, func(host string) bool { return slices.Contains(now.Hosts, host) })
	return !stays || now.Port != target.URI.Port || now.TLS != target.URI.TLS || now.SCTP != target.URI.SCTP
}

// resolve returns the targets that the node can use, best first, one for each host.
func (n *Node) resolve(ctx context.Context, key waitKey) (usable []transport.Target, err error) {
	defer n.survive(&err)
	config := &n.config.Discovery
	if count := int(n.discovery.maintained.Load()); count > n.config.Limits.DynamicPeers {
		return nil, fmt.Errorf("%d discovered routes are in use already (Limits.DynamicPeers)", count)
	}
	targets, err := config.Resolver.Resolve(ctx, key.realm, key.application)
	if err != nil {
		return nil, err
	}
	targets = slices.Clone(targets)
	slices.SortStableFunc(targets, func(a, b transport.Target) int { return cmp.Compare(a.Rank, b.Rank) })
	secure := n.config.TLS != nil
	for _, target := range targets {
		allowed := target.URI.TLS == secure || secure && (config.AllowClearText || config.Peer.InbandTLS)
		listed := slices.ContainsFunc(usable, func(u transport.Target) bool { return fold.Equal(u.Host, target.Host) })
		if allowed && !listed && len(usable) < maxTargets && checkName("Host", target.Host) == nil && !fold.Equal(target.Host, n.config.Host) {
			usable = append(usable, target)
		}
	}
	switch {
	case len(targets) == 0:
		return nil, errors.New("the realm has no peers")
	case len(usable) == 0:
		return nil, fmt.Errorf("none of its %d targets can be used: this node has TLS settings: %t", len(targets), secure)
	}
	return usable, nil
}
