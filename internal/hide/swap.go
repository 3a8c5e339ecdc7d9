package hide

import (
	"bytes"
	"encoding/binary"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/wire"
)

// The usual message, whose names are all plain and spelt as in the table.
// Swapping those loses nothing, so swapping them back undoes it.

// A Swap is the edits that such a message needs. It holds no view, so the message
// may move before they are made.
type Swap struct {
	count int
	edits [6]struct {
		to        *alias
		off, size int32
	}
}

// PlanHiding fills in s, and reports false unless [Table.Restore] would undo it byte for byte.
func (t *Table) PlanHiding(s *Swap, m *wire.Message) bool { return t.out.plan(s, m) }

// PlanRestoring fills in s, and reports false if m needs [Table.Restore] instead.
func (t *Table) PlanRestoring(s *Swap, m *wire.Message) bool { return t.in.plan(s, m) }

// SwapName hides one identity, and reports false unless that can be undone.
func (t *Table) SwapName(host string) (hidden string, ok bool) {
	a, ok := t.out.swapOf([]byte(host))
	if a == nil {
		return host, ok
	}
	return a.other, ok
}

// swapOf returns no alias for a name that stays.
func (t *nameTable) swapOf(name []byte) (a *alias, ok bool) {
	if t.lengthBits>>(len(name)%64)&1 != 0 {
		a = t.spelt[string(name)]
	}
	switch {
	case a == nil:
		return nil, !t.mentions(name)
	case a.other == "":
		return nil, a.isAgent
	}
	return a, true
}

// mentions reports whether anything in text could be a name of the table's.
func (t *nameTable) mentions(text []byte) bool {
	if !t.endsInDigit && hasNoLetters(text) { // as the rest of most Session-Ids
		return false
	}
	for i, c := range text {
		end := i + 1
		if !t.finals[c] || end < len(text) && isAlphanumeric(text[end]) {
			continue
		}
		for _, length := range t.lengths {
			if start := end - length; start == 0 || start > 0 && !isAlphanumeric(text[start-1]) {
				if _, ok := fold.Get(t.aliases, text[start:end]); ok {
					return true
				}
			}
		}
		if t.suffixOf(text[:end]) > 0 {
			return true
		}
	}
	return false
}

// hasNoLetters may report false for some other bytes too, and for a short text.
func hasNoLetters(text []byte) bool {
	if len(text) < 8 {
		return false
	}
	seen := binary.LittleEndian.Uint64(text[len(text)-8:])
	for ; len(text) > 8; text = text[8:] {
		seen |= binary.LittleEndian.Uint64(text)
	}
	return seen&0x4040404040404040 == 0
}

func (t *nameTable) plan(s *Swap, m *wire.Message) bool {
	all := m.AVPs()
	if m.Err() != nil {
		return false
	}
	for next := 0; next < len(all); {
		header := binary.BigEndian.Uint64(all[next : next+8 : next+8])
		off, size := next, int(header&(1<<24-1))
		if next += (size + 3) &^ 3; mayHoldNames(uint32(header>>32)) && !t.planAVP(s, avp.AVP(all[off:off+size]), off) {
			return false
		}
	}
	return true
}

func (t *nameTable) planAVP(s *Swap, a avp.AVP, off int) bool {
	name := a.Data()
	switch formOf(a.ID(), 0) {
	case noNames:
		return true
	case identity:
	case token:
		if end := bytes.IndexByte(name, ';'); end >= 0 {
			if rest := name[end:]; len(rest) > 1 && string(rest[:2]) == spellingStart || t.mentions(rest) {
				return false
			}
			name = name[:end]
		}
	default:
		return false
	}
	to := s.edits[0].to // a Session-Id and its Origin-Host mostly have the same name
	if to == nil || to.name != string(name) {
		var ok bool
		if to, ok = t.swapOf(name); to == nil {
			return ok
		}
	}
	if s.count == len(s.edits) || len(to.other)+len(a)-len(name) > valueRoom {
		return false
	}
	e := &s.edits[s.count]
	e.to, e.off, e.size = to, int32(off), int32(len(a))
	s.count++
	return true
}

// Apply edits the message that s was planned for. A failure is left in its Err.
func (s *Swap) Apply(m *wire.Message) {
	var room [valueRoom]byte
	for i := s.count - 1; i >= 0; i-- { // from the last, so that the others stay where they are
		e := &s.edits[i]
		a := avp.AVP(m.AVPs()[e.off : e.off+e.size])
		id, value := a.ID(), e.to.otherBytes
		if rest := a.Data()[len(e.to.name):]; len(rest) > 0 {
			value = append(append(room[:0], value...), rest...)
		}
		if f := avp.Raw(id, a.Flags(), value); &m.Find(id)[0] == &a[0] {
			m.Set(f) // which need not search for it
		} else {
			m.Replace(a, f)
		}
	}
}

// valueRoom is the size of the longest AVP that a swap writes.
const valueRoom = 160

// mayHoldNames rules out most AVPs by their code alone. usual has a bit for each code from 263 on.
func mayHoldNames(code uint32) bool {
	const first, usual = 263, 0b11 | 0b1111<<(279-263) | 1<<(284-263) | 0b111<<(292-263)
	return uint64(usual)>>(code-first)&1 != 0 || code-621 <= load-621 || code-35001 < 4
}
