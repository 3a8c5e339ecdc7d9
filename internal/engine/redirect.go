package engine

// Redirects, to hosts (RFC 6733 section 6.1.8) and to realms (RFC 7075):
// offering them, following them, and taking those in the caches.

import (
	"errors"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/explicit"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/follow"
	"github.com/diamwire/diamwire/internal/ledger"
	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/internal/refusal"
	"github.com/diamwire/diamwire/internal/usages"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// The cached redirects that can move a request which is not free to.
const (
	onlyAllHost       usages.Set = 1 << avp.AllHost
	onlyAllSession    usages.Set = 1 << avp.AllSession
	onlySessionOrHost            = onlyAllSession | onlyAllHost
)

// isRedirectedToRealm reports whether a RealmRedirect route applies to the request.
// A server's request for its client has no other realm to go to.
func (t *transaction) isRedirectedToRealm(routes *routes) bool {
	return t.req.Flags()&wire.FlagProxiable != 0 && (!t.route.NewSessionsOnly || route.OpensSession(t.req)) &&
		(!ledger.IsServers(t.req) || !t.isForKnownHost(routes))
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

// beginDetour comes before any change to a request's address.
func (t *transaction) beginDetour() *follow.Detour {
	if t.detour == nil {
		t.detour = t.engine.Redirects.Begin(t.route.Rules(), t.req)
	}
	return t.detour
}

// rules returns the route that rules on a request's redirects: its first. It may be nil.
func (t *transaction) rules() *route.Route {
	if t.detour != nil {
		return t.detour.Policy()
	}
	return t.route.Rules()
}

// follow takes over a 3006 or 3011, and the transaction.
func (t *transaction) follow(b *peer.Batch, ans *wire.Message) {
	d := t.beginDetour()
	t.screenOffer(ans)
	if s := t.to.Settings(); s.Hide || s.IsScreened() && t.guarded == nil {
		t.guarded = t.to
	}
	var realm []byte
	if t.carrier != nil && len(t.carrier.Path.Records) > 0 && (t.session == nil || t.session.Realm == nil) {
		if realm = d.MovedTo(); realm == nil { // the one that the fixed path is for
			realm, _ = d.Address()
		}
	}
	d.Accept(t.req, ans, t.to.Name, realm, b.Link().IsTLS())
	t.giveUpTarget(b)
}

// giveUpTarget takes a request to the next target of the latest redirect, then
// to those of the redirects before, and after the last sends a redirect back (RFC
// 7075 section 3.2.2). If a cache had moved it, it goes where it was addressed before.
func (t *transaction) giveUpTarget(b *peer.Batch) {
	d := t.detour
	for d.HasOffer() {
		for target := range d.Targets {
			if target.Realm != nil && t.tryRealm(b, target) || target.Realm == nil && t.tryHost(b, target) {
				return
			}
		}
		if !d.Reconsider() {
			d.Drop()
		}
	}
	if !d.IsUnderWay() {
		t.conclude(b, d.GiveUp())
	} else if err := t.undoMove(b); err != nil {
		t.end(b, nil, err)
	}
}

// undoMove sends a request that a cache has misled to its address before that.
func (t *transaction) undoMove(b *peer.Batch) error {
	t.req = t.detour.Undo(t.req)
	t.restartAttempt()
	t.findRoute()
	return t.decideAndForward(b)
}

// isMisled reports whether err shows that a cached move leads nowhere.
func (t *transaction) isMisled(err error) bool {
	return t.detour.IsUnderWay() && !t.detour.HasOffer() &&
		(errors.Is(err, refusal.ErrNoRoute) || t.pinned != nil && (t.overloaded || t.diverted) && !t.isBoundTo(t.pinned))
}

func (t *transaction) tryRealm(b *peer.Batch, target follow.Target) bool {
	before, by := t.detour.Redirected()
	t.req = t.detour.Again(t.req)
	t.restartAttempt()
	t.detour.CatchUp(t.req)
	t.moveToRealm(target.Realm, fold.Equal(before.DestinationHost(), by))
	if t.isSick() && t.detour.Postpone() {
		return false
	}
	if t.decide(b); t.checkMove(target.Realm) != nil {
		return false
	}
	// No path can end at a realm, but the next proxy on the old one can still be passed.
	if proxy := before.DestinationHost(); route.FollowsPath(before) && !route.FollowsPath(t.req) && !fold.Equal(proxy, by) {
		if _, isLast := explicit.RecordOf(explicit.In(before).List(), proxy); !isLast {
			t.preferred = t.engine.Roster.Find(proxy)
		}
	}
	return t.forward(b) == nil
}

// isSick reports whether the request's route has peers that could take it, and none of them is sound.
func (t *transaction) isSick() bool {
	if t.route == nil || t.search.HasSound(t.req, t.route, t.engine.Roster) {
		return false
	}
	for nb := range t.route.Neighbours(t.engine.Roster) {
		if t.search.Via(t.req, nb).Found() {
			return true
		}
	}
	return false
}

// moveToRealm readdresses a request. A client that has learnt its server in the
// new realm keeps it, unless that has disowned the request.
func (t *transaction) moveToRealm(realm []byte, disowned bool) {
	if !disowned && !route.FollowsPath(t.req) && fold.Equal(t.engine.realmOf(t.req.DestinationHost(), t.began()), realm) {
		t.req.Set(avp.DestinationRealm.WithBytes(realm))
	} else {
		route.MoveToRealm(t.req, realm)
	}
	t.findRoute()
}

// realmOf returns the realm that a host has given as its own, in its
// capabilities or in an answer, or nil.
func (e *Engine) realmOf(host []byte, now time.Time) []byte {
	if len(host) == 0 {
		return nil
	}
	if nb := e.Roster.Find(host); nb != nil {
		if link := nb.Peer.Link(); link != nil {
			return portOf(link).realm
		}
	}
	return e.Redirects.RealmOf(host, now)
}

func (t *transaction) tryHost(b *peer.Batch, target follow.Target) bool {
	before, by := t.detour.Redirected()
	onPath, named := route.FollowsPath(before), before.DestinationHost()
	if record, isLast := explicit.RecordOf(explicit.In(before).List(), by); onPath && record != nil && !fold.Equal(named, by) {
		return t.tryLaterStop(b, target.Host, isLast)
	}
	nb := t.reach(target)
	if nb == nil {
		return false
	}
	t.req = t.detour.Again(t.req)
	t.restartAttempt()
	route.MoveToHost(t.req, by, target.Host)
	t.findRoute()
	// Another node's word does not stand for the named host's.
	t.pinned, t.search.RelaysOnly = nb, onPath || t.engine.knows(t.req.DestinationHost())
	if h := t.search.Via(t.req, nb); h.Found() && !t.search.IsSound(t.req, h) && t.detour.Postpone() {
		return false
	}
	// The link is looked at once: one that comes up just afterwards ends the wait.
	if nb.Peer.Link() == nil && (nb.Origin == neighbour.Dialled || nb.Peer.Demand()) {
		return t.awaitDial(nb) == nil
	}
	return t.dispatch(b) == nil
}

// tryLaterStop sends a request along its path again, with host in the place of
// the stop that redirected it. Going there directly would miss the proxies before.
func (t *transaction) tryLaterStop(b *peer.Batch, host []byte, isLast bool) bool {
	if rules := t.rules(); !fold.Valid(host) || !isLast && rules != nil && len(rules.Path.Proxies) > 0 && !fold.Match(rules.Path.Proxies, host) {
		return false
	}
	_, by := t.detour.Redirected()
	t.req = t.detour.Again(t.req)
	record, _ := explicit.RecordOf(explicit.In(t.req).List(), by)
	explicit.Rename(t.req, record, host)
	t.restartAttempt()
	t.findRoute()
	return t.forward(b) == nil
}

// usualPeer returns the name of the peer that a request without a
// Destination-Host would go to, where a cached redirect could depend on that.
func (t *transaction) usualPeer(b *peer.Batch) []byte {
	if !t.engine.Redirects.DependsOnHop() || len(t.req.DestinationHost()) > 0 {
		return nil
	}
	h, err := t.nextHop(b)
	if err != nil {
		return nil
	}
	t.preferred = h.Neighbour // its turn has been taken
	return h.Neighbour.Name
}

// takeCachedRealm readdresses a request that an earlier realm redirect covers,
// and reports whether it has. named is set if its Destination-Host is known.
func (t *transaction) takeCachedRealm(b *peer.Batch, named bool) bool {
	e, rules := t.engine, t.rules()
	if !e.Redirects.HasRealms() || rules == nil || len(rules.FollowRealms) == 0 || !t.detour.MayUseCaches() || t.session.IsBackward(t.req) {
		return false
	}
	among := usages.Any
	if rules.NewSessionsOnly && (t.session != nil || !route.OpensSession(t.req) || ledger.MayFollowAuthorisation(t.req)) {
		among = onlyAllSession
	}
	if t.isSticky(t.req) && e.Redirects.DependsOnHop() {
		t.preferred = t.home()
	}
	move, found := e.Redirects.FindRealm(t.req, t.usualPeer(b), among, t.began())
	if !found {
		return false
	}
	disowned := move.IsNamedHostsWord(t.req)
	if named && !disowned && !fold.Equal(e.realmOf(t.req.DestinationHost(), t.began()), move.To()) || !t.beginDetour().Allows(t.req, move) {
		return false
	}
	t.hold()
	t.detour.Take(t.req, move)
	t.preferred = nil
	left := t.route
	t.moveToRealm(move.To(), disowned)
	// A sick realm gives way, as long as the old one can be asked for another.
	if !named && t.isSick() && left != nil && t.search.HasSound(t.req, left, e.Roster) {
		t.req, t.route = t.detour.Undo(t.req), left
		return false
	}
	return true
}

// takeCachedHost pins a request that an earlier host redirect, of one of these usages, covers.
func (t *transaction) takeCachedHost(b *peer.Batch, among usages.Set) {
	e, rules := t.engine, t.rules()
	if !e.Redirects.HasHosts() || rules != nil && rules.IgnoreRedirects || !t.detour.MayUseCaches() {
		return
	}
	move, found := e.Redirects.FindHost(t.req, t.usualPeer(b), among, t.began())
	if !found {
		return
	}
	nb := e.Roster.Find(move.To())
	if nb == nil || nb.Peer.Link() == nil {
		move.Forget(t.req)
		return
	}
	if h := t.search.Via(t.req, nb); !t.search.IsSound(t.req, h) || !move.Fits(t.req, h.Link.Relays()) {
		return
	}
	t.beginDetour().Take(t.edit(b), move)
	if t.pinned = nb; move.IsNamedHostsWord(t.req) {
		route.MoveToHost(t.req, t.req.DestinationHost(), move.To())
	}
}
