package engine

// Redirects, to hosts (RFC 6733 section 6.1.8) and to realms (RFC 7075):
// offering them, following them, and taking those in the caches.

import (
	"github.com/diamwire/diamwire/internal/choose"
	"github.com/diamwire/diamwire/internal/follow"
	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// isRedirectedToRealm reports whether a RealmRedirect route applies to the request.
func (t *transaction) isRedirectedToRealm() bool {
	return t.req.Flags()&wire.FlagProxiable != 0 && (!t.route.NewSessionsOnly || route.OpensSession(t.req))
}

// offer answers a request whose route redirects it.
func (t *transaction) offer(b *peer.Batch) {
	t.answer = t.engine.newAnswer(t.req)
	if t.route.Action == route.Redirect {
		route.OfferHosts(t.answer, t.route.URIs, t.route.Caching)
	} else {
		route.OfferRealms(t.answer, t.route.RedirectTo, t.route.Caching)
	}
	t.handled(b, nil)
}

func (t *transaction) beginDetour() *follow.Detour {
	if t.detour == nil {
		t.detour, t.firstRoute = t.engine.Redirects.Begin(t.route.Rules()), t.route
	}
	return t.detour
}

// follow acts on a 3006 or 3011, which it takes over if it reports true.
func (t *transaction) follow(b *peer.Batch, ans *wire.Message) bool {
	d := t.beginDetour()
	earlier := d.Accept(t.req, ans, t.to.Name, b.Link().IsTLS(), b.Now())
	if t.tryNextTarget(b) {
		earlier.Release()
		return true
	}
	// It leads nowhere new, but the redirect before it may have had more to offer.
	if d.Revert(earlier); d.HasOffer() && t.tryNextTarget(b) {
		ans.Release()
		return true
	}
	return false
}

// tryNextTarget sends the request to the next target on offer that can take it.
// If it reports true the request has gone on, and is no longer the caller's.
func (t *transaction) tryNextTarget(b *peer.Batch) bool {
	for target := range t.detour.Targets {
		if target.Realm != nil && t.tryRealm(b, target) || target.Realm == nil && t.tryHost(b, target) {
			return true
		}
	}
	return false
}

func (t *transaction) tryRealm(b *peer.Batch, target follow.Target) bool {
	t.req = t.detour.Readdressed(t.req, target)
	t.restartAttempt()
	t.route = t.engine.routes.Load().Find(t.req, t.sender())
	return t.forward(b) == nil
}

func (t *transaction) tryHost(b *peer.Batch, target follow.Target) bool {
	nb := t.reach(target)
	if nb == nil {
		return false
	}
	t.req = t.detour.Readdressed(t.req, target)
	t.restartAttempt()
	t.pinned = nb
	// The link is looked at once: one that comes up just afterwards ends the wait.
	if nb.Peer.Link() == nil && (nb.Origin == neighbour.Dialled || nb.Peer.Demand()) {
		return t.awaitDial(nb) == nil
	}
	return t.dispatch(b) == nil
}

// reach returns the neighbour for a host on offer, dialling it if that is allowed, or nil.
func (t *transaction) reach(target follow.Target) *neighbour.Neighbour {
	roster := t.engine.Roster
	nb := roster.Find(target.Host)
	if nb != nil && nb.Origin != neighbour.Dialled {
		return nb
	}
	life, mayDial := t.detour.MayDial(target.Host)
	if !mayDial {
		return nb
	}
	if nb != nil {
		return roster.Dial(*nb.Settings(), nil, life)
	}
	if settings, ok := t.detour.SettingsFor(target); ok {
		settings.Inherit(t.to)
		return roster.Dial(settings, nil, life)
	}
	return nil
}

// giveUpTarget takes a request whose redirect's target has failed to the next,
// and after the last sends the redirect itself back (RFC 7075 section 3.2.2). If
// the cache had moved it, it goes where it was first addressed, for a fresh offer.
func (t *transaction) giveUpTarget(b *peer.Batch) {
	if !t.detour.HasOffer() {
		t.req, t.route = t.detour.UndoMove(t.req), t.firstRoute
		t.restartAttempt()
		if err := t.forward(b); err != nil {
			t.end(b, nil, err)
		}
	} else if !t.tryNextTarget(b) {
		t.conclude(b, t.detour.GiveUp())
	}
}

// moveByCache readdresses a new request that an earlier realm redirect covers.
// A proxy's verdict and an established explicit path outrank the cache.
func (t *transaction) moveByCache(b *peer.Batch) {
	if len(t.steered) > 0 || route.FollowsPath(t.req) {
		return
	}
	for moves := 0; moves < t.engine.local.Redirects && t.moveOnce(b); {
		moves++
	}
}

func (t *transaction) moveOnce(b *peer.Batch) bool {
	e, itsRoute := t.engine, t.route
	var usual []byte
	if len(t.req.DestinationHost()) == 0 {
		if h, err := t.peek(b); err == nil {
			usual = h.Neighbour.Name
		}
	}
	move, found := e.Redirects.FindRealm(t.req, usual, t.began())
	if !found || !t.beginDetour().Allows(t.req, move) {
		return false
	}
	t.hold()
	req := t.req
	t.req = move.Readdressed(req)
	t.route = e.routes.Load().Find(t.req, t.sender())
	if _, err := t.peek(b); err != nil && !t.detour.IsSettled(req) && !t.mayBeFound() {
		t.req.Release()
		t.req, t.route = req, itsRoute
		e.Redirects.ForgetRealm(req, move)
		return false
	}
	t.detour.Took(req, move, t.began())
	return true
}

// cachedHop returns the hop that an earlier host redirect gives a request whose
// usual one is next, if there is such a hop.
func (t *transaction) cachedHop(b *peer.Batch, next choose.Hop) choose.Hop {
	e := t.engine
	if t.pinned != nil || len(t.steered) > 0 || t.route != nil && t.route.IgnoreRedirects {
		return choose.Hop{}
	}
	var usual []byte
	if next.Found() {
		usual = next.Neighbour.Name
	}
	move, found := e.Redirects.FindHost(t.req, usual, t.began())
	if !found {
		return choose.Hop{}
	}
	nb := e.Roster.Find(move.Host)
	if nb == nil || nb.Peer.Link() == nil {
		e.Redirects.ForgetHost(t.req, move)
		return choose.Hop{}
	}
	h := t.search.Via(t.req, nb)
	if h.Found() {
		e.Redirects.MoveToHost(t.edit(b), move)
	}
	return h
}
