package engine

import (
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/nai"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// undecorate follows a decorated NAI for as long as it leads through our own
// realm (RFC 5729 section 4.4).
func (t *transaction) undecorate() {
	node, req := t.engine.local, t.req
	if req.Flags()&wire.FlagProxiable == 0 {
		return
	}
	// On an established path the realm is the next stop's, and says nothing of the name.
	if route.FollowsPath(req) {
		for fold.Equal(nai.Realm(req), node.Realm) && req.Err() == nil && nai.Step(req) {
			continue
		}
		return
	}
	for fold.Equal(req.DestinationRealm(), node.Realm) && req.Err() == nil && route.Undecorate(req) {
		// It was addressed to us as a stop on the way, and would stay with us.
		if fold.Equal(req.DestinationHost(), node.Host) && !fold.Equal(req.DestinationRealm(), node.Realm) {
			req.RemoveAll(avp.DestinationHost.ID())
		}
	}
}
