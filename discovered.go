package diamwire

import (
	"context"
	"net"
	"slices"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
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
func (n *Node) connect(ways []transport.Target, until time.Time) {
	nb := n.neighbour([]byte(ways[0].Host))
	switch {
	case nb == nil:
		n.redial(nil, ways[0], until)
	case nb.origin != dialled:
	case nb.retired.Load():
		n.redial(nb, ways[0], until)
	case slices.ContainsFunc(ways, nb.isAt):
		if !nb.keep(until) {
			n.redial(nb, ways[0], until)
		}
	case slices.ContainsFunc(ways, nb.yieldsTo):
		n.redial(nb, ways[0], until)
	}
}

// isAt reports whether a target still lists the address that a peer is dialled at.
func (nb *neighbour) isAt(target transport.Target) bool {
	at, _ := transport.ParseURI(nb.settings.Load().Connect)
	if link := nb.peer.Link(); link != nil {
		if inUse, _, _ := net.SplitHostPort(link.RemoteAddr().String()); slices.Contains(at.Hosts, inUse) {
			at.Hosts = []string{inUse}
		}
	}
	return at.Port == target.URI.Port && at.TLS == target.URI.TLS && at.SCTP == target.URI.SCTP &&
		slices.ContainsFunc(at.Hosts, func(host string) bool { return slices.Contains(target.URI.Hosts, host) })
}

// yieldsTo reports whether a target may move a peer. An answer for one realm
// must not take away a link that is proven for another, nor its protection.
func (nb *neighbour) yieldsTo(target transport.Target) bool {
	link := nb.peer.Link()
	return link == nil || !link.IsTLS() ||
		(target.URI.TLS || nb.node.config.Discovery.Peer.InbandTLS) && link.VerifyNames(target.Names) == nil
}

// redial dials a target. A host has one link, so its old peer, if it has one,
// first finishes its requests in flight.
func (n *Node) redial(old *neighbour, to transport.Target, until time.Time) {
	d, host := n.discovery, fold.Lower(to.Host)
	d.mu.Lock()
	defer d.mu.Unlock()
	_, begun := d.moving[host]
	if old == nil && !begun {
		n.dialFor(n.settingsFor(to), to.Names, time.Until(until))
		return
	}
	if d.moving == nil {
		d.moving = make(map[string]move)
	}
	if d.moving[host] = (move{to, until}); begun {
		return
	}
	old.retired.Store(true)
	n.spawn(func() {
		old.retireSoon(avp.DoNotWantToTalkToYou)
		d.mu.Lock()
		m := d.moving[host]
		n.dialFor(n.settingsFor(m.to), m.to.Names, time.Until(m.until))
		delete(d.moving, host)
		d.mu.Unlock()
	})
}

// isComing reports whether a host has no link, but is about to.
func (n *Node) isComing(host string) bool {
	d := n.discovery
	d.mu.Lock()
	_, moving := d.moving[fold.Lower(host)]
	d.mu.Unlock()
	nb := n.neighbour([]byte(host))
	return moving || nb != nil && !nb.retired.Load() && nb.peer.Link() == nil && nb.settings.Load().Connect != "" && !nb.hasFailed()
}

// anyServes reports whether one of a finding's peers is up, and has shown that it may serve the realm.
func (n *Node) anyServes(f *finding, tiers [][]candidate) bool {
	for _, tier := range tiers {
		for i := range tier {
			var link *peer.Link
			if nb := tier[i].resolve(n); nb != nil && !nb.retired.Load() {
				link = nb.peer.Link()
			}
			if link != nil && link.Supports(f.Application) && tier[i].proof.holdsFor(link) {
				return true
			}
		}
	}
	return false
}

// settled reports whether one of the peers serves, or none is about to.
func (n *Node) settled(f *finding, tiers [][]candidate) bool {
	for _, tier := range tiers {
		for i := range tier {
			if n.isComing(string(tier[i].host)) {
				return n.anyServes(f, tiers)
			}
		}
	}
	return true
}

// reach waits for a realm's peers, and reports whether one serves. While none
// does, it tries the other ways to each host, such as another transport.
func (n *Node) reach(ctx context.Context, key waitKey) bool {
	headStart, cancel := context.WithTimeout(ctx, preferredHeadStart)
	defer cancel()
	f := n.discovery.current(key)
	_ = n.waitUntil(headStart, func() bool { return f == nil || n.settled(f, f.tiers[:1]) })
	for way := 0; ; way++ {
		err := n.waitUntil(ctx, func() bool {
			f = n.discovery.current(key)
			return f == nil || n.settled(f, f.tiers)
		})
		switch {
		case err != nil || f == nil:
			return false
		case n.anyServes(f, f.tiers):
			return true
		case !n.tryWay(f, way):
			return false
		}
	}
}

// tryWay redials each host without a link in its given way, and reports whether
// any has so many ways. That also takes a host back from another realm's answer.
func (n *Node) tryWay(f *finding, way int) (exists bool) {
	for _, ways := range f.hosts {
		if way >= len(ways) {
			continue
		}
		exists = true
		to := ways[way]
		nb := n.neighbour([]byte(to.Host))
		if nb == nil || nb.origin == dialled && (nb.retired.Load() || nb.peer.Link() == nil && !nb.isDialledAs(to)) {
			n.redial(nb, to, f.expires)
		}
	}
	return exists
}

func (nb *neighbour) isDialledAs(target transport.Target) bool {
	return nb.settings.Load().Connect == target.URI.String() && slices.Equal(nb.names, target.Names)
}
