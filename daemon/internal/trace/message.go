package trace

// A record may be cut or malformed, so it is read where it lies, as far as it is sound.

import (
	"encoding/binary"
	"hash/maphash"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/wire"
)

func (r *record) has(flag wire.Flags) bool { return wire.Flags(r.Bytes[4])&flag != 0 }
func (r *record) isRequest() bool          { return r.has(wire.FlagRequest) }
func (r *record) hopByHop() uint32         { return binary.BigEndian.Uint32(r.Bytes[12:]) }
func (r *record) endToEnd() uint32         { return binary.BigEndian.Uint32(r.Bytes[16:]) }
func (r *record) code() uint32             { return binary.BigEndian.Uint32(r.Bytes[4:]) & (1<<24 - 1) }
func (r *record) avps() avp.List           { return r.Bytes[wire.HeaderSize:] }

func (r *record) find(id avp.ID) []byte {
	a, _ := r.avps().Find(id)
	return a.Data()
}

// session returns a hash of the Session-Id, or 0 without one.
func (r *record) session(seed maphash.Seed) uint64 {
	if id := r.find(avp.SessionID.ID()); len(id) > 0 {
		return maphash.Bytes(seed, id)
	}
	return 0
}

// isFailure reports whether an answer has no result, or one that is neither 1xxx nor 2xxx.
func (r *record) isFailure() bool {
	result := r.find(avp.ResultCode.ID())
	if result == nil {
		a, _ := avp.List(r.find(avp.ExperimentalResult.ID())).Find(avp.ExperimentalResultCode.ID())
		result = a.Data()
	}
	return len(result) != 4 || binary.BigEndian.Uint32(result)-1000 >= 2000
}
