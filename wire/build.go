package wire

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/diamwire/diamwire/avp"
)

var (
	errTooLong = fmt.Errorf("wire: the message would exceed %d bytes", MaxSize)
	errNoGroup = errors.New("wire: End without Begin")
)

// Add appends an AVP to the message, or to the group that is open.
func (m *Message) Add(f avp.Field) {
	if off, ok := m.put(&f); ok && m.depth == 0 {
		m.index.note(f.ID(), off)
	}
}

// Begin opens a group: what is added until [Message.End] goes inside it.
func (m *Message) Begin(key avp.Group) {
	if m.depth >= m.maxDepth {
		m.failTooDeep()
	}
	f := key.With(nil)
	off, ok := m.put(&f)
	if !ok {
		return
	}
	if m.depth == 0 {
		m.outermost = uint32(off)
	}
	m.setSizeAt(off, int(m.innermost))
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
	m.innermost = uint32(m.sizeAt(off))
	m.setSizeAt(off, len(m.buf)-off)
	if m.depth--; m.depth == 0 {
		m.index.note(m.at(off).ID(), off)
	}
}

// put writes f at the end, and returns its offset.
func (m *Message) put(f *avp.Field) (off int, ok bool) {
	off = len(m.buf)
	end := off + f.Size()
	if m.err != nil || end > MaxSize || !f.Valid() {
		m.refuse(f)
		return 0, false
	}
	if end > cap(m.buf) {
		m.grow(end)
	}
	m.buf = m.buf[:end]
	f.Put(m.buf[off:])
	m.setLength()
	return off, true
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

func (m *Message) setSizeAt(off, size int) {
	word := m.buf[off+4 : off+8]
	binary.BigEndian.PutUint32(word, uint32(word[0])<<24|uint32(size)&lengthMask)
}
