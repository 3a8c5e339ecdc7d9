package route

import (
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/nai"
	"github.com/diamwire/diamwire/wire"
)

// Decorated NAIs, RFC 5729.

// Undecorate takes one step along a decorated User-Name, in a request that has
// reached its Destination-Realm. It turns "next.example!user@here.example" into
// "user@next.example", makes next.example the Destination-Realm, and reports
// whether it did.
func Undecorate(req *wire.Message) bool {
	if !nai.Step(req) {
		return false
	}
	req.Set(avp.DestinationRealm.WithBytes(nai.Realm(req)))
	return true
}
