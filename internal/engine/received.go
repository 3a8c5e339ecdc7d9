package engine

// The node's own answers are built from the request as it was received. That is noted
// only around a hook, and what they echo of it is kept only if the hook changed that.

import (
	"bytes"
	"encoding/binary"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/wire"
)

// maxEchoedRoom is the most that a pooled transaction holds on to.
const maxEchoedRoom = 4 << 10

// asReceived returns a request that has all that an answer echoes.
func (t *transaction) asReceived() *wire.Message {
	if t.received != nil {
		return t.received
	}
	return t.recall()
}

// watchEchoed comes before code that may edit the request.
func (t *transaction) watchEchoed(req *wire.Message) {
	if cap(t.echoed) > maxEchoedRoom {
		t.echoed = nil
	}
	if req.Len() <= maxEchoedRoom/2 { // a copy costs less than picking the AVPs
		t.echoed = append(t.echoed[:0], req.Bytes()...)
	} else {
		t.echoed = appendEchoed(t.echoed[:0], req)
	}
}

// keepEchoed comes after it.
func (t *transaction) keepEchoed() {
	if t.received != nil {
		return
	}
	if t.req.Err() == nil && echoAlike(t.echoed, t.req.Bytes()) {
		return
	}
	if t.received, _ = wire.Parse(t.echoed); t.received != nil {
		t.received.SetMaxDepth(t.engine.local.GroupDepth)
	}
}

// echoAlike reports whether answers would echo the same of two sound messages.
func echoAlike(before, after []byte) bool {
	if !bytes.Equal(before[4:wire.HeaderSize], after[4:wire.HeaderSize]) {
		return false
	}
	before, after = before[wire.HeaderSize:], after[wire.HeaderSize:]
	if added, ok := bytes.CutPrefix(after, before); ok {
		before, after = nil, added
	}
	for {
		var was, is []byte
		was, before = nextEchoed(before)
		if is, after = nextEchoed(after); was == nil || !bytes.Equal(was, is) {
			return was == nil && is == nil
		}
	}
}

// nextEchoed returns the first AVP that an answer may echo, or nil, and those after it.
func nextEchoed(list []byte) (echoed, rest []byte) {
	for len(list) >= 8 {
		header := binary.BigEndian.Uint64(list)
		size := min(max(int(header&(1<<24-1)), 8), len(list))
		id, next := avp.ID{Code: uint32(header >> 32)}, list[min((size+3)&^3, len(list)):]
		if avp.Flags(header>>24)&avp.VendorSpecific != 0 && size >= 12 {
			id.Vendor = binary.BigEndian.Uint32(list[8:])
		}
		if isRequired(id) || id == avp.SessionID.ID() || id == avp.ProxyInfo.ID() {
			return list[:size], next
		}
		list = next
	}
	return nil, nil
}

// appendEchoed appends a message with req's header, and those of its AVPs that an answer may echo.
func appendEchoed(dst []byte, req *wire.Message) []byte {
	start := len(dst)
	dst = append(dst, req.Bytes()[:wire.HeaderSize]...)
	for a, rest := nextEchoed(req.AVPs()); a != nil; a, rest = nextEchoed(rest) {
		dst = append(append(dst, a...), "\x00\x00\x00"[:-len(a)&3]...)
	}
	binary.BigEndian.PutUint32(dst[start:], 1<<24|uint32(len(dst)-start))
	return dst
}
