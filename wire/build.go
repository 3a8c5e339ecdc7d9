package wire

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/diamwire/diamwire/avp"
)

var (
	errTooLong = errors.New("wire: the message would exceed 16777212 bytes") // MaxSize
	errNoGroup = errors.New("wire: End without Begin")
)

// Add appends an AVP to the message, or to the group that is open.
func (m *Message) Add(f avp.Field) {
	size := f.Put(m.buf[len(m.buf):cap(m.buf)])
	off := len(m.buf)
	if size == 0 || m.err != nil || off+size > MaxSize {
		if size = f.Size(); m.err != nil || off+size > MaxSize || !f.Valid() {
			m.refuse(&f)
			return
		}
		m.grow(off + size)
		f.Put(m.buf[off : off+size])
	}
	m.buf = m.buf[:off+size]
	if m.depth == 0 {
		m.note(slotOf(f.ID()), off)
		m.setLength()
	}
}

// Echo adds a copy of each of these top-level AVPs of another message, if it is
// there: the first, if it is repeated.
func (m *Message) Echo(from *Message, ids ...avp.ID) {
	for _, id := range ids {
		if a := from.Find(id); a != nil {
			m.Add(a.Field())
		}
	}
}

// Begin opens a group: what is added until [Message.End] goes inside it.
func (m *Message) Begin(key avp.Group) {
	off := len(m.buf)
	end, flags := off+8, key.Flags
	if key.Vendor != 0 || flags&avp.VendorSpecific != 0 {
		end, flags = off+12, flags|avp.VendorSpecific
	}
	if m.depth >= m.maxDepth {
		m.failTooDeep()
	}
	if m.err != nil || end > MaxSize {
		m.fail(errTooLong)
		return
	}
	if end > cap(m.buf) {
		m.grow(end)
	}
	m.buf = m.buf[:end]
	binary.BigEndian.PutUint64(m.buf[off:off+8:off+8], uint64(key.Code)<<32|uint64(flags)<<24|uint64(m.innermost))
	if end > off+8 {
		binary.BigEndian.PutUint32(m.buf[off+8:off+12:off+12], key.Vendor)
	}
	if m.depth == 0 {
		m.outermost = uint32(off)
	}
	m.innermost = uint32(off)
	m.depth++
}

// End closes the group that was opened last.
func (m *Message) End() {
	if m.depth == 0 {
		m.fail(errNoGroup)
		return
	}
	off := int(m.innermost)
	length := m.buf[off+4 : off+8 : off+8]
	word := binary.BigEndian.Uint32(length)
	m.innermost = word & lengthMask
	binary.BigEndian.PutUint32(length, word&^lengthMask|uint32(len(m.buf)-off))
	if m.depth--; m.depth == 0 {
		m.note(slotOf(avp.AVP(m.buf[off:]).ID()), off)
		m.setLength()
	}
}

func (m *Message) refuse(f *avp.Field) {
	if m.err == nil && !f.Valid() {
		m.fail(fmt.Errorf("wire: the value of %v cannot be encoded", f.ID()))
	}
	m.fail(errTooLong)
}

func (m *Message) failTooDeep() {
	m.fail(fmt.Errorf("wire: groups nest deeper than the limit of %d", m.maxDepth))
}
