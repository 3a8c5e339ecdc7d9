package route

import (
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/wire"
)

// Redirects to a realm, RFC 7075.

// OfferRealms makes ans a realm redirect, 3011, to any of these realms (section 3.2.1).
func OfferRealms(ans *wire.Message, realms []string, caching Caching) {
	ans.SetResult(wire.RealmRedirectIndication)
	for _, realm := range realms {
		ans.Add(avp.RedirectRealm.With(realm))
	}
	caching.addTo(ans)
}

// MoveToRealm drops req's Destination-Host and replaces its Destination-Realm
// (section 3.2.2). An established Explicit-Path leads to the old realm, and goes too.
func MoveToRealm(req *wire.Message, realm []byte) {
	req.Set(avp.DestinationRealm.WithBytes(realm))
	if FollowsPath(req) {
		req.RemoveAll(avp.ExplicitPath.ID())
	}
	req.RemoveAll(avp.DestinationHost.ID())
}
