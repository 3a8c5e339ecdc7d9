package wire

import (
	"encoding/binary"
	"errors"

	"github.com/diamwire/diamwire/avp"
)

var errForeignView = errors.New("wire: the AVP to edit is absent, or not a current view of this message")

// Set replaces the first top-level AVP with f's id, or adds f if there is none.
func (m *Message) Set(f avp.Field) {
	switch a := m.Find(f.ID()); {
	case !m.editable():
	case a == nil:
		m.Add(f)
	default:
		m.splice(cap(m.buf)-cap(a), padded(len(a)), &f)
	}
}

// Replace puts f in the place of a, which is a view of m at any depth.
//
// Like every edit, it moves the bytes after a, mends the lengths of the groups
// around it, and leaves all else as it was. Earlier views become invalid, but
// f itself may borrow from m. A stale view is refused where that can be told,
// but may by chance be taken for the AVP that now lies in its place.
func (m *Message) Replace(a avp.AVP, f avp.Field) { m.edit(a, replace, &f) }

// Insert puts f just before a, which is a view of m at any depth.
func (m *Message) Insert(a avp.AVP, f avp.Field) { m.edit(a, insert, &f) }

// AddTo makes f the last member of group, which is a view of m at any depth.
func (m *Message) AddTo(group avp.AVP, f avp.Field) { m.edit(group, addTo, &f) }

// Remove takes out a, which is a view of m at any depth.
func (m *Message) Remove(a avp.AVP) { m.edit(a, replace, nil) }

// RemoveAll takes out every top-level AVP with this id, in linear time.
func (m *Message) RemoveAll(id avp.ID) {
	first := m.Find(id)
	if first == nil || !m.editable() {
		return
	}
	s := slotOf(id)
	m.index[s] = 0
	// The others are squeezed out first. Most often there are none, and no AVP need be indexed again.
	start, size := cap(m.buf)-cap(first), padded(len(first))
	if m.mayRepeat(s) {
		m.squeeze(m.seek(start+size, id), id)
	}
	m.splice(start, size, nil)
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
)

func (m *Message) editable() bool {
	if m.depth != 0 {
		m.fail(errOpenGroup)
	}
	return m.err == nil
}

// edit changes an AVP at any depth. A nil f writes nothing.
func (m *Message) edit(a avp.AVP, kind editKind, f *avp.Field) {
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
	cut, cutID := 0, a.ID()
	switch kind {
	case replace:
		cut = padded(len(a))
	case addTo:
		groups = append(groups, uint32(off))
		off += padded(len(a))
	case insert:
	}
	if len(groups) > int(m.maxDepth) {
		m.failTooDeep()
		return
	}
	delta, ok := m.splice(off, cut, f)
	if !ok {
		return
	}
	for _, group := range groups {
		// A sender may have left the last member's padding out of the length.
		word := m.buf[group+4:]
		binary.BigEndian.PutUint32(word, uint32(word[0])<<24|uint32(padded(m.sizeAt(int(group)))+delta))
	}
	if len(groups) == 0 {
		m.reindex(off, cut != 0, cutID, f)
	}
}

// reindex follows an edit of the top level at off.
func (m *Message) reindex(off int, wasCut bool, cutID avp.ID, f *avp.Field) {
	if s := slotOf(cutID); wasCut && s != slotNone && int(m.index[s]) == off {
		m.index[s] = 0
		if next := m.seek(off, cutID); next < len(m.buf) {
			m.index[s] = uint32(next)
		}
	}
	if f == nil {
		return
	}
	s := slotOf(f.ID())
	if m.note(s, off); int(m.index[s]) > off {
		m.index[s] = uint32(off)
	}
}

// groupsAround appends the offsets of the groups that enclose a, outermost
// first. It needs no dictionary: whatever a lies inside is a group.
func (m *Message) groupsAround(a avp.AVP, target int, groups []uint32) ([]uint32, bool) {
	if len(a) < 8 || target < HeaderSize || target+len(a) > len(m.buf) || &m.buf[target] != &a[0] {
		return nil, false
	}
	// The walk starts at the nearest indexed AVP. An offset past target wraps to a large distance.
	distance := uint32(target - HeaderSize)
	for _, known := range m.index[slotNone+1:] {
		distance = min(distance, uint32(target)-known)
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

// splice puts f in the place of cut bytes at off, moves the index with the
// bytes after them, and returns the growth.
func (m *Message) splice(off, cut int, f *avp.Field) (delta int, ok bool) {
	size, length := 0, len(m.buf)
	if f != nil {
		size = f.Size()
		if !f.Valid() || length+size-cut > MaxSize {
			m.refuse(f)
			return 0, false
		}
	}
	delta = size - cut
	// f may borrow bytes that are about to move, so it is written past the end first.
	scratch := length + max(delta, 0)
	if scratch+size > cap(m.buf) {
		m.grow(scratch + size)
	}
	b := m.buf[:scratch+size]
	if f != nil {
		f.Put(b[scratch:])
	}
	if delta != 0 && off+cut < length {
		copy(b[off+size:], b[off+cut:length])
		for s, at := range &m.index {
			if at >= uint32(off+cut) {
				m.index[s] = at + uint32(delta)
			}
		}
	}
	if f != nil {
		copy(b[off:], b[scratch:])
	}
	m.buf = b[:length+delta]
	m.setLength()
	return delta, true
}
