package route

import (
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/ledger"
	"github.com/diamwire/diamwire/wire"
)

// OpensSession reports whether req is its session's first request. Credit
// control and accounting requests say so, and so do stateless ones; an STR, RAR
// or ASR never is. Any other counts as first if it has no Destination-Host,
// which later requests use to reach their server. That goes for a start record
// too, in any application but base accounting, since it may follow an authorisation.
func OpensSession(req *wire.Message) bool {
	s := ledger.StageOf(req)
	if s == ledger.Opening && ledger.MayFollowAuthorisation(req) {
		s = ledger.Unstated
	}
	return s == ledger.Opening || s == ledger.OneOff || s == ledger.Unstated && !req.Has(avp.DestinationHost.ID())
}
