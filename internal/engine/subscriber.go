package engine

// Sessions that go by their subscriber, whom only the first request need name.

import (
	"github.com/diamwire/diamwire/internal/choose"
	"github.com/diamwire/diamwire/internal/ledger"
)

// routeIn returns the route for the request as it is addressed now, or nil.
func (t *transaction) routeIn(routes *routes) *choose.Route {
	if routes.bySubscriber {
		return t.subscribersRoute(routes)
	}
	return routes.Find(t.req, t.sender())
}

func (t *transaction) subscribersRoute(routes *routes) *choose.Route {
	if s := t.engine.Sessions.Find(t.req, t.began()).SubscriberFor(t.req); s != nil {
		standIn := s.StandIn(t.req)
		defer standIn.Release()
		if r := routes.Find(standIn, t.sender()); r.FollowsSubscribers() {
			t.search.IMSI = s.IMSI
			return r
		}
	}
	return routes.Find(t.req, t.sender())
}

// introducesSubscriber reports whether the session's record must learn whom the request is for.
func (t *transaction) introducesSubscriber() bool {
	return t.route.FollowsSubscribers() && !t.session.HasSubscriber() && ledger.StageOf(t.req) != ledger.OneOff
}
