package avp

import (
	"slices"

	"github.com/diamwire/diamwire/internal/field"
)

// Field is an AVP that is about to be written. A key's With method makes one.
// It borrows any bytes it was given until it is written.
type Field field.Field

// Raw returns a field with any id, flags and payload. The V flag is added if
// the id has a vendor.
func Raw(id ID, flags Flags, data []byte) Field {
	return Field(field.Bytes(id.Code, id.Vendor, uint8(flags), data))
}

func (k Key) number32(v uint32) Field {
	return Field(field.Number(k.Code, k.Vendor, uint8(k.Flags), 4, uint64(v)<<32))
}

func (k Key) number64(v uint64) Field {
	return Field(field.Number(k.Code, k.Vendor, uint8(k.Flags), 8, v))
}

func (k Key) text(s string) Field { return Field(field.Text(k.Code, k.Vendor, uint8(k.Flags), s)) }

func (k Key) raw(b []byte) Field { return Field(field.Bytes(k.Code, k.Vendor, uint8(k.Flags), b)) }

// zeros takes a size of up to 8.
func (k Key) zeros(size int) Field {
	return Field(field.Number(k.Code, k.Vendor, uint8(k.Flags), size, 0))
}

func (k Key) invalid(size int) Field {
	return Field(field.Invalid(k.Code, k.Vendor, uint8(k.Flags), size))
}

// ID returns the code and vendor.
func (f *Field) ID() ID {
	code, vendor := field.Field(*f).ID()
	return ID{code, vendor}
}

// Size returns how many bytes the field takes on the wire, with padding.
func (f *Field) Size() int { return padded(field.Field(*f).Length()) }

// Valid reports whether the value can be encoded. A time outside 1968 to 2104,
// a zero netip.Addr and a payload of 16 MiB cannot.
func (f *Field) Valid() bool {
	return field.Field(*f).HasEncoding() && field.Field(*f).Length() <= lengthMask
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
	for _, f := range fields {
		off, length := len(l), field.Field(f).Length()
		l = slices.Grow(l, padded(length))[:off+padded(length)]
		if length <= lengthMask {
			field.Field(f).Write(l[off:])
		}
	}
	return l
}

// Put writes the field to the start of b, and returns its [Field.Size]. If the
// field is not [Field.Valid] or b is too short, it writes nothing and returns 0.
func (f *Field) Put(b []byte) int {
	inner := field.Field(*f)
	length := inner.Length()
	size := padded(length)
	if size > len(b) || length > lengthMask || !inner.HasEncoding() {
		return 0
	}
	inner.Write(b[:size])
	return size
}

func (f Field) encode() AVP { return AVP(Append(nil, f)[:field.Field(f).Length()]) }
