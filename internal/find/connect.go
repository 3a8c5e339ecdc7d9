package find

import (
	"context"
	"net"
	"slices"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/transport"
)

// preferredHeadStart is how long the best targets have before a lesser one will do.
const preferredHeadStart = time.Second

// A move is where a host will be dialled once its old link has finished.
type move struct {
	to    transport.Target
	until time.Time
}

// connect has a host dialled in one of these ways, and kept until then.
func (d *Finder[R]) connect(ways []transport.Target, until time.Time) {
	nb := d.peers.Named(ways[0].Host)
	switch {
	case nb == nil:
		d.redial(nil, ways[0], until)
	case nb.Origin != neighbour.Dialled:
	case nb.IsRetired():
		d.redial(nb, ways[0], until)
	case slices.ContainsFunc(ways, func(way transport.Target) bool { return isAt(nb, way) }):
		if !nb.Keep(until) {
			d.redial(nb, ways[0], until)
		}
	case slices.ContainsFunc(ways, func(way transport.Target) bool { return d.mayMove(nb, way) }):
		d.redial(nb, ways[0], until)
	}
}

// isAt reports whether a target still lists the address that a peer is dialled at.
func isAt(nb *neighbour.Neighbour, target transport.Target) bool {
	at, _ := transport.ParseURI(nb.Settings().Connect)
	if link := nb.Peer.Link(); link != nil {
		if inUse, _, _ := net.SplitHostPort(link.RemoteAddr().String()); slices.Contains(at.Hosts, inUse) {
			at.Hosts = []string{inUse}
		}
	}
	return at.Port == target.URI.Port && at.TLS == target.URI.TLS && at.SCTP == target.URI.SCTP &&
		slices.ContainsFunc(at.Hosts, func(host string) bool { return slices.Contains(target.URI.Hosts, host) })
}

// mayMove reports whether a target may move a peer. An answer for one realm
// must not take away a link that is proven for another, nor its protection.
func (d *Finder[R]) mayMove(nb *neighbour.Neighbour, target transport.Target) bool {
	link := nb.Peer.Link()
	return link == nil || !link.IsTLS() ||
		(target.URI.TLS || d.config.Peer.InbandTLS) && link.VerifyNames(target.Names) == nil
}

// redial dials a target. A host has one link, so its old peer, if it has one,
// first finishes its requests in flight.
func (d *Finder[R]) redial(old *neighbour.Neighbour, to transport.Target, until time.Time) {
	host := fold.Lower(to.Host)
	d.mu.Lock()
	defer d.mu.Unlock()
	_, begun := d.moving[host]
	if old == nil && !begun {
		d.peers.Dial(d.settingsFor(to), to.Names, time.Until(until))
		return
	}
	if d.moving[host] = (move{to, until}); begun {
		return
	}
	old.StopUsing()
	d.local.Life.Spawn(func() {
		old.RetireSoon(avp.DoNotWantToTalkToYou)
		d.mu.Lock()
		m := d.moving[host]
		d.peers.Dial(d.settingsFor(m.to), m.to.Names, time.Until(m.until))
		delete(d.moving, host)
		d.mu.Unlock()
	})
}

// isComing reports whether a host has no link, but is about to.
func (d *Finder[R]) isComing(host string) bool {
	d.mu.Lock()
	_, moving := d.moving[fold.Lower(host)]
	d.mu.Unlock()
	nb := d.peers.Named(host)
	return moving || nb != nil && !nb.IsRetired() && nb.Peer.Link() == nil && nb.Settings().Connect != "" && !nb.HasFailed()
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
	for _, tier := range tiers {
		for i := range tier {
			if d.isComing(string(tier[i].Host)) {
				return d.anyServes(f, tiers)
			}
		}
	}
	return true
}

// reach waits for a realm's peers, and reports whether one serves. While none
// does, it tries the other ways to each host, such as another transport.
func (d *Finder[R]) reach(ctx context.Context, key Key) bool {
	headStart, cancel := context.WithTimeout(ctx, preferredHeadStart)
	defer cancel()
	f := d.current(key)
	_ = d.peers.WaitUntil(headStart, func() bool { return f == nil || d.settled(f, f.tiers[:1]) })
	for way := 0; ; way++ {
		err := d.peers.WaitUntil(ctx, func() bool {
			f = d.current(key)
			return f == nil || d.settled(f, f.tiers)
		})
		switch {
		case err != nil || f == nil:
			return false
		case d.anyServes(f, f.tiers):
			return true
		case !d.tryWay(f, way):
			return false
		}
	}
}

// tryWay redials each host without a link in its given way, and reports whether
// any has so many ways. That also takes a host back from another realm's answer.
func (d *Finder[R]) tryWay(f *finding[R], way int) (exists bool) {
	for _, ways := range f.hosts {
		if way >= len(ways) {
			continue
		}
		exists = true
		to := ways[way]
		nb := d.peers.Named(to.Host)
		if nb == nil || nb.Origin == neighbour.Dialled && (nb.IsRetired() || nb.Peer.Link() == nil && !isDialledAs(nb, to)) {
			d.redial(nb, to, f.expires)
		}
	}
	return exists
}

func isDialledAs(nb *neighbour.Neighbour, target transport.Target) bool {
	return nb.Settings().Connect == target.URI.String() && slices.Equal(nb.Names, target.Names)
}
