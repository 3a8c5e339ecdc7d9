package wire

import (
	"encoding/binary"

	"github.com/diamwire/diamwire/avp"
)

// An index holds the offset of the first of each top-level AVP that routing
// reads, or 0. Building and editing keep it current.
type index [slotCount]uint32

type slot uint8

const (
	slotNone slot = iota
	slotSessionID
	slotOriginHost
	slotOriginRealm
	slotDestinationHost
	slotDestinationRealm
	slotUserName
	slotRouteRecord
	slotProxyInfo
	slotResultCode
	slotExperimentalResult
	slotDRMP
	slotExplicitPath
	slotOCSupportedFeatures
	slotOCOLR

	slotCount = 16
)

var ietfSlots = [...]slot{
	1:   slotUserName,
	263: slotSessionID,
	264: slotOriginHost,
	268: slotResultCode,
	282: slotRouteRecord,
	283: slotDestinationRealm,
	284: slotProxyInfo,
	293: slotDestinationHost,
	296: slotOriginRealm,
	297: slotExperimentalResult,
	301: slotDRMP,
	621: slotOCSupportedFeatures,
	623: slotOCOLR,
}

func slotOf(id avp.ID) slot {
	if code := uint(id.Code); id.Vendor == 0 && code < uint(len(ietfSlots)) {
		return ietfSlots[code] % slotCount
	}
	if id == avp.ExplicitPath.ID() {
		return slotExplicitPath
	}
	return slotNone
}

// note records an AVP that lies after all those noted before.
func (m *Message) note(s slot, off int) {
	switch s %= slotCount; {
	case s == slotNone:
	case m.index[s] == 0:
		m.index[s] = uint32(off)
	default:
		m.repeated |= 1 << s
	}
}

// mayRepeat reports whether it is worth looking for a second AVP with this id.
func (m *Message) mayRepeat(s slot) bool { return s == slotNone || m.repeated&(1<<s) != 0 }

// scan checks the top-level lengths and fills the index, which must be empty.
// It reads b, which has the same bytes: a fresh copy would keep it waiting.
func (m *Message) scan(b []byte) {
	if !m.indexFrom(b, HeaderSize) {
		m.fail(m.AVPs().Check())
	}
}

// indexFrom notes the AVPs from off on, and reports whether they end where b does.
func (m *Message) indexFrom(b []byte, off int) bool {
	for off+8 <= len(b) {
		header := binary.BigEndian.Uint64(b[off : off+8 : off+8])
		code, size := header>>32, int(header&lengthMask)
		if size < 8 || off+size > len(b) {
			break
		}
		if avp.Flags(header>>24)&avp.VendorSpecific != 0 {
			if size < 12 {
				break
			}
			m.note(slotOf(avp.ID{Code: uint32(code), Vendor: binary.BigEndian.Uint32(b[off+8 : off+12 : off+12])}), off)
		} else if code < uint64(len(ietfSlots)) {
			m.note(ietfSlots[code], off)
		}
		off = (off + 3 + size) &^ 3
	}
	return off == len(b)
}

func padded(n int) int { return (n + 3) &^ 3 }

func (m *Message) sizeAt(off int) int {
	return int(binary.BigEndian.Uint32(m.buf[off+4:off+8:off+8]) & lengthMask)
}

func (m *Message) at(off int) avp.AVP { return m.buf[off : off+m.sizeAt(off)] }

func (m *Message) indexed(s slot) avp.AVP {
	if m.index[s] == 0 {
		return nil
	}
	return m.at(int(m.index[s]))
}

// data is indexed(s).Data() without its checks, which the index has made.
func (m *Message) data(s slot) []byte {
	off := int(m.index[s])
	if off == 0 {
		return nil
	}
	word := int(binary.BigEndian.Uint32(m.buf[off+4 : off+8 : off+8]))
	end := off + word&lengthMask
	return m.buf[off+8+word>>31&1*4 : end : end]
}

// Find returns a view of the first top-level AVP with this id, or nil. It
// takes constant time for the AVPs that routing reads.
func (m *Message) Find(id avp.ID) avp.AVP {
	if s := slotOf(id); s != slotNone {
		return m.indexed(s)
	}
	a, _ := m.AVPs().Find(id) // a broken list is already in m.err
	return a
}

// Has reports whether there is a top-level AVP with this id.
func (m *Message) Has(id avp.ID) bool {
	if s := slotOf(id); s != slotNone {
		return m.index[s] != 0
	}
	return m.Find(id) != nil
}

// Repeats reports whether several top-level AVPs have this id. Like [Message.Find],
// it is quick for the AVPs that routing reads.
func (m *Message) Repeats(id avp.ID) bool { return m.mayRepeat(slotOf(id)) && m.hasSecond(id) }

func (m *Message) hasSecond(id avp.ID) bool {
	rest := m.From(id)
	second, _ := rest[min(padded(len(m.Find(id))), len(rest)):].Find(id)
	return second != nil
}

// From returns a view of the top-level AVPs from the first with this id
// onward, or nil. It shortens the search for a repeated AVP.
func (m *Message) From(id avp.ID) avp.List {
	a := m.Find(id)
	if a == nil {
		return nil
	}
	list := m.AVPs()
	return list[cap(list)-cap(a):]
}

// SessionID returns a view of the Session-Id, or nil.
func (m *Message) SessionID() []byte { return m.data(slotSessionID) }

// OriginHost returns a view of the Origin-Host, or nil.
func (m *Message) OriginHost() []byte { return m.data(slotOriginHost) }

// OriginRealm returns a view of the Origin-Realm, or nil.
func (m *Message) OriginRealm() []byte { return m.data(slotOriginRealm) }

// DestinationHost returns a view of the Destination-Host, or nil.
func (m *Message) DestinationHost() []byte { return m.data(slotDestinationHost) }

// DestinationRealm returns a view of the Destination-Realm, or nil.
func (m *Message) DestinationRealm() []byte { return m.data(slotDestinationRealm) }
