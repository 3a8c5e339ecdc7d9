package engine

// Explicit routing, RFC 6159: as a proxy or destination, and as an originator.

import (
	"cmp"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/choose"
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

// takePath does the node's part for a request with an Explicit-Path: a
// destination's if it has a handler for it, and otherwise a proxy's.
func (t *transaction) takePath(b *peer.Batch, routes *routes) error {
	e, req := t.engine, t.req
	proxies := routes.relays && e.config.ExplicitRouting == JoinPaths
	mayAnswer := routes.standsIn || !e.Handlers.Empty()
	// A path that goes on from here is popped, even if a handler could answer.
	if proxies && (!mayAnswer || route.PathContinues(req, e.local.Host)) {
		return route.ForwardPath(t.edit(b), e.pathRecord())
	}
	if t.route = routes.Find(req, t.sender()); t.isLocal(routes) && t.canAnswer() {
		discovering, err := route.CheckPath(req, e.local.Host)
		if discovering && e.config.ExplicitRouting == DeclinePaths {
			return wire.ERNotAvailable
		}
		t.answersPath = true
		return err
	}
	if t.handler = nil; proxies {
		return route.ForwardPath(t.edit(b), e.pathRecord())
	}
	return nil
}

// answerPath does a destination's part in the answer.
func (t *transaction) answerPath(ans *wire.Message) {
	if ans.Result() != wire.ERNotAvailable {
		route.AnswerPath(t.req, ans, t.engine.pathRecord())
	}
}

// originatePath gives a request the Explicit-Path that its route asks for.
func (t *transaction) originatePath(b *peer.Batch) {
	e, policy := t.engine, &t.route.Path
	if !e.Sessions.GivePath(t.edit(b), policy, t.began()) {
		return
	}
	t.path = policy
	// It may now be addressed to a proxy's realm. Its own route still rules on
	// redirects, and carries it if that realm has none.
	if next := e.routes.Load().Find(t.req, t.sender()); next != t.route {
		t.beginDetour()
		t.route = cmp.Or(next, t.route)
	}
}

// pathRoute returns the route that gave the request a path into another realm, or nil.
func (t *transaction) pathRoute() *choose.Route {
	if t.path == nil {
		return nil
	}
	return t.firstRoute
}

// learnPath shows the originator how a request ended. ans is nil if it failed.
func (t *transaction) learnPath(ans *wire.Message) {
	t.engine.Sessions.LearnPath(t.recall(), ans, t.path, t.began())
	if ans != nil && t.from != nil { // the client that we acted for did not ask for it
		ans.RemoveAll(avp.ExplicitPath.ID())
	}
}
