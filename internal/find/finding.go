package find

// From a realm's targets to its route.

import (
	"slices"
	"time"

	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/transport"
)

// A way is a target, with the Origin-Host that it is expected to have.
type way struct {
	transport.Target
	// hearsay is set if that name rests on nothing but a CEA in clear text.
	hearsay bool
}

// A finding is a realm's route at one time. It does not change.
type finding[R any] struct {
	route       *R
	application uint32
	listed      []neighbour.Tier
	tiers       []neighbour.Tier // the listed, and then the outgoing
	hosts       [][]way          // the ways to reach each listed host, best first
	ways        []way            // of the outgoing too
	expires     time.Time
}

// take puts a lookup's targets in force, and returns their TTL.
func (r *realm[R]) take(targets []transport.Target) time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.setTargets(targets)
}

// takeEarly is take for what a first lookup has so far.
func (r *realm[R]) takeEarly(targets []transport.Target) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.complete.Load() {
		r.setTargets(targets)
	}
}

func (r *realm[R]) setTargets(targets []transport.Target) time.Duration {
	ttl := greatestTTL
	for _, target := range targets {
		ttl = min(ttl, max(target.TTL, leastTTL))
	}
	r.targets, r.expires, r.outgoing, r.renames = targets, time.Now().Add(ttl), nil, 0
	old := r.finding.Load()
	if old != nil {
		r.outgoing = slices.DeleteFunc(slices.Clone(old.ways), func(w way) bool { return r.linkOf(w.Host) == nil })
	}
	r.presumeAliases()
	if r.publish(); old == nil {
		r.found.Put(r.key.realmKey(), r, 0, time.Now(), forEver)
	}
	r.failed.Delete(r.key.realmKey())
	r.peers.Nudge()
	return ttl
}

func (r *realm[R]) dismissOutgoing() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.outgoing) > 0 {
		r.outgoing = nil
		r.publish()
		r.peers.Nudge()
	}
}

// publish dials the realm's hosts, and replaces its route. It needs r.mu.
func (r *realm[R]) publish() {
	f := &finding[R]{application: r.key.Application, expires: r.expires}
	for i, target := range r.targets {
		if i == 0 || target.Rank != r.targets[i-1].Rank {
			f.listed = append(f.listed, nil)
		}
		w, tier := r.wayTo(target), &f.listed[len(f.listed)-1]
		*tier, f.ways = r.appendCandidate(*tier, w), append(f.ways, w)
		if at := f.indexOf(w.Host); at >= 0 {
			f.hosts[at] = append(f.hosts[at], w)
		} else {
			f.hosts = append(f.hosts, []way{w})
		}
	}
	r.outgoing = slices.DeleteFunc(r.outgoing, func(w way) bool { return f.indexOf(w.Host) >= 0 })
	r.outgoing = r.outgoing[:min(len(r.outgoing), maxTargets)]
	f.tiers, f.ways = slices.Clip(f.listed), append(f.ways, r.outgoing...)
	for _, w := range r.outgoing {
		f.tiers = append(f.tiers, r.appendCandidate(nil, w))
	}
	rules := route.Route{Application: r.key.Application, FollowRealms: r.config.Realms}
	if r.config.Relay {
		rules.Action = route.Relay
	}
	f.route = r.newRoute(rules, f.tiers)
	r.list(r.finding.Load(), f)
	for _, ways := range f.hosts {
		r.connect(ways, f.expires)
	}
	r.finding.Store(f)
}

func (d *Finder[R]) appendCandidate(tier neighbour.Tier, w way) neighbour.Tier {
	return append(tier, neighbour.Candidate{
		Host: []byte(w.Host), Weight: min(max(w.Weight, 1), neighbour.MaxWeight),
		Proof: &neighbour.Proof{Names: w.Names, TLS: d.isProtected(w.Target)},
	})
}

func (f *finding[R]) indexOf(host string) int {
	return slices.IndexFunc(f.hosts, func(ways []way) bool { return fold.Equal(ways[0].Host, host) })
}

// list notes that the hosts of one finding are wanted in place of another's. Either may be nil.
func (d *Finder[R]) list(old, next *finding[R]) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if old != nil {
		for _, w := range old.ways {
			host := fold.Lower(w.Host)
			if delete(d.listings[host], old); len(d.listings[host]) == 0 {
				delete(d.listings, host)
			}
		}
	}
	if next != nil {
		for _, w := range next.ways {
			host := fold.Lower(w.Host)
			if d.listings[host] == nil {
				d.listings[host] = make(map[*finding[R]]struct{})
			}
			d.listings[host][next] = struct{}{}
		}
	}
}

// isListed reports whether any realm has a host.
func (d *Finder[R]) isListed(host string) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.listings[fold.Lower(host)] != nil
}

// wayOf returns how some realm would have a host dialled. Hearsay comes last.
func (d *Finder[R]) wayOf(host string) (settings neighbour.Settings, certificateNames []string, listed bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for f := range d.listings[fold.Lower(host)] {
		if i := f.indexOf(host); i >= 0 && (!listed || !f.hosts[i][0].hearsay) {
			settings, certificateNames, listed = d.settingsFor(f.hosts[i][0].Target), f.hosts[i][0].Names, true
		}
	}
	return settings, certificateNames, listed
}

// isListedAt reports whether any realm's fresh answer still has a peer at its address.
func (d *Finder[R]) isListedAt(nb *neighbour.Neighbour, countHearsay bool) bool {
	at, now := addressOf(nb), time.Now()
	d.mu.Lock()
	defer d.mu.Unlock()
	for f := range d.listings[fold.Lower(nb.Host)] {
		i := f.indexOf(nb.Host)
		if i >= 0 && now.Before(f.expires.Add(quietPause)) && // its refresh may be that late
			slices.ContainsFunc(f.hosts[i], func(w way) bool { return (countHearsay || !w.hearsay) && w.lists(at) }) {
			return true
		}
	}
	return false
}
