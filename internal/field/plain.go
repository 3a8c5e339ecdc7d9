package field

import (
	"encoding/binary"
	"unsafe"
)

// The short way to write a field, in steps that are small enough to be inlined:
// if it Fits, PutHead, and then PutData if it HasData. Only Fits checks bounds.
// Unlike [Field.Write], they may spoil a few bytes past the field, and the
// payload must lie elsewhere.

// A Head is where a field starts. It has room for the longest header and number.
type Head [vendorHeaderSize + 8]byte

// Fits reports whether f can be written the short way past the end of b, inside
// its capacity and the first limit bytes. The limit must be under 16 MiB.
func (f Field) Fits(b []byte, limit uint64) bool {
	end := f.shape>>sizeShift + uint64(len(b)+len(Head{}))
	return end <= uint64(cap(b)) && end <= limit
}

// After returns the head past the end of b, which a field has been found to fit.
func After(b []byte) *Head { return (*Head)(unsafe.Add(unsafe.Pointer(unsafe.SliceData(b)), len(b))) }

// PutHead writes the header and any number, and returns the AVP's length.
func (f Field) PutHead(b *Head) int {
	length, flags := f.shape>>sizeShift+headerSize, uint32(f.shape)<<24
	binary.BigEndian.PutUint32(b[:], f.id.code)
	if f.id.vendor != 0 || int32(flags) < 0 {
		length, flags = length+4, flags|vendorFlag<<24
		binary.BigEndian.PutUint32(b[headerSize:], f.id.vendor)
		binary.BigEndian.PutUint64(b[vendorHeaderSize:], f.value)
	} else {
		binary.BigEndian.PutUint64(b[headerSize:], f.value)
	}
	binary.BigEndian.PutUint32(b[4:], flags|uint32(length))
	return int(length)
}

// HasData reports whether there is more to write than the head.
func (f Field) HasData() bool { return f.data != nil }

// PutData writes the payload and its padding, given what PutHead took and returned.
func (f Field) PutData(b *Head, length int) {
	size, end := int(f.shape>>sizeShift), unsafe.Add(unsafe.Pointer(b), length)
	*(*[4]byte)(end) = [4]byte{}
	copy((*payload)(unsafe.Add(end, -size))[:size:size], (*payload)(f.data)[:size:size])
}

// A payload is sliced with fewer checks than [unsafe.Slice] makes.
type payload [lengthMask]byte
