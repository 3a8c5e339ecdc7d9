package engine

// Where a request goes. decide has the rules in their order, and no later rule
// overrides an earlier one. Nothing else readdresses a request, but the answer to it.

import (
	"github.com/diamwire/diamwire/internal/usages"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/route"
)

// decide gives a request its address and its route, and notes the peer that it
// must or should take. [transaction.nextHop] then finds one that can.
//
// It runs before the first attempt, and again when a redirect has moved the
// request to another realm or a cached one has been undone.
func (t *transaction) decide(b *peer.Batch) {
	e := t.engine
	if e.Sessions.Empty() && !e.Redirects.HasHosts() && !e.Redirects.HasRealms() && !t.route.KeepsSessions() && !originates(t.route) {
		return // only rules 2, 4 and 7 can apply, and they change nothing in the request
	}
	if t.session == nil {
		t.session = e.Sessions.Find(t.req, t.began())
	}
	// 1. Screening has passed it.
	// 2. A hook's verdict picks the peer, and no record or cache moves the request.
	free := len(t.steered) == 0

	// 3. An Explicit-Path: its own, or its session's for its direction.
	if t.takeSessionPath(b); route.FollowsPath(t.req) {
		if free {
			t.takeCachedHost(b, onlyAllHost)
		}
		return
	}

	// 4. A Destination-Host that is known: only its own word sends the request elsewhere.
	// The later rules still give it the realm that the host is in.
	named := e.knows(t.req.DestinationHost())

	// 5. What is known of its session: its realm, and below its server.
	settled := free && t.takeSessionRealm(b)

	// 6. The caches of redirects: to realms, and below to hosts.
	for free && !settled && t.takeCachedRealm(b, named) {
		named = e.knows(t.req.DestinationHost())
	}

	// 7. The route of the realm that it is now for, with the path that this asks for.
	t.takeRoutePath(b, named)

	among := usages.Any
	switch {
	case !free:
		return
	case named || route.FollowsPath(t.req):
		among = onlyAllHost
	case t.takeSessionServer():
		among = onlySessionOrHost
	}
	t.takeCachedHost(b, among)
}
