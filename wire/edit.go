package wire

import (
	"encoding/binary"
	"errors"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/field"
)

var errForeignView = errors.New("wire: the AVP to edit is absent, or not a current view of this message")

// Set replaces the first top-level AVP with f's id, or adds f if there is none.
func (m *Message) Set(f avp.Field) {
	if !m.editable() {
		return
	}
	if off := m.first(idOf(field.Field(f))); off == 0 {
		m.Add(f)
	} else {
		m.splice(off, padded(m.sizeAt(off)), field.Field(f))
	}
}

// Replace puts f in the place of a, which is a view of m at any depth.
//
// Like every edit, it moves the bytes after a, mends the lengths of the groups
// around it, and leaves all else as it was. Earlier views become invalid, but
// f itself may borrow from m. A stale view is refused where that can be told,
// but may by chance be taken for the AVP that now lies in its place.
func (m *Message) Replace(a avp.AVP, f avp.Field) { m.edit(a, replace, field.Field(f)) }

// Insert puts f just before a, which is a view of m at any depth.
func (m *Message) Insert(a avp.AVP, f avp.Field) { m.edit(a, insert, field.Field(f)) }

// AddTo makes f the last member of group, which is a view of m at any depth.
func (m *Message) AddTo(group avp.AVP, f avp.Field) { m.edit(group, addTo, field.Field(f)) }

// Remove takes out a, which is a view of m at any depth.
func (m *Message) Remove(a avp.AVP) { m.edit(a, remove, field.Field{}) }

// RemoveAll takes out every top-level AVP with this id, in linear time.
func (m *Message) RemoveAll(id avp.ID) {
	first := m.Find(id)
	if first == nil || !m.editable() {
		return
	}
	s, start, size := slotOf(id), cap(m.buf)-cap(first), padded(len(first))
	m.index[s] = 0
	// The others are squeezed out first. Most often there are none, and no AVP need be indexed again.
	if m.mayRepeat(s) {
		m.squeeze(m.seek(start+size, id), id)
	}
	m.shift(start+size, -size)
	m.setLength()
}

// first returns the offset of the first top-level AVP with this id, or 0. Like
// seek it trusts the lengths, so m must be editable.
func (m *Message) first(id avp.ID) int {
	if s := slotOf(id); s != slotNone {
		return int(m.index[s])
	}
	if off := m.seek(HeaderSize, id); off < len(m.buf) {
		return off
	}
	return 0
}

// seek returns the offset of the first top-level AVP with this id from off on,
// or the message's length.
func (m *Message) seek(off int, id avp.ID) int {
	for b := m.buf; off < len(b); {
		header := binary.BigEndian.Uint64(b[off : off+8 : off+8])
		if uint32(header>>32) == id.Code && m.at(off).ID() == id {
			break
		}
		off += int((header + 3) & (lengthMask &^ 3)) // padded; no length is within 3 of the mask
	}
	return off
}

// squeeze takes out the top-level AVPs with this id from start on.
func (m *Message) squeeze(start int, id avp.ID) {
	for s, off := range &m.index {
		if int(off) >= start {
			m.index[s] = 0
		}
	}
	kept := start
	for off := start; off < len(m.buf); {
		a := m.at(off)
		next := off + padded(len(a))
		if other := a.ID(); other != id {
			m.note(slotOf(other), kept)
			kept += copy(m.buf[kept:], m.buf[off:next])
		}
		off = next
	}
	m.buf = m.buf[:kept]
}

type editKind uint8

const (
	replace editKind = iota
	insert
	addTo
	remove
)

func (m *Message) editable() bool {
	if m.depth != 0 {
		m.fail(errOpenGroup)
	}
	return m.err == nil
}

