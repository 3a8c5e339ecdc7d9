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
	var seen [4]bool
	for a, err := range req.AVPs().All() {
		if err != nil {
			return err
		}
		var which int
		switch id := a.ID(); {
		case id.Vendor != 0:
			continue
		case id.Code == avp.OriginHost.Code:
		case id.Code == avp.OriginRealm.Code:
			which = 1
		case id.Code == avp.DestinationHost.Code:
			which = 2
		case id.Code == avp.DestinationRealm.Code:
			which = 3
		default:
			continue
		}
		if seen[which] {
			return &avp.Error{Result: uint32(wire.AVPOccursTooManyTimes), Failed: slices.Clone(a)}
		}
		seen[which] = true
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
	case !fold.Valid(host) || host[len(host)-1] == '.' || !fold.Valid(realm) || !fold.Match(realms, realm):
		return wire.AuthorizationRejected
	}
	return nil
}
