package avp

import (
	"encoding/binary"
	"math"
	"slices"
)

// Field is an AVP that is about to be written. A key's With method makes one.
// It borrows any bytes it was given until it is written.
type Field struct {
	// Eight integer words and two floats travel to wire.Message.Add in registers,
	// and are cleared in whole 16-byte stores. Each makes building an eighth faster.
	id        uint64  // code, then vendor
	shape     uint64  // payload size, form, then flags
	head      uint64  // see form
	high, low float64 // an IPv6 address: bits, never numbers
	text      string
	bytes     []byte // see lend
}

// lend keeps b's length as a capacity. A field of at most four words that are
// not zero is passed straight on; a fifth costs a copy that stalls the processor.
func lend(b []byte) []byte { return b[:0:len(b)] }

func (f *Field) borrowed() []byte { return f.bytes[:cap(f.bytes)] }

// A form says where a Field keeps its payload.
type form uint8

const (
	formBytes   form = iota // bytes, then zeros up to size
	formText                // text
	form32                  // head
	form64                  // head
	formIPv4                // head
	formIPv6                // high and low
	formAddress             // the family in head, then bytes
	formInvalid             // zeros, since the value has no encoding
)

// Raw returns a field with any id, flags and payload. The V flag is added if
// the id has a vendor.
func Raw(id ID, flags Flags, data []byte) Field { return Key{id.Code, id.Vendor, flags}.raw(data) }

func (k Key) word() uint64 { return uint64(k.Code)<<32 | uint64(k.Vendor) }

func (k Key) shape(how form, size int) uint64 {
	return uint64(size)<<16 | uint64(how)<<8 | uint64(k.Flags)
}

func (k Key) number32(v uint32) Field {
	return Field{id: k.word(), shape: k.shape(form32, 4), head: uint64(v)}
}

func (k Key) number64(v uint64) Field {
	return Field{id: k.word(), shape: k.shape(form64, 8), head: v}
}

func (k Key) text(s string) Field {
	return Field{id: k.word(), shape: k.shape(formText, len(s)), text: s}
}

func (k Key) raw(b []byte) Field {
	return Field{id: k.word(), shape: k.shape(formBytes, len(b)), bytes: lend(b)}
}

func (k Key) zeros(size int) Field { return Field{id: k.word(), shape: k.shape(formBytes, size)} }

func (k Key) invalid(size int) Field { return Field{id: k.word(), shape: k.shape(formInvalid, size)} }

func (f *Field) payloadSize() int { return int(f.shape >> 16) }
func (f *Field) form() form       { return form(f.shape >> 8) }
func (f *Field) flags() Flags     { return Flags(f.shape) }

// ID returns the code and vendor.
func (f *Field) ID() ID { return ID{uint32(f.id >> 32), uint32(f.id)} }

// Size returns how many bytes the field takes on the wire, with padding.
func (f *Field) Size() int { return padded(f.length()) }

// Valid reports whether the value can be encoded. A time outside 1968 to 2104,
// a zero netip.Addr and a payload of 16 MiB cannot.
func (f *Field) Valid() bool { return f.form() != formInvalid && f.length() <= lengthMask }

func (f *Field) hasVendor() bool { return uint32(f.id) != 0 || f.flags()&VendorSpecific != 0 }

func (f *Field) length() int {
	if f.hasVendor() {
		return vendorHeaderSize + f.payloadSize()
	}
	return headerSize + f.payloadSize()
}

// Append writes the fields, each with zeroed padding, to the end of l. It
// allocates only if l lacks the capacity. Fields must be [Field.Valid].
//
// The capacity of a view reaches into the rest of its message: to extend one,
// append to a copy or to [slices.Clip] of it.
func Append(l List, fields ...Field) List {
	for len(l)%4 != 0 {
		l = append(l, 0)
	}
	for i := range fields {
		off, size := len(l), fields[i].Size()
		l = slices.Grow(l, size)[:off+size]
		if fields[i].Put(l[off:]) == 0 {
			zeroed := fields[i]
			zeroed.shape, zeroed.bytes = zeroed.shape&^0xff00|uint64(formBytes)<<8, nil
			zeroed.Put(l[off:])
		}
	}
	return l
}

// Put writes the field to the start of b, and returns its [Field.Size]. If the
// field is not [Field.Valid] or b is too short, it writes nothing and returns 0.
func (f *Field) Put(b []byte) int {
	// Half of all AVPs are the IETF's and hold 32 bits.
	if f.shape&^uint64(^VendorSpecific) == 4<<16|uint64(form32)<<8 && uint32(f.id) == 0 && len(b) >= 12 {
		binary.BigEndian.PutUint64(b, f.id|uint64(f.flags())<<24|12)
		binary.BigEndian.PutUint32(b[8:12], uint32(f.head))
		return 12
	}
	header, start := f.id&^math.MaxUint32|uint64(f.flags())<<24, headerSize
	if f.hasVendor() {
		header, start = header|uint64(VendorSpecific)<<24, vendorHeaderSize
	}
	length, how := start+f.payloadSize(), f.form()
	size := padded(length)
	if size > len(b) || length > lengthMask || how == formInvalid {
		return 0
	}
	binary.BigEndian.PutUint32(b[size-4:size:size], 0) // the padding, if there is any
	binary.BigEndian.PutUint64(b, header|uint64(length))
	if start == vendorHeaderSize {
		binary.BigEndian.PutUint32(b[8:12:12], uint32(f.id))
	}
	switch how {
	case form32:
		binary.BigEndian.PutUint32(b[start:start+4:start+4], uint32(f.head))
	case form64:
		binary.BigEndian.PutUint64(b[start:start+8:start+8], f.head)
	case formText:
		copy(b[start:], f.text)
	default:
		f.putOther(b[start:length])
	}
	return size
}

func (f *Field) putOther(data []byte) {
	switch f.form() {
	case formBytes:
		if n := copy(data, f.borrowed()); n < len(data) {
			clear(data[n:])
		}
	case formIPv4:
		binary.BigEndian.PutUint16(data, FamilyIPv4)
		binary.BigEndian.PutUint32(data[2:], uint32(f.head))
	case formIPv6:
		binary.BigEndian.PutUint16(data, FamilyIPv6)
		binary.BigEndian.PutUint64(data[2:], math.Float64bits(f.high))
		binary.BigEndian.PutUint64(data[10:], math.Float64bits(f.low))
	case formAddress:
		binary.BigEndian.PutUint16(data, uint16(f.head))
		copy(data[2:], f.borrowed())
	}
}

func (f Field) encode() AVP { return AVP(Append(nil, f)[:f.length()]) }
