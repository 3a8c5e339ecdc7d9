package diamwire

import (
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// Request implements peer.Handler.
func (nb *neighbour) Request(b *peer.Batch, link *peer.Link, req *wire.Message) {
	n := nb.node
	t := n.begin(req, b.Now(), &nb.inFlight)
	t.from, t.link, t.hopByHop = nb, link, req.HopByHop()
	if err := n.receive(b, t); err != nil {
		t.end(b, nil, err)
	}
}

// receive passes a peer's request on, or says why not (RFC 6733 section 6.1).
func (n *Node) receive(b *peer.Batch, t *transaction) error {
	req := t.Message
	if req.Err() == nil {
		t.from.settings.Load().Priority.Apply(req, t.from.host)
		t.Priority = route.Priority(req, t.Priority)
		if n.overload != nil {
			t.from.settings.Load().Overload.Apply(req, t.from.host)
		}
	}
	switch {
	case req.Err() != nil:
		return req.Err()
	case req.Flags()&wire.FlagError != 0:
		return wire.InvalidHdrBits
	case n.phase.Load() != running:
		return ErrShutdown
	case route.Visited(req, n.config.Host):
		return wire.LoopDetected
	}
	routes := n.routes.Load()
	if req.Has(avp.UserName.ID()) && routes.relays && !n.config.IgnoreDecoratedNAI && req.Flags()&wire.FlagProxiable != 0 {
		n.undecorate(req)
	}
	if n.config.ExplicitRouting != IgnorePaths && req.Has(avp.ExplicitPath.ID()) {
		if err := n.takePath(t, routes); err != nil {
			return err
		}
	}
	t.route = routes.find(req)
	switch {
	case t.isRedirectedToRealm():
		n.offer(b, t)
	case n.isLocal(t, routes):
		return n.deliver(b, t)
	case t.route.does(route.Redirect) && !n.forwardsDirectly(req, routes):
		n.offer(b, t)
	case routes.relays:
		return n.relay(b, t)
	default:
		return n.whyUnroutable(req, false)
	}
	return nil
}

// forwardsDirectly reports whether req's Destination-Host is a peer to relay
// it to, which comes before any route (RFC 6733 section 6.1.5).
func (n *Node) forwardsDirectly(req *wire.Message, routes *routes) bool {
	return routes.relays && n.neighbour(req.DestinationHost()) != nil
}

// isLocal follows RFC 6733 section 6.1.4.
func (n *Node) isLocal(t *transaction, routes *routes) bool {
	req := t.Message
	host, realm := req.DestinationHost(), req.DestinationRealm()
	servedHere := t.route.does(route.Local) || t.route.does(route.Answer) ||
		t.route.does(route.RealmRedirect) && len(t.route.tiers) == 0
	switch {
	case req.Flags()&wire.FlagProxiable == 0:
		return true
	case len(host) > 0:
		return fold.Equal(host, n.config.Host) || servedHere && !n.forwardsDirectly(req, routes)
	}
	return len(realm) == 0 || servedHere || fold.Equal(realm, n.config.Realm) && n.handlers.Load().serves(req.Application())
}

// whyUnroutable names the fault of a request that is not local and has no route.
func (n *Node) whyUnroutable(req *wire.Message, relays bool) error {
	realm := req.DestinationRealm()
	switch {
	case len(realm) == 0:
		return errNoRealm
	case !fold.Equal(realm, n.config.Realm):
		if !relays {
			return errOtherRealm
		}
	case !relays && !req.Has(avp.DestinationHost.ID()):
		return wire.ApplicationUnsupported
	}
	return ErrNoRoute
}
