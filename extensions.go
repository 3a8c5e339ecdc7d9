package diamwire

import (
	"cmp"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// undecorate follows a decorated NAI for as long as it leads through our own
// realm (RFC 5729 section 4.4).
func (n *Node) undecorate(req *wire.Message) {
	for fold.Equal(req.DestinationRealm(), n.config.Realm) && req.Err() == nil && route.Undecorate(req) {
		// It was addressed to us as a stop on the way, and would stay with us.
		if fold.Equal(req.DestinationHost(), n.config.Host) && !fold.Equal(req.DestinationRealm(), n.config.Realm) {
			req.RemoveAll(avp.DestinationHost.ID())
		}
	}
}

func (n *Node) pathRecord() route.PathRecord {
	return route.PathRecord{Host: n.config.Host, Realm: n.config.Realm}
}

// takePath does the node's part for a request with an Explicit-Path: a
// destination's if it has a handler for it, and otherwise a proxy's (RFC 6159).
func (n *Node) takePath(t *transaction, routes *routes) error {
	req := t.Message
	proxies := routes.relays && n.config.ExplicitRouting == JoinPaths
	// A path that goes on from here is popped, even if a handler could answer.
	if proxies && (!n.mayAnswer(routes) || route.PathContinues(req, n.config.Host)) {
		return route.ForwardPath(req, n.pathRecord())
	}
	if t.route = routes.find(req); n.isLocal(t, routes) && n.canAnswer(t) {
		discovering, err := route.CheckPath(req, n.config.Host)
		if discovering && n.config.ExplicitRouting == DeclinePaths {
			return wire.ERNotAvailable
		}
		t.answersPath = true
		return err
	}
	if t.handler = nil; proxies {
		return route.ForwardPath(req, n.pathRecord())
	}
	return nil
}

func (n *Node) mayAnswer(routes *routes) bool {
	return routes.standsIn || len(n.handlers.Load().byCommand) > 0
}

// originatePath gives a request the Explicit-Path that its route asks for.
func (t *transaction) originatePath() {
	n, policy := t.node, &t.route.Path
	if !n.paths.Request(t.Message, policy, t.Began) {
		return
	}
	t.path = policy
	// It may now be addressed to a proxy's realm. Its own route still rules on
	// redirects, and carries it if that realm has none.
	if next := n.routes.Load().find(t.Message); next != t.route {
		t.beginDetour()
		t.route = cmp.Or(next, t.route)
	}
}

// pathRoute returns the route that gave the request a path into another realm, or nil.
func (t *transaction) pathRoute() *routeEntry {
	if t.path == nil || t.detour == nil {
		return nil
	}
	return t.detour.policy
}

// learnPath shows the originator how a request ended. ans is nil if it failed.
func (t *transaction) learnPath(ans *wire.Message) {
	n := t.node
	if err := n.paths.Answer(t.Message, ans, t.path, t.Began); err != nil {
		n.counters.suspectPaths.Add(1)
		n.log.Warn("suspect explicit path", "session", string(t.Message.SessionID()[:min(len(t.Message.SessionID()), 200)]), "reason", err)
	}
	if ans != nil && t.from != nil { // the client that we acted for did not ask for it
		ans.RemoveAll(avp.ExplicitPath.ID())
	}
}

// EndSession forgets a session's explicit path. That happens by itself when the
// session ends with an STR, a credit control termination or an accounting stop.
func (n *Node) EndSession(sessionID string) { n.paths.End([]byte(sessionID)) }
