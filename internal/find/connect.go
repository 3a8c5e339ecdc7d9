package find

// Keeping a realm's peers connected.

import (
	"context"
	"net"
	"slices"
	"time"

	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/transport"
)

// preferredHeadStart is how long the best targets have before a lesser one will do.
const preferredHeadStart = time.Second

// connect has a host dialled in one of these ways, and kept until then at least.
func (d *Finder[R]) connect(ways []way, until time.Time) {
	nb := d.peers.Named(ways[0].Host)
	if nb == nil || nb.Origin == neighbour.Dialled && nb.IsRetired() {
		d.dial(nb, ways[0], until)
		return
	}
	switch at := addressOf(nb); {
	case nb.Origin != neighbour.Dialled:
	case slices.ContainsFunc(ways, func(w way) bool { return w.lists(at) }):
		if !nb.Keep(until) {
			d.dial(nb, ways[0], until)
		}
	case slices.ContainsFunc(ways, func(w way) bool { return d.mayMove(nb, w) }):
		d.dial(nb, ways[0], until)
	}
}

// dial has a host dialled, in place of its old peer if it has one.
func (d *Finder[R]) dial(old *neighbour.Neighbour, to way, until time.Time) {
	if old == nil || !d.peers.Redial(old, d.settingsFor(to.Target), to.Names) {
		d.peers.Dial(d.settingsFor(to.Target), to.Names, max(time.Until(until), leastTTL))
	}
}

// addressOf returns where a peer is dialled: of several addresses, the one in use.
func addressOf(nb *neighbour.Neighbour) transport.URI {
	at, _ := transport.ParseURI(nb.Settings().Connect)
	if link := nb.Peer.Link(); link != nil {
		if inUse, _, _ := net.SplitHostPort(link.RemoteAddr().String()); slices.Contains(at.Hosts, inUse) {
			at.Hosts = []string{inUse}
		}
	}
	return at
}

func (w way) lists(at transport.URI) bool {
	return at.Port == w.URI.Port && at.TLS == w.URI.TLS && at.SCTP == w.URI.SCTP &&
		slices.ContainsFunc(at.Hosts, func(host string) bool { return slices.Contains(w.URI.Hosts, host) })
}

// mayMove reports whether a way may move a peer. An answer for one realm must not
// take away a link that another lists or that is proven for another, nor its protection.
func (d *Finder[R]) mayMove(nb *neighbour.Neighbour, w way) bool {
	link := nb.Peer.Link()
	switch {
	case link == nil:
		return true
	case link.IsTLS():
		return d.isProtected(w.Target) && link.VerifyNames(w.Names) == nil && !d.isListedAt(nb, true)
	}
	return d.isProtected(w.Target) || !d.isListedAt(nb, w.hearsay)
}

// linkOf returns the link that takes a host's requests, or nil.
func (d *Finder[R]) linkOf(host string) *peer.Link {
	if nb := d.peers.Named(host); nb != nil && !nb.IsRetired() {
		return nb.Peer.Link()
	}
	return nil
}

// isComing reports whether a host has no link, but is about to.
func (d *Finder[R]) isComing(host string) bool {
	nb := d.peers.Named(host)
	switch {
	case nb == nil:
		return false
	case nb.IsRetired(): // it may have made way only just now
		return nb.Latest() != nb && nb.Latest().Settings().Connect != ""
	}
	return nb.Peer.Link() == nil && nb.Settings().Connect != "" && (nb.Latest() != nb || !nb.HasFailed())
}

func (d *Finder[R]) anyComing(tiers []neighbour.Tier) bool {
	for _, tier := range tiers {
		for i := range tier {
			if d.isComing(string(tier[i].Host)) {
				return true
			}
		}
	}
	return false
}

// anyServes reports whether one of a finding's peers is up, and has shown that it may serve the realm.
func (d *Finder[R]) anyServes(f *finding[R], tiers []neighbour.Tier) bool {
	for _, tier := range tiers {
		for i := range tier {
			var link *peer.Link
			if nb := tier[i].Resolve(d.peers); nb != nil && !nb.IsRetired() {
				link = nb.Peer.Link()
			}
			if link != nil && link.Supports(f.application) && tier[i].Proof.HoldsFor(link) {
				return true
			}
		}
	}
	return false
}

// settled reports whether one of the peers serves, or none is about to.
func (d *Finder[R]) settled(f *finding[R], tiers []neighbour.Tier) bool {
	return !d.anyComing(tiers) || d.anyServes(f, tiers)
}

// reach waits for a realm's peers, and reports whether one serves. While none
// does, it tries the other ways to each host, such as another transport.
func (r *realm[R]) reach(ctx context.Context) bool {
	f, err := r.await(ctx, func(*finding[R]) bool { return true })
	if err != nil || f == nil {
		return false
	}
	for _, ways := range f.hosts {
		defer r.peers.Hurry(ways[0].Host)()
	}
	headStart, cancel := context.WithTimeout(ctx, preferredHeadStart)
	defer cancel()
	_, _ = r.await(headStart, func(f *finding[R]) bool { return r.settled(f, f.tiers[:1]) })
	for next := 0; ; next++ {
		before := f
		if f, err = r.await(ctx, func(f *finding[R]) bool { return r.settled(f, f.tiers) }); err != nil || f == nil {
			return false
		}
		if f != before {
			next = 0
		}
		if r.anyServes(f, f.tiers) {
			return true
		}
		if r.tryWay(f, next) {
			continue
		}
		// The first lookup may have more to come.
		later, err := r.await(ctx, func(later *finding[R]) bool { return later != f || r.complete.Load() })
		if err != nil || later == f {
			return false
		}
	}
}

// tryWay redials each host without a link in its given way, and reports whether
// any has so many ways. That also takes a host back from another realm's answer.
func (d *Finder[R]) tryWay(f *finding[R], index int) (exists bool) {
	for _, ways := range f.hosts {
		if index >= len(ways) {
			continue
		}
		exists = true
		to := ways[index]
		nb := d.peers.Named(to.Host)
		if nb == nil || nb.Origin == neighbour.Dialled && (nb.IsRetired() || nb.Peer.Link() == nil && !isDialledAs(nb, to)) {
			d.dial(nb, to, f.expires)
		}
	}
	return exists
}

func isDialledAs(nb *neighbour.Neighbour, w way) bool {
	return nb.Settings().Connect == w.URI.String() && slices.Equal(nb.Names, w.Names)
}
