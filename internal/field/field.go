// Package field is the inside of avp.Field. It stands apart so that package
// wire can write a field without a second call, and avp need export no more.
package field

import (
	"encoding/binary"
	"unsafe"
)

const (
	headerSize       = 8
	vendorHeaderSize = 12
	lengthMask       = 1<<24 - 1
	vendorFlag       = 0x80
	familyIPv6       = 2
	ipv6Size         = 2 + 16
)

// Field is an AVP that is about to be written. The compiler keeps a struct in
// registers only if it has at most four words in at most four fields.
type Field struct {
	id    id
	shape uint64 // from the top: the form, the payload's size in 48 bits, the flags
	value uint64 // see form
	data  unsafe.Pointer
}

type id struct {
	_            [0]func() // == would compare where payloads lie, so it is not allowed
	code, vendor uint32
}

// A form says where a Field keeps its payload. To [Field.Fits], all but the
// first look like a size that no buffer has.
type form uint8

const (
	formPlain    form = iota // data, or without it the top bytes of value
	formUnpadded             // value bytes of data, then zeros up to the size
	formAddress              // the family in value, then data
	formIPv6                 // see IPv6
	formInvalid              // zeros, since the value has no encoding
)

const (
	sizeShift = 8
	formShift = 56
)

// Number has a payload of up to 8 bytes, which are the top ones of v. The rest of v must be zero.
func Number(code, vendor uint32, flags uint8, size int, v uint64) Field {
	return Field{id: id{code: code, vendor: vendor}, shape: uint64(size)<<sizeShift | uint64(flags), value: v}
}

// Text has s as its payload.
func Text(code, vendor uint32, flags uint8, s string) Field {
	return Field{id{code: code, vendor: vendor}, uint64(len(s))<<sizeShift | uint64(flags), 0, unsafe.Pointer(unsafe.StringData(s))}
}

// Bytes borrows b as its payload.
func Bytes(code, vendor uint32, flags uint8, b []byte) Field {
	return Field{id{code: code, vendor: vendor}, uint64(len(b))<<sizeShift | uint64(flags), 0, unsafe.Pointer(unsafe.SliceData(b))}
}

// Group borrows members. Its length counts their padding, even if they lack it.
func Group(code, vendor uint32, flags uint8, members []byte) Field {
	shape := uint64(len(members)+3)&^3<<sizeShift | uint64(flags)
	if len(members)%4 != 0 {
		shape |= uint64(formUnpadded) << formShift
	}
	return Field{id{code: code, vendor: vendor}, shape, uint64(len(members)), unsafe.Pointer(unsafe.SliceData(members))}
}

// Address borrows the bytes that follow the family.
func Address(code, vendor uint32, flags uint8, family uint16, b []byte) Field {
	shape := uint64(formAddress)<<formShift | uint64(2+len(b))<<sizeShift | uint64(flags)
	return Field{id{code: code, vendor: vendor}, shape, uint64(family), unsafe.Pointer(unsafe.SliceData(b))}
}

// ruler lets a pointer hold 16 bits, as its offset. It is never read or
// written, so it takes no memory.
var ruler [1 << 16]byte

// IPv6 holds an address, which has nowhere to be borrowed from. Its first 48
// bits take the place of the size, the next 16 are data's offset in ruler, and
// the rest are value.
func IPv6(code, vendor uint32, flags uint8, high, low uint64) Field {
	shape := uint64(formIPv6)<<formShift | high>>16<<sizeShift | uint64(flags)
	return Field{id{code: code, vendor: vendor}, shape, low, unsafe.Pointer(&ruler[uint16(high)])}
}

// Invalid stands for a value without an encoding, of a type with this size of up to 8.
func Invalid(code, vendor uint32, flags uint8, size int) Field {
	return Field{id: id{code: code, vendor: vendor}, shape: uint64(formInvalid)<<formShift | uint64(size)<<sizeShift | uint64(flags)}
}

// ID returns the code and vendor.
func (f Field) ID() (code, vendor uint32) { return f.id.code, f.id.vendor }

func (f Field) form() form { return form(f.shape >> formShift) }

func (f Field) stated() uint64 { return f.shape >> sizeShift & (1<<(formShift-sizeShift) - 1) }

func (f Field) hasVendor() bool { return f.id.vendor != 0 || f.shape&vendorFlag != 0 }

// Length returns the AVP's length, which leaves out its padding.
func (f Field) Length() int {
	size := int(f.stated())
	if f.form() == formIPv6 {
		size = ipv6Size
	}
	if f.hasVendor() {
		return vendorHeaderSize + size
	}
	return headerSize + size
}

// HasEncoding reports whether the value has one, whatever its length.
func (f Field) HasEncoding() bool { return f.form() != formInvalid }

// Borrows reports whether the payload may lie in b, wholly or in part.
func (f Field) Borrows(b []byte) bool {
	data, start := uintptr(f.data), uintptr(unsafe.Pointer(unsafe.SliceData(b)))
	return data < start+uintptr(len(b)) && start < data+uintptr(f.stated())
}

// Write fills b, whose size is the padded [Field.Length], which must fit a
// header. The payload may lie in b, since it is moved before all else.
func (f Field) Write(b []byte) {
	header, start := uint64(f.id.code)<<32|uint64(uint8(f.shape))<<24, headerSize
	if f.hasVendor() {
		header, start = header|vendorFlag<<24, vendorHeaderSize
	}
	size, data := int(f.stated()), b[start:]
	switch {
	case f.form() != formPlain:
		size = f.writeRare(data)
	case f.data != nil:
		copy(data, f.borrowed(size))
		pad(data, size)
	case size > 4:
		binary.BigEndian.PutUint64(data, f.value)
	case size > 0:
		binary.BigEndian.PutUint32(data, uint32(f.value>>32))
	}
	binary.BigEndian.PutUint64(b, header|uint64(start+size))
	if start == vendorHeaderSize {
		binary.BigEndian.PutUint32(b[headerSize:vendorHeaderSize], f.id.vendor)
	}
}

// writeRare fills data with the payload and its padding, and returns the payload's size.
func (f Field) writeRare(data []byte) int {
	size, written := int(f.stated()), 0
	switch f.form() {
	case formUnpadded:
		written = copy(data, f.borrowed(int(f.value)))
	case formAddress:
		written = 2 + copy(data[2:], f.borrowed(size-2))
		binary.BigEndian.PutUint16(data, uint16(f.value))
	case formIPv6:
		size, written = ipv6Size, ipv6Size
		binary.BigEndian.PutUint64(data, familyIPv6<<48|f.stated())
		binary.BigEndian.PutUint16(data[8:], uint16(uintptr(f.data)-uintptr(unsafe.Pointer(&ruler))))
		binary.BigEndian.PutUint64(data[10:], f.value)
	}
	pad(data, written)
	return size
}

func (f Field) borrowed(size int) []byte { return unsafe.Slice((*byte)(f.data), size) }

// pad zeroes the few bytes from an offset on, for which clear would make a call.
func pad(b []byte, from int) {
	for i := uint(from); i < uint(len(b)); i++ {
		b[i] = 0
	}
}
