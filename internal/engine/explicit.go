package engine

// Explicit routing, RFC 6159: as a proxy or destination, and as an originator.

import (
	"slices"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/choose"
	"github.com/diamwire/diamwire/internal/explicit"
	"github.com/diamwire/diamwire/internal/ledger"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// PathRole is diamwire.PathRole.
type PathRole uint8

// The roles.
const (
	IgnorePaths PathRole = iota
	JoinPaths
	DeclinePaths
)

// roleOn returns the node's part in the paths of a route's requests. The route may be nil.
func (e *Engine) roleOn(r *choose.Route) PathRole {
	if r == nil || r.Path.Role == route.RoleOfNode {
		return e.config.ExplicitRouting
	}
	return PathRole(r.Path.Role - route.IgnorePaths)
}

func originates(r *choose.Route) bool {
	return r != nil && (r.Path.Discover || len(r.Path.Records) > 0)
}

// vendors returns those whose AVPs the node reads, beside its applications' (RFC 6733 section 5.3.6).
func (e *Engine) vendors() []uint32 {
	routes := e.routes.Load()
	declines := func(r *choose.Route) bool { return r.Path.Role == route.DeclinePaths }
	if routes.onPaths || e.config.ExplicitRouting == DeclinePaths || slices.ContainsFunc(routes.Routes(), declines) {
		return []uint32{avp.ExplicitPath.Vendor}
	}
	return nil
}

// takePath does the node's part for a request with an Explicit-Path: a
// destination's if it has a handler for it, and otherwise a proxy's.
func (t *transaction) takePath(b *peer.Batch, routes *routes) error {
	e, req := t.engine, t.req
	// A path that goes on from here is popped, even if a handler could answer.
	// Whichever route the node joined it on, it is now addressed to our own realm.
	if routes.relays && routes.onPaths {
		var path explicit.Reading
		if path.Read(explicit.In(req).List(), e.local.Host) == nil && path.Leads && path.Records > 1 && !path.Misplaced {
			return t.popPath(&path)
		}
		if route.PathContinues(req, e.local.Host) { // but it has a fault, which this names
			return route.ForwardPath(req, e.pathRecord())
		}
	}
	t.route = t.routeIn(routes)
	role := e.roleOn(t.route)
	if role == IgnorePaths {
		return nil
	}
	if t.isLocal(routes) && t.canAnswer() {
		discovering, err := route.CheckPath(req, e.local.Host)
		if discovering && role == DeclinePaths {
			return wire.ERNotAvailable
		}
		t.answersPath = true
		return err
	}
	if t.handler = nil; routes.relays && role == JoinPaths {
		return route.ForwardPath(t.edit(b), e.pathRecord())
	}
	return nil
}

func (t *transaction) popPath(path *explicit.Reading) error {
	e, req := t.engine, t.req // not staged, since the record that goes makes room for the address
	if path.Pop(req); req.Err() != nil {
		return req.Err()
	}
	if !e.Sessions.Empty() && e.Sessions.Find(req, t.began()).IsForClient(req) { // which knows nothing of the path that we found for it
		req.RemoveAll(avp.ExplicitPath.ID())
	}
	return nil
}

// answerPath does a destination's part in the answer, and reports whether that has a path.
func (t *transaction) answerPath(ans *wire.Message) bool {
	if ans.Result() == wire.ERNotAvailable {
		return false
	}
	route.AnswerPath(t.req, ans, t.engine.pathRecord())
	return ans.Has(avp.ExplicitPath.ID())
}

// takeSessionPath gives a request without a path its session's, if that has one for its direction.
func (t *transaction) takeSessionPath(b *peer.Batch) {
	s := t.session
	if s == nil || t.req.Has(avp.ExplicitPath.ID()) || t.detour.IsUnderWay() || t.declined {
		return
	}
	path, carrier := s.WayBack(t.req), t.route
	if path == nil || t.from != nil {
		// Accounting that has an application and a route of its own has servers of its own too.
		if s.Path == nil || !s.Leads(t.req) || !s.Shares(t.req) && !originates(t.route) {
			return
		}
		path = s.Path
	}
	t.beginDetour()
	req := t.edit(b)
	if path == s.Path && s.Realm != nil {
		req.Set(avp.DestinationRealm.WithBytes(s.Realm))
		carrier = t.routeIn(t.engine.routes.Load())
	}
	path.Give(req)
	t.originated, t.carrier = true, carrier
	t.findRoute()
}

// takeRoutePath gives a request the path that its route asks for. named is set
// if its Destination-Host is known.
func (t *transaction) takeRoutePath(b *peer.Batch, named bool) {
	if !originates(t.route) {
		return
	}
	e, policy := t.engine, &t.route.Path
	// A discovery that we began for the realm that it has left gives way to a fixed path.
	if t.req.Has(avp.ExplicitPath.ID()) && (!t.originated || len(policy.Records) == 0) {
		return
	}
	if len(policy.Records) > 0 {
		if named && !explicit.Lists(policy.Records, t.req.DestinationHost()) {
			return
		}
		t.beginDetour()
		t.edit(b).RemoveAll(avp.ExplicitPath.ID())
		if explicit.GiveFixed(t.req, e.local.Host, policy.Records) {
			t.originated, t.carrier, t.preferred = true, t.route, nil
			t.findRoute()
		}
		return
	}
	// A session that a redirect has taken off its path needs another.
	lostPath := t.originated && t.session != nil && t.session.Path != nil
	switch {
	case t.declined, !lostPath && (t.session != nil || !explicit.MayDiscover(t.req)):
	case t.from != nil && e.Sessions.IsDeclined(t.req, t.began()):
		t.declined = true
	default:
		explicit.Discover(t.edit(b), e.local.Host, e.local.Realm)
		t.originated, t.trusted = true, policy.Proxies
	}
}

// findRoute gives a request the route for its present address. One that we have
// put on a path may be for a proxy's realm: unless that has a route of its own,
// the route that led to the proxy still does.
func (t *transaction) findRoute() {
	t.route = t.routeIn(t.engine.routes.Load())
	if c := t.carrier; c != nil && route.FollowsPath(t.req) &&
		(t.route == nil || len(t.route.Tiers) == 0 || t.route.Realm == route.AnyRealm && c.Realm != route.AnyRealm) {
		t.route = c
	}
}

// resendWithoutPath serves a client whose request was declined for the path that
// we added, which it can make nothing of. If it reports true, it has taken over the
// answer and the transaction. A configured path is the operator's will, and stays.
func (t *transaction) resendWithoutPath(b *peer.Batch, ans *wire.Message) bool {
	if t.from == nil || !ledger.IsDeclined(ans) {
		return false
	}
	switch e, req := t.engine, t.recall(); {
	case explicit.IsDiscovery(req, e.local.Host):
		e.Sessions.Decline(req, t.began())
		req.RemoveAll(avp.ExplicitPath.ID())
	case route.FollowsPath(req) && t.session != nil && t.session.Path != nil:
		t.session.Path.Leave(req)
		t.findRoute()
	default:
		return false
	}
	ans.Release()
	t.declined = true
	if err := t.forward(b); err != nil {
		t.fail(err)
	}
	return true
}
