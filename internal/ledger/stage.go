package ledger

import (
	"encoding/binary"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/wire"
)

// Stage is where a request stands in its session, as far as it says itself.
type Stage uint8

// The stages.
const (
	Unstated Stage = iota
	Opening
	Continuing
	Ending
	OneOff // it opens and ends at once
)

// ccRequestType is CC-Request-Type (RFC 8506 section 8.3).
const ccRequestType = 416

// IsServers reports whether a request is one that only a session's server, or a proxy, sends.
func IsServers(req *wire.Message) bool {
	return req.Code() == wire.CodeReAuth || req.Code() == wire.CodeAbortSession
}

// StageOf reads a request's stage.
func StageOf(req *wire.Message) Stage {
	switch {
	case req.Code() == wire.CodeSessionTermination:
		return Ending
	case IsServers(req):
		return Continuing
	}
	found := Unstated
	for a, err := range req.AVPs().All() {
		id := a.ID()
		if err != nil || id.Vendor != 0 || id.Code != ccRequestType && id != avp.AccountingRecordType.ID() && id != avp.AuthSessionState.ID() || len(a.Data()) != 4 {
			continue
		}
		switch value := binary.BigEndian.Uint32(a.Data()); {
		case id == avp.AuthSessionState.ID():
			if avp.SessionState(value) == avp.NoStateMaintained {
				found = OneOff
			}
		case value < 1 || value > 4:
		case id.Code == ccRequestType:
			return [...]Stage{Opening, Continuing, Ending, OneOff}[value-1]
		default:
			return [...]Stage{OneOff, Opening, Continuing, Ending}[value-1]
		}
	}
	return found
}

// MayFollowAuthorisation reports whether a request is an accounting record of an
// application that also authorises, so that even a start record may come mid-session.
func MayFollowAuthorisation(req *wire.Message) bool {
	const baseAccounting = 3
	return req.Code() == wire.CodeAccounting && req.Application() != baseAccounting
}

// The parts of a session, which share its id and end separately (RFC 6733 section 9.6).
const (
	authorisation uint32 = 1 << iota // or credit control
	accounting
)

func partOf(req *wire.Message) uint32 {
	if req.Code() == wire.CodeAccounting {
		return accounting
	}
	return authorisation
}

// An effect is what one exchange does to its session.
type effect struct {
	opens, ends uint32 // parts
	leaving     uint32 // parts that its sender meant to end, and may try to again
	// begins is set if the session is worth an entry. One with no part open lasts a short while.
	begins bool
}

// effectOf takes a nil answer for a request that got none.
func effectOf(req, ans *wire.Message) (e effect) {
	stage, part := StageOf(req), partOf(req)
	if part == accounting && (stage == Opening || stage == Continuing) {
		e.opens = part // whatever becomes of this record, its client will send a stop
	}
	if ans == nil || ans.Result().IsProtocolError() {
		if stage == Ending {
			e.leaving = part
		}
		return e
	}
	result := ans.Result()
	switch declined := IsDeclined(ans); {
	case result == wire.UnknownSessionID && ans.Has(avp.ResultCode.ID()):
		if e.opens, e.ends = 0, part; IsServers(req) { // the client has forgotten it
			e.ends = authorisation | accounting
		}
	case stage == Ending && declined:
		e.leaving = part
	case stage == Ending:
		e.ends = part
	case IsServers(req):
	case stage == Continuing:
		e.opens, e.begins = part, true
	case declined, result == wire.MultiRoundAuth: // another request is about to follow
		e.begins = true
	case stage == OneOff, result >= 3000:
	case stage == Unstated && isStateless(ans): // no STR will come, but accounting may
		e.begins = true
	default:
		e.opens, e.begins = part, true
	}
	return e
}

func isStateless(ans *wire.Message) bool {
	state, ok, _ := avp.AuthSessionState.Find(ans.AVPs())
	return ok && state == avp.NoStateMaintained
}

// IsDeclined reports whether an answer is RFC 6159's 4501, of either kind.
func IsDeclined(ans *wire.Message) bool {
	return ans.Result() == wire.ERNotAvailable && ans.Has(avp.ResultCode.ID()) ||
		ans.ExperimentalResult() == wire.ExperimentalResult{Vendor: avp.ExplicitPath.Vendor, Code: wire.ERNotAvailable}
}
