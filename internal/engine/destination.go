package engine

// Whether a request is for this node, and if not, which peer can take it where it was decided to go.

import (
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/choose"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/internal/refusal"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// isLocal follows RFC 6733 section 6.1.4.
func (t *transaction) isLocal(routes *routes) bool {
	e, req, r := t.engine, t.req, t.route
	if req.Flags()&wire.FlagProxiable == 0 {
		return true
	}
	servedHere := r.Does(route.Local) || r.Does(route.Answer) || r.Does(route.RealmRedirect) && len(r.Tiers) == 0
	if host := req.DestinationHost(); len(host) > 0 {
		return fold.Equal(host, e.local.Host) || servedHere && !t.isForKnownHost(routes)
	}
	realm := req.DestinationRealm()
	return len(realm) == 0 || servedHere || e.Handlers.Serves(req.Application()) && fold.Equal(realm, e.local.Realm)
}

// isForPeer reports whether the Destination-Host is a peer to relay the request
// to, which comes before any route (section 6.1.5).
func (t *transaction) isForPeer(routes *routes) bool {
	return routes.relays && t.engine.Roster.Find(t.req.DestinationHost()) != nil
}

// isForKnownHost is isForPeer for a host that is known, and may be gone.
func (t *transaction) isForKnownHost(routes *routes) bool {
	return routes.relays && t.engine.knows(t.req.DestinationHost())
}

// knows reports whether a host is a peer, lately was one, or is named by a route.
// No gateway fronts such a host, so only it or a relay may have its requests.
func (e *Engine) knows(host []byte) bool {
	if len(host) == 0 {
		return false
	}
	_, named := fold.Get(e.routes.Load().hosts, host)
	return named || e.Roster.Find(host) != nil || e.Roster.LatelyKnew(host)
}

// nextHop picks the peer for a request: the one that a redirect or a proxy chose,
// its Destination-Host (section 6.1.5), or one of its route's (6.1.6).
func (t *transaction) nextHop(b *peer.Batch) (choose.Hop, error) {
	e, req := t.engine, t.req
	if t.pinned != nil {
		return orNoPeer(t.search.Via(req, t.pinned))
	}
	if len(t.steered) > 0 {
		return orNoPeer(t.search.FirstOf(req, t.steered, e.Roster))
	}
	host := req.DestinationHost()
	if len(host) == 0 {
		return t.byRoute(b)
	}
	if nb := e.Roster.Find(host); nb != nil {
		if h := t.search.Via(req, nb); h.Found() {
			t.keepRealm(nb)
			return h, nil
		}
	}
	// A relay comes first. Any other peer may be a gateway, but only to a host that is not known.
	strict := t.search.RelaysOnly
	t.search.RelaysOnly = true
	h, err := t.byRoute(b)
	if err != nil && (strict || e.knows(host)) {
		return h, err
	}
	if t.search.RelaysOnly = strict; err != nil {
		return t.byRoute(b)
	}
	return h, nil
}

// keepRealm keeps a discovered realm from seeming idle, when a request reaches its peer without its route.
func (t *transaction) keepRealm(to *neighbour.Neighbour) {
	if to.Origin == neighbour.Dialled && t.mayDiscover() {
		t.engine.Finder.Route(t.req)
	}
}

func (t *transaction) byRoute(b *peer.Batch) (choose.Hop, error) {
	e, req := t.engine, t.req
	if t.preferred != nil {
		// A session stays with a server that is sick, since no other knows it.
		if h := t.search.Via(req, t.preferred); t.search.IsSound(req, h) || h.Found() && portOf(h.Link).isListening() && t.staysWithSick(h.Neighbour) {
			t.keepRealm(h.Neighbour)
			return h, nil
		}
	}
	h, err := t.byRealm(b)
	if err != nil && t.mayDiscover() { // configured peers come first (section 5.2)
		if found := e.Finder.Route(req); found != nil {
			if t.route == nil {
				t.route = found
			}
			return orNoPeer(e.balancerFor(b).Pick(&t.search, req, found))
		}
	}
	return h, err
}

func (t *transaction) byRealm(b *peer.Batch) (choose.Hop, error) {
	e := t.engine
	switch {
	case t.route != nil && len(t.route.Tiers) > 0 && (t.from == nil || t.route.Action != route.Send):
		return orNoPeer(e.balancerFor(b).Pick(&t.search, t.req, t.route))
	case t.from == nil:
		return orNoPeer(t.search.AnyOf(t.req, e.Roster.All()))
	case !t.search.RelaysOnly:
		return choose.Hop{}, e.whyUnroutable(t.req, true)
	}
	return choose.Hop{}, refusal.ErrNoPeer
}

func orNoPeer(h choose.Hop) (choose.Hop, error) {
	if !h.Found() {
		return h, refusal.ErrNoPeer
	}
	return h, nil
}

// peek is nextHop for a question, not a decision.
func (t *transaction) peek(b *peer.Batch) (choose.Hop, error) {
	before := t.search
	t.search.Peeking = true
	h, err := t.nextHop(b)
	t.search = before
	return h, err
}

// whyUnroutable names the fault of a request that is not local and has no route.
func (e *Engine) whyUnroutable(req *wire.Message, relays bool) error {
	realm := req.DestinationRealm()
	switch {
	case len(realm) == 0:
		return refusal.ErrNoRealm
	case !fold.Equal(realm, e.local.Realm):
		if !relays {
			return refusal.ErrOtherRealm
		}
	case !relays && !req.Has(avp.DestinationHost.ID()):
		return wire.ApplicationUnsupported
	}
	return refusal.ErrNoRoute
}

// whyStuck blames overload, if that ruled out a peer, for there being none left.
func (t *transaction) whyStuck(otherwise error) error {
	switch {
	case t.overloaded:
		return refusal.ErrOverload
	case t.diverted:
		return refusal.ErrThrottled
	}
	return otherwise
}
