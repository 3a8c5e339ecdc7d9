package avp

import (
	"encoding/binary"
	"iter"
)

// List is a view of AVPs that follow one another: a message's or a group's.
// The last one may lack its padding, as some stacks send it.
type List []byte

// All yields each AVP in order. An AVP with an impossible length ends the
// list: it is yielded as its header and a zeroed payload, with an error.
func (l List) All() iter.Seq2[AVP, error] {
	return func(yield func(AVP, error) bool) {
		// With one call of yield, the compiler inlines the loop's body here.
		for off := 0; off < len(l); {
			var (
				a   AVP
				err error
			)
			if size := l.sizeAt(off); size != 0 {
				a, off = AVP(l[off:off+size]), off+padded(size)
			} else {
				broken := l.broken(off, ID{}, 0)
				a, err, off = broken.Failed, broken, len(l)
			}
			if !yield(a, err) {
				return
			}
		}
	}
}

// Find returns the first AVP with this id, or nil. It fails if an AVP with an
// impossible length comes first. The result is valid as long as l is.
func (l List) Find(id ID) (AVP, error) {
	a, _, err := l.next(id, 0, 0)
	return a, err
}

// Check reports the first AVP with an impossible length. It does not descend
// into groups.
func (l List) Check() error {
	for off := 0; off < len(l); {
		size := l.sizeAt(off)
		if size == 0 {
			return l.broken(off, ID{}, 0)
		}
		off += padded(size)
	}
	return nil
}

// next finds id at or after off, and returns the offset that follows it.
func (l List) next(id ID, least, off int) (AVP, int, error) {
	for off < len(l) {
		size := l.sizeAt(off)
		if size == 0 {
			return nil, len(l), l.broken(off, id, least)
		}
		a := AVP(l[off : off+size])
		off += padded(size)
		if binary.BigEndian.Uint32(a) == id.Code && a.ID() == id {
			return a, off, nil
		}
	}
	return nil, off, nil
}

// sizeAt returns the length of the AVP at off, or 0 if it is impossible.
func (l List) sizeAt(off int) int {
	if off+headerSize > len(l) {
		return 0
	}
	// With a fixed capacity, the compiler adds nothing to the chain from one length to the next.
	word := binary.BigEndian.Uint32(l[off+4 : off+8 : off+8])
	size := int(word & lengthMask)
	if size < headerSize+int(word>>31)*4 || size > len(l)-off {
		return 0
	}
	return size
}

// broken describes the AVP at off by as much of its header as there is, and
// zeros for the least payload of its type (RFC 6733 section 7.1.5). The type is
// known for the base protocol's AVPs, and for the one that a key has sought.
func (l List) broken(off int, sought ID, least int) *Error {
	var header [vendorHeaderSize]byte
	copy(header[:], l[off:])
	a := AVP(header[:])
	id := a.ID()
	if id != sought || least == 0 {
		least = leastSize(id)
	}
	return &Error{Result: invalidLength, Failed: Key{id.Code, id.Vendor, a.Flags()}.zeros(least).encode(), Offset: off}
}
