package route

import (
	"slices"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/wire"
)

// Screen holds a request to the realms, or patterns, that its sender may speak
// for (TS 29.272 section 7.1.2). The error is [wire.AuthorizationRejected] for
// any other Origin-Realm.
//
// It is an [*avp.Error] if an origin or destination AVP is missing or repeated,
// since the next node might then read another origin or destination than this one.
func Screen(req *wire.Message, realms []string) error {
	if err := req.Err(); err != nil {
		return err
	}
	for _, id := range [...]avp.ID{avp.OriginHost.ID(), avp.OriginRealm.ID(), avp.DestinationHost.ID(), avp.DestinationRealm.ID()} {
		if req.Repeats(id) {
			second, _ := req.From(id)[(len(req.Find(id))+3)&^3:].Find(id)
			return &avp.Error{Result: uint32(wire.AVPOccursTooManyTimes), Failed: slices.Clone(second)}
		}
	}
	host, realm := req.OriginHost(), req.OriginRealm()
	switch {
	case len(host) == 0:
		return avp.Missing(avp.OriginHost.With(""))
	case len(realm) == 0:
		return avp.Missing(avp.OriginRealm.With(""))
	case len(req.DestinationRealm()) == 0 && req.Flags()&wire.FlagProxiable != 0:
		return avp.Missing(avp.DestinationRealm.With(""))
	// A server might cut a name short at a space or a NUL, or drop its last dot.
	case !fold.Valid(host) || host[len(host)-1] == '.' || !fold.Match(realms, realm) || string(realm) != realms[0] && !fold.Valid(realm):
		return wire.AuthorizationRejected
	}
	return nil
}
