package diamwire

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/transport"
)

const (
	leastTTL    = time.Second
	greatestTTL = 24 * time.Hour
	maxTargets  = 16 // for one realm and application
)

// A finding is the route that one lookup gave.
type finding struct {
	routeEntry
	hosts   [][]transport.Target // the ways to reach each, best first
	ttl     time.Duration
	expires time.Time // and its peers with it (RFC 6733 section 5.2)
	used    atomic.Bool
}

func (d *discovery) current(key waitKey) *finding {
	f, _ := d.found.Get(key.realmKey(), time.Now())
	return f
}

// count adjusts the first lookups under way, and the realms, whose number it returns.
func (d *discovery) count(running, realms int) int {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.running, d.realms = d.running+running, d.realms+realms
	return d.realms
}

// track looks up a realm that is not known, and then keeps it fresh.
func (n *Node) track(ctx context.Context, key waitKey) {
	d := n.discovery
	var f *finding
	if limit := n.config.Limits.DynamicPeers; d.count(1, 1) <= limit {
		f = n.lookUp(ctx, key)
	} else {
		n.log.Warn("discovery refused", "realm", key.realm, "reason", fmt.Sprintf("%d realms are discovered already (Limits.DynamicPeers)", limit))
	}
	if f == nil {
		d.count(-1, -1)
		return
	}
	d.count(-1, 0)
	n.spawn(func() {
		n.refresh(key, f)
		d.count(0, -1)
	})
}

// refresh looks a realm up again before its TTL is over, for as long as it is in use.
func (n *Node) refresh(key waitKey, f *finding) {
	for pause := f.ttl * 3 / 4; ; {
		select {
		case <-time.After(min(pause, time.Until(f.expires))):
		case <-n.ctx.Done():
			return
		}
		if n.discovery.current(key) != f {
			return
		}
		if pause = f.ttl / 10; !f.used.Load() && !n.waiting.has(key) {
			continue
		}
		ctx, cancel := context.WithTimeout(n.ctx, min(n.patience(), time.Until(f.expires)))
		if fresh := n.lookUp(ctx, key); fresh != nil {
			f, pause = fresh, fresh.ttl*3/4
		}
		cancel()
	}
}

// lookUp resolves a realm, dials its peers, and publishes its route. It returns
// nil if the realm has no usable target.
func (n *Node) lookUp(ctx context.Context, key waitKey) *finding {
	n.counters.lookups.Add(1)
	targets, err := n.resolve(ctx, key)
	if err != nil {
		n.counters.failedLookups.Add(1)
		n.log.Warn("discovery failed", "realm", key.realm, "application", key.application, "reason", err)
		return nil
	}
	now := time.Now()
	f := n.newFinding(key, targets, now)
	for _, ways := range f.hosts {
		n.connect(ways, f.expires)
	}
	n.discovery.found.Put(key.realmKey(), f, 0, now, f.ttl)
	n.discovery.failed.Delete(key.realmKey())
	return f
}

func (n *Node) newFinding(key waitKey, targets []transport.Target, now time.Time) *finding {
	config := &n.config.Discovery
	f := &finding{ttl: greatestTTL}
	if f.Application, f.FollowRealms = key.application, config.Realms; config.Relay {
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
			proof: &proof{names: target.Names, tls: target.URI.TLS || config.Peer.InbandTLS},
		})
		if at := slices.IndexFunc(f.hosts, func(ways []transport.Target) bool { return fold.Equal(ways[0].Host, target.Host) }); at >= 0 {
			f.hosts[at] = append(f.hosts[at], target)
		} else {
			f.hosts = append(f.hosts, []transport.Target{target})
		}
	}
	f.expires = now.Add(f.ttl)
	return f
}

// resolve returns the targets that the node can use, best first.
func (n *Node) resolve(ctx context.Context, key waitKey) (usable []transport.Target, err error) {
	defer n.survive(&err)
	targets, err := n.config.Discovery.Resolver.Resolve(ctx, key.realm, key.application)
	if err != nil {
		return nil, err
	}
	targets = slices.Clone(targets)
	slices.SortStableFunc(targets, func(a, b transport.Target) int { return cmp.Compare(a.Rank, b.Rank) })
	for _, target := range targets {
		if fault := n.checkTarget(target); fault != nil {
			err = cmp.Or(err, fmt.Errorf("%.255q at %v cannot be used: %w", target.Host, target.URI, fault))
		} else if len(usable) < maxTargets {
			target.URI.Hosts, target.Names = slices.Clone(target.URI.Hosts), slices.Clone(target.Names)
			usable = append(usable, target)
		}
	}
	if len(usable) == 0 {
		return nil, cmp.Or(err, errors.New("the realm has no peers"))
	}
	return usable, nil
}

func (n *Node) checkTarget(target transport.Target) error {
	config, settings := &n.config.Discovery, n.settingsFor(target)
	if n.config.TLS != nil && !target.URI.TLS && !config.AllowClearText && !settings.InbandTLS {
		return errors.New("it has no TLS, and clear text is not allowed")
	}
	_, err := n.config.checkPeer("Target", &settings)
	return cmp.Or(checkName("Target.Host", target.Host), err)
}

func (n *Node) settingsFor(target transport.Target) Peer {
	settings := n.config.Discovery.Peer
	settings.Host, settings.Connect = target.Host, target.URI.String()
	return settings
}
