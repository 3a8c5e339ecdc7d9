package avp

import (
	"encoding/binary"
	"slices"
)

// Field is an AVP that is about to be written. A key's With method makes one.
// It borrows any bytes it was given until it is written.
type Field struct {
	id    ID
	head  uint64 // the first width bytes of the payload, left-aligned
	tail  uint64 // with head and family, an IPv6 address
	text  string
	bytes []byte
	shape shape
}

type shape struct {
	flags  Flags
	width  uint8 // bytes taken from head and tail: 0, 4, 8 or 16
	family bool  // the payload starts with an address family
	broken bool  // the value has no encoding
	kind   uint16
}

// Raw returns a field with any id, flags and payload. The V flag is added if
// the id has a vendor.
func Raw(id ID, flags Flags, data []byte) Field {
	return Field{id: id, shape: shape{flags: flags}, bytes: data}
}

// ID returns the code and vendor.
func (f *Field) ID() ID { return f.id }

// Size returns how many bytes the field takes on the wire, with padding.
func (f *Field) Size() int { return padded(f.length()) }

// Valid reports whether the value can be encoded. A time outside 1968 to 2104,
// a zero netip.Addr and a payload of 16 MiB cannot.
func (f *Field) Valid() bool { return !f.shape.broken && f.length() <= lengthMask }

func (f *Field) flags() Flags {
	if f.id.Vendor != 0 {
		return f.shape.flags | VendorSpecific
	}
	return f.shape.flags
}

func (f *Field) length() int {
	n := f.flags().headerSize() + int(f.shape.width) + len(f.text) + len(f.bytes)
	if f.shape.family {
		n += 2
	}
	return n
}

// Append writes the fields, each with zeroed padding, to the end of l. It
// allocates only if l lacks the capacity. Fields must be [Field.Valid].
func Append(l List, fields ...Field) List {
	for i := range fields {
		off, size := len(l), fields[i].Size()
		l = slices.Grow(l, size)[:off+size]
		fields[i].Put(l[off:])
	}
	return l
}

// Put writes the field to the first [Field.Size] bytes of b.
func (f *Field) Put(b []byte) {
	flags, length := f.flags(), f.length()
	b = b[:padded(length)]
	binary.BigEndian.PutUint32(b[len(b)-4:], 0)
	binary.BigEndian.PutUint64(b, uint64(f.id.Code)<<32|uint64(flags)<<24|uint64(length&lengthMask))
	b = b[headerSize:]
	if flags&VendorSpecific != 0 {
		binary.BigEndian.PutUint32(b, f.id.Vendor)
		b = b[4:]
	}
	if f.shape.family {
		binary.BigEndian.PutUint16(b, f.shape.kind)
		b = b[2:]
	}
	switch {
	case f.shape.width == 4:
		binary.BigEndian.PutUint32(b, uint32(f.head>>32))
	case f.shape.width == 8:
		binary.BigEndian.PutUint64(b, f.head)
	case f.shape.width == 16:
		binary.BigEndian.PutUint64(b, f.head)
		binary.BigEndian.PutUint64(b[8:], f.tail)
	case f.text != "":
		copy(b, f.text)
	default:
		copy(b, f.bytes)
	}
}

func (f Field) encode() AVP { return AVP(Append(nil, f)[:f.length()]) }
