package dict

import (
	"encoding/binary"
	"fmt"
	"iter"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/wire"
)

// The letters of a header's and an AVP's flags, from the top bit down.
const (
	headerLetters = "RPET"
	avpLetters    = "VMP"
)

// header is the start of a message (RFC 6733 section 3).
type header struct {
	flags                                    wire.Flags
	command, application, hopByHop, endToEnd uint32
}

// A reading is one pass over a message that may be broken, for the text form
// or the JSON form.
type reading struct {
	dict   *Dictionary
	header header
	out    []byte
	fault  error // the first
}

// A span is a list of AVPs and its place in the message.
type span struct {
	list          avp.List
	offset, depth int
	// quoted is true inside Failed-AVP, where a broken AVP is not a fault.
	quoted bool
}

// An entry is one AVP of a span or, where AVP is nil, the unreadable rest.
type entry struct {
	avp.AVP
	def     *Definition
	padding []byte
	members span

	unread []byte
	fault  error
}

// begin reads the header, and returns the AVPs that are there to be read. It
// fails only if there is no header; other faults are noted.
func (r *reading) begin(message []byte) (span, error) {
	if len(message) < wire.HeaderSize {
		return span{}, fmt.Errorf("offset %d: the message ends inside its %d-byte header", len(message), wire.HeaderSize)
	}
	word := func(i int) uint32 { return binary.BigEndian.Uint32(message[4*i:]) }
	r.header = header{wire.Flags(message[4]), word(1) & 0xffffff, word(2), word(3), word(4)}
	switch length := int(word(0) & 0xffffff); {
	case message[0] != 1:
		r.fault = fmt.Errorf("offset 0: the version is %d, not 1", message[0])
	case length < wire.HeaderSize || length%4 != 0:
		r.fault = fmt.Errorf("offset 1: the message length %d is below %d or not a multiple of 4", length, wire.HeaderSize)
	case length > len(message):
		r.fault = fmt.Errorf("offset %d: the message ends here, but its header states %d bytes", len(message), length)
	case length < len(message):
		r.fault = fmt.Errorf("offset %d: %d more bytes follow the end of the message", length, len(message)-length)
		message = message[:length]
	}
	return span{list: avp.List(message[wire.HeaderSize:]), offset: wire.HeaderSize}, nil
}

func (r *reading) entries(s span) iter.Seq[entry] {
	return func(yield func(entry) bool) {
		at := 0
		for a, err := range s.list.All() {
			if err != nil {
				yield(r.broken(s, at, a.ID()))
				return
			}
			end := at + len(a)
			at = min(end+paddingAfter(len(a)), len(s.list))
			members := span{a.List(), s.offset + end - len(a.Data()), s.depth + 1, s.quoted || a.ID() == avp.FailedAVP.ID()}
			if !yield(entry{AVP: a, def: r.dict.AVP(a.ID()), padding: s.list[end:at], members: members}) {
				return
			}
		}
	}
}

func (r *reading) broken(s span, at int, id avp.ID) entry {
	e := entry{unread: s.list[at:]}
	if len(e.unread) < 8 {
		e.fault = fmt.Errorf("offset %d: %d bytes are too few for an AVP", s.offset+at, len(e.unread))
	} else {
		name := id.String()
		if def := r.dict.AVP(id); def != nil {
			name = def.Name
		}
		length := int(binary.BigEndian.Uint32(e.unread[4:]) & 0xffffff)
		why := "less than its header"
		if length > len(e.unread) {
			why = fmt.Sprintf("but only %d bytes remain", len(e.unread))
		}
		e.fault = fmt.Errorf("offset %d: %s states a length of %d, %s", s.offset+at, name, length, why)
	}
	if r.fault == nil && !s.quoted {
		r.fault = e.fault
	}
	return e
}

// kind returns the type that the dictionary gives e, or else OctetString.
func (e *entry) kind() Type {
	if e.def == nil {
		return OctetString
	}
	return e.def.Type
}

// opens reports whether e is a group whose members are shown.
func (e *entry) opens() bool { return e.kind() == Grouped && e.members.depth <= avp.MaxDepth }

func paddingAfter(length int) int { return -length & 3 }

// appendLetters writes the letter of each flag that is set, and returns the
// bits that have none.
func appendLetters(dst []byte, flags uint8, letters string) (_ []byte, reserved uint8) {
	for i := range len(letters) {
		if flags&(0x80>>i) != 0 {
			dst = append(dst, letters[i])
		}
	}
	return dst, flags & (0xff >> len(letters))
}