// edit changes an AVP at any depth. To remove one, it ignores f.
func (m *Message) edit(a avp.AVP, kind editKind, f field.Field) {
	if !m.editable() {
		return
	}
	var path [avp.MaxDepth]uint32
	off := cap(m.buf) - cap(a)
	groups, ok := m.groupsAround(a, off, path[:0])
	if !ok {
		m.fail(errForeignView)
		return
	}
	cut, cutSlot := 0, slotNone
	var cutID avp.ID
	switch kind {
	case replace, remove:
		if cut = padded(len(a)); len(groups) == 0 {
			cutID = a.ID()
			cutSlot = slotOf(cutID)
		}
	case addTo:
		groups = append(groups, uint32(off))
		off += padded(len(a))
	case insert:
	}
	if len(groups) > int(m.maxDepth) {
		m.failTooDeep()
		return
	}
	delta := -cut
	if kind == remove {
		m.shift(off+cut, delta)
		m.setLength()
	} else if delta, ok = m.splice(off, cut, f); !ok {
		return
	}
	for _, group := range groups {
		// A sender may have left the last member's padding out of the length.
		length := m.buf[group+4 : group+8 : group+8]
		word := binary.BigEndian.Uint32(length)
		binary.BigEndian.PutUint32(length, word&^lengthMask|uint32(padded(int(word&lengthMask))+delta))
	}
	if cutSlot != slotNone && int(m.index[cutSlot]) == off {
		m.findAgain(cutID, off)
	}
	if kind != remove && len(groups) == 0 {
		s := slotOf(idOf(f))
		if m.note(s, off); int(m.index[s]) > off {
			m.index[s] = uint32(off)
		}
	}
}

// findAgain indexes the first AVP with this id from off on, where the indexed one was.
func (m *Message) findAgain(id avp.ID, off int) {
	s := slotOf(id)
	m.index[s] = 0
	if !m.mayRepeat(s) {
		return
	}
	if next := m.seek(off, id); next < len(m.buf) {
		m.index[s] = uint32(next)
	}
}

// groupsAround appends the offsets of the groups that enclose a, outermost
// first. It needs no dictionary: whatever a lies inside is a group.
func (m *Message) groupsAround(a avp.AVP, target int, groups []uint32) ([]uint32, bool) {
	if len(a) < 8 || target < HeaderSize || target+len(a) > len(m.buf) || &m.buf[target] != &a[0] {
		return nil, false
	}
	// The walk starts at the nearest indexed AVP. An offset past target wraps to a large distance.
	// Four at a time, so that each comparison need not wait for the last.
	distance, to := uint32(target-HeaderSize), uint32(target)
	for s := 0; s < slotCount; s += 4 {
		at := (*[4]uint32)(m.index[s:])
		distance = min(distance, min(min(to-at[0], to-at[1]), min(to-at[2], to-at[3])))
	}
	off, end := target-int(distance), len(m.buf)
	for off <= target && off+8 <= end {
		size := m.sizeAt(off)
		header := 8 + int(m.buf[off+4]>>7)*4
		switch {
		case size < header || off+size > end:
			return nil, false
		case off == target:
			return groups, size == len(a)
		case target < off+size:
			groups = append(groups, uint32(off))
			off, end = off+header, off+size
		default:
			off += padded(size)
		}
	}
	return nil, false
}

// splice puts f in the place of cut bytes at off, and returns the growth.
func (m *Message) splice(off, cut int, f field.Field) (delta int, ok bool) {
	size := padded(f.Length())
	delta = size - cut
	end := len(m.buf) + delta
	if end > MaxSize || !f.HasEncoding() {
		m.refuse(avp.Field(f))
		return 0, false
	}
	switch {
	case delta <= 0:
		// f is written before anything that it may borrow has moved.
		f.Write(m.buf[off : off+size])
		if delta == 0 {
			return 0, true
		}
		m.shift(off+cut, delta)
	case f.Borrows(m.buf[off+cut:]):
		// Those bytes are about to move, so f is written past the end first.
		m.reserve(end + size)
		scratch := m.buf[end : end+size]
		f.Write(scratch)
		m.shift(off+cut, delta)
		copy(m.buf[off:], scratch)
	default:
		m.reserve(end)
		m.shift(off+cut, delta)
		f.Write(m.buf[off : off+size])
	}
	m.setLength()
	return delta, true
}

// shift moves the bytes from an offset on, and the index with them. The room
// must be there, and the header's length is left to the caller.
func (m *Message) shift(from, delta int) {
	tail := m.buf[from:]
	m.buf = m.buf[:len(m.buf)+delta]
	if len(tail) == 0 {
		return
	}
	follow := func(at *uint32) {
		if *at >= uint32(from) {
			*at += uint32(delta)
		}
	}
	// Four at a time, since counting them costs as much as moving them.
	for s := 0; s < slotCount; s += 4 {
		at := (*[4]uint32)(m.index[s:])
		follow(&at[0])
		follow(&at[1])
		follow(&at[2])
		follow(&at[3])
	}
	copy(m.buf[from+delta:], tail)
}
