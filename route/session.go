package route

import (
	"encoding/binary"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/wire"
)

// stage is where a request stands in its session, as far as it says itself.
type stage uint8

const (
	unknownStage stage = iota
	opening
	continuing
	ending
	oneOff // it opens and ends at once
)

// ccRequestType is CC-Request-Type (RFC 8506 section 8.3).
const ccRequestType = 416

func stageOf(req *wire.Message) stage {
	switch req.Code() {
	case wire.CodeSessionTermination:
		return ending
	case wire.CodeReAuth, wire.CodeAbortSession:
		return continuing
	}
	found := unknownStage
	for a, err := range req.AVPs().All() {
		id := a.ID()
		if err != nil || id.Vendor != 0 || id.Code != ccRequestType && id != avp.AccountingRecordType.ID() && id != avp.AuthSessionState.ID() || len(a.Data()) != 4 {
			continue
		}
		switch value := binary.BigEndian.Uint32(a.Data()); {
		case id == avp.AuthSessionState.ID():
			if avp.SessionState(value) == avp.NoStateMaintained {
				found = oneOff
			}
		case value < 1 || value > 4:
		case id.Code == ccRequestType:
			return [...]stage{opening, continuing, ending, oneOff}[value-1]
		default:
			return [...]stage{oneOff, opening, continuing, ending}[value-1]
		}
	}
	return found
}

// OpensSession reports whether req is its session's first request. Credit
// control and accounting requests say so, and so do stateless ones; an STR, RAR
// or ASR never is. Any other counts as first if it has no Destination-Host,
// which later requests use to reach their server.
func OpensSession(req *wire.Message) bool {
	s := stageOf(req)
	return s == opening || s == oneOff || s == unknownStage && !req.Has(avp.DestinationHost.ID())
}
