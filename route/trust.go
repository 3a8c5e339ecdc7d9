package route

import (
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/wire"
)

// Trust says whose priorities, or whose overload reports, a peer may deliver.
type Trust uint8

// The degrees of trust.
const (
	// TrustNone believes nothing that comes through the peer.
	TrustNone Trust = iota
	// TrustAdjacent believes the messages that the peer itself originates.
	TrustAdjacent
	// TrustAll also believes those that it relays.
	TrustAll
)

// covers reports whether m, which came from peer, is believed. Only in a request
// does a Route-Record show that it was relayed: an answer may echo its request's.
func (t Trust) covers(m *wire.Message, peer string) bool {
	return t == TrustAll || t == TrustAdjacent && fold.Equal(m.OriginHost(), peer) && (!m.IsRequest() || !m.Has(avp.RouteRecord.ID()))
}
