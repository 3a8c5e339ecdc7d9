package find

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/transport"
)

const (
	leastTTL    = time.Second
	greatestTTL = 24 * time.Hour
	maxTargets  = 16 // for one realm and application
)

// A finding is what one lookup gave.
type finding[R any] struct {
	route       *R
	application uint32
	tiers       []neighbour.Tier
	hosts       [][]transport.Target // the ways to reach each, best first
	ttl         time.Duration
	expires     time.Time // and its peers with it (RFC 6733 section 5.2)
	used        atomic.Bool
}

func (d *Finder[R]) current(key Key) *finding[R] {
	f, _ := d.found.Get(key.realmKey(), time.Now())
	return f
}

// count adjusts the first lookups under way, and the realms, whose number it returns.
func (d *Finder[R]) count(running, realms int) int {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.running, d.realms = d.running+running, d.realms+realms
	return d.realms
}

// track looks up a realm that is not known, and then keeps it fresh.
func (d *Finder[R]) track(ctx context.Context, key Key) {
	var f *finding[R]
	if limit := d.local.DynamicPeers; d.count(1, 1) <= limit {
		f = d.lookUp(ctx, key)
	} else {
		d.local.Log.Warn("discovery refused", "realm", key.Realm, "reason", fmt.Sprintf("%d realms are discovered already (Limits.DynamicPeers)", limit))
	}
	if f == nil {
		d.count(-1, -1)
		return
	}
	d.count(-1, 0)
	d.local.Life.Spawn(func() {
		d.refresh(key, f)
		d.count(0, -1)
	})
}

// refresh looks a realm up again before its TTL is over, for as long as it is in use.
func (d *Finder[R]) refresh(key Key, f *finding[R]) {
	for pause := f.ttl * 3 / 4; ; {
		select {
		case <-time.After(min(pause, time.Until(f.expires))):
		case <-d.local.Life.Context.Done():
			return
		}
		if d.current(key) != f {
			return
		}
		if pause = f.ttl / 10; !f.used.Load() && !d.waiting.has(key) {
			continue
		}
		ctx, cancel := context.WithTimeout(d.local.Life.Context, min(d.local.Patience(), time.Until(f.expires)))
		if fresh := d.lookUp(ctx, key); fresh != nil {
			f, pause = fresh, fresh.ttl*3/4
		}
		cancel()
	}
}

// lookUp resolves a realm, dials its peers, and publishes its route. It returns
// nil if the realm has no usable target.
func (d *Finder[R]) lookUp(ctx context.Context, key Key) *finding[R] {
	d.lookups.Add(1)
	targets, err := d.resolve(ctx, key)
	if err != nil {
		d.failedLookups.Add(1)
		d.local.Log.Warn("discovery failed", "realm", key.Realm, "application", key.Application, "reason", err)
		return nil
	}
	now := time.Now()
	f := d.newFinding(key, targets, now)
	for _, ways := range f.hosts {
		d.connect(ways, f.expires)
	}
	d.found.Put(key.realmKey(), f, 0, now, f.ttl)
	d.failed.Delete(key.realmKey())
	return f
}

func (d *Finder[R]) newFinding(key Key, targets []transport.Target, now time.Time) *finding[R] {
	f := &finding[R]{application: key.Application, ttl: greatestTTL}
	for i, target := range targets {
		f.ttl = min(f.ttl, max(target.TTL, leastTTL))
		if i == 0 || target.Rank != targets[i-1].Rank {
			f.tiers = append(f.tiers, nil)
		}
		tier := &f.tiers[len(f.tiers)-1]
		*tier = append(*tier, neighbour.Candidate{
			Host: []byte(target.Host), Weight: min(max(target.Weight, 1), neighbour.MaxWeight),
			Proof: &neighbour.Proof{Names: target.Names, TLS: target.URI.TLS || d.config.Peer.InbandTLS},
		})
		if at := slices.IndexFunc(f.hosts, func(ways []transport.Target) bool { return fold.Equal(ways[0].Host, target.Host) }); at >= 0 {
			f.hosts[at] = append(f.hosts[at], target)
		} else {
			f.hosts = append(f.hosts, []transport.Target{target})
		}
	}
	rules := route.Route{Application: key.Application, FollowRealms: d.config.Realms}
	if d.config.Relay {
		rules.Action = route.Relay
	}
	f.route, f.expires = d.newRoute(rules, f.tiers), now.Add(f.ttl)
	return f
}

// resolve returns the targets that the node can use, best first.
func (d *Finder[R]) resolve(ctx context.Context, key Key) (usable []transport.Target, err error) {
	defer d.local.Life.Survive(&err)
	targets, err := d.config.Resolver.Resolve(ctx, key.Realm, key.Application)
	if err != nil {
		return nil, err
	}
	targets = slices.Clone(targets)
	slices.SortStableFunc(targets, func(a, b transport.Target) int { return cmp.Compare(a.Rank, b.Rank) })
	for _, target := range targets {
		if fault := d.checkTarget(target); fault != nil {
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

func (d *Finder[R]) checkTarget(target transport.Target) error {
	settings := d.settingsFor(target)
	if d.local.TLS() != nil && !target.URI.TLS && !d.config.AllowClearText && !settings.InbandTLS {
		return errors.New("it has no TLS, and clear text is not allowed")
	}
	if !fold.ValidName(target.Host) {
		return errors.New("that is not a host name")
	}
	_, err := d.peers.Check("Target", &settings)
	return err
}

func (d *Finder[R]) settingsFor(target transport.Target) neighbour.Settings {
	settings := d.config.Peer
	settings.Host, settings.Connect = target.Host, target.URI.String()
	return settings
}
