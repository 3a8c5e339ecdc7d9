package wire

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/field"
)

var (
	errTooLong = errors.New("wire: the message would exceed 16777212 bytes") // MaxSize
	errNoGroup = errors.New("wire: End without Begin")
)

// Add appends an AVP to the message, or to the group that is open.
func (m *Message) Add(f avp.Field) {
	// Taking f's address, as its own methods do, would move it from registers to memory.
	v, b := field.Field(f), m.buf
	if !v.Fits(b, MaxSize) || m.err != nil {
		m.addRare(v)
		return
	}
	head := field.After(b)
	length := v.PutHead(head)
	m.buf = m.buf[:padded(len(b)+length)]
	if m.depth != 0 {
		if v.HasData() {
			v.PutData(head, length)
		}
		return
	}
	if s := slotOf(idOf(v)); s != slotNone {
		m.note(s, len(b))
	}
	if v.HasData() {
		v.PutData(head, length)
	}
	m.setLength() // only now, since the payload may be m's own header
}

// addRare is Add for a field of a rare form, a buffer that is nearly full, or an error.
func (m *Message) addRare(f field.Field) {
	off := len(m.buf)
	end := off + padded(f.Length())
	if m.err != nil || end > MaxSize || !f.HasEncoding() {
		m.refuse(avp.Field(f))
		return
	}
	m.reserve(end)
	m.buf = m.buf[:end]
	f.Write(m.buf[off:])
	if m.depth == 0 {
		m.note(slotOf(idOf(f)), off)
		m.setLength()
	}
}

func (m *Message) reserve(size int) {
	if size > cap(m.buf) {
		m.grow(size)
	}
}

func idOf(f field.Field) avp.ID {
	code, vendor := f.ID()
	return avp.ID{Code: code, Vendor: vendor}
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
	header, end := uint64(key.Code)<<32|uint64(key.Flags)<<24|uint64(m.innermost), off+8
	if key.Vendor != 0 || key.Flags&avp.VendorSpecific != 0 {
		header, end = header|uint64(avp.VendorSpecific)<<24, off+12
	}
	if m.depth >= m.maxDepth || m.err != nil || end > MaxSize || uint(end) > uint(cap(m.buf)) {
		m.beginRare(key, end)
		return
	}
	b := m.buf
	m.buf = m.buf[:end]
	binary.BigEndian.PutUint64(b[off:off+8:off+8], header)
	if end != off+8 {
		binary.BigEndian.PutUint32(b[off+8:off+12:off+12], key.Vendor)
	}
	if m.depth == 0 {
		m.outermost = uint32(off)
	}
	m.innermost = uint32(off)
	m.depth++
}

// beginRare fails, or begins the group in a larger buffer.
func (m *Message) beginRare(key avp.Group, end int) {
	switch {
	case m.depth >= m.maxDepth:
		m.failTooDeep()
	case m.err != nil || end > MaxSize:
		m.fail(errTooLong)
	default:
		m.grow(end)
		m.Begin(key)
	}
}

// End closes the group that was opened last.
func (m *Message) End() {
	if m.depth == 0 {
		m.fail(errNoGroup)
		return
	}
	b, off := m.buf, int(m.innermost)
	group := b[off : off+8 : off+8]
	word := binary.BigEndian.Uint32(group[4:])
	m.innermost = word & lengthMask
	binary.BigEndian.PutUint32(group[4:], word&^lengthMask|uint32(len(b)-off))
	if m.depth--; m.depth == 0 {
		id := avp.ID{Code: binary.BigEndian.Uint32(group)}
		if avp.Flags(word>>24)&avp.VendorSpecific != 0 {
			id.Vendor = binary.BigEndian.Uint32(b[off+8 : off+12 : off+12])
		}
		if s := slotOf(id); s != slotNone {
			m.note(s, off)
		}
		m.setLength()
	}
}

func (m *Message) refuse(f avp.Field) {
	if m.err == nil && !f.Valid() {
		m.fail(fmt.Errorf("wire: the value of %v cannot be encoded", f.ID()))
	}
	m.fail(errTooLong)
}

func (m *Message) failTooDeep() {
	m.fail(fmt.Errorf("wire: groups nest deeper than the limit of %d", m.maxDepth))
}
