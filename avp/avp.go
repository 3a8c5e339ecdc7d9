// Package avp reads and writes Diameter attribute-value pairs (RFC 6733
// section 4) in place.
//
// An [AVP] or a [List] is a view of bytes that something else owns, usually a
// message, and is valid as long as they are. A typed key such as [Uint32]
// reads its AVP from a List, and makes the [Field] that writes it:
//
//	var RatingGroup = avp.Uint32{Code: 432, Flags: avp.Mandatory}
//
//	group, err := RatingGroup.Get(req.AVPs())
//	ans.Add(RatingGroup.With(group))
//
// Nothing here allocates, except to report an error.
package avp

import (
	"encoding/binary"
	"strconv"
)

const (
	headerSize       = 8
	vendorHeaderSize = 12
	lengthMask       = 1<<24 - 1
)

// MaxDepth is how deep groups may nest, unless configured otherwise, in code
// that descends into them.
const MaxDepth = 32

// Flags are the flag bits of an AVP header.
type Flags uint8

// The flags of RFC 6733 section 4.1. A key with a vendor gets VendorSpecific
// by itself.
const (
	VendorSpecific Flags = 0x80
	Mandatory      Flags = 0x40
	Protected      Flags = 0x20
)

// ID is what makes an AVP the one it is. Vendor 0 is the IETF.
type ID struct {
	Code, Vendor uint32
}

// String returns "AVP 263" or "AVP 1 of vendor 10415".
func (id ID) String() string {
	s := "AVP " + strconv.FormatUint(uint64(id.Code), 10)
	if id.Vendor != 0 {
		s += " of vendor " + strconv.FormatUint(uint64(id.Vendor), 10)
	}
	return s
}

// AVP is a view of one AVP, header and data without padding, as a [List]
// yields it. A nil AVP stands for an absent one and has zero for everything.
type AVP []byte

// ID returns the code and vendor.
func (a AVP) ID() ID {
	if len(a) < headerSize {
		return ID{}
	}
	id := ID{Code: binary.BigEndian.Uint32(a)}
	if Flags(a[4])&VendorSpecific != 0 && len(a) >= vendorHeaderSize {
		id.Vendor = binary.BigEndian.Uint32(a[8:])
	}
	return id
}

// Flags returns the flag bits as they were sent.
func (a AVP) Flags() Flags {
	if len(a) < headerSize {
		return 0
	}
	return Flags(a[4])
}

// Data returns the payload. It is valid as long as a is.
func (a AVP) Data() []byte {
	data := a.List()
	return data[:len(data):len(data)]
}

// List returns the payload as the members of a group. It is valid as long as a is.
func (a AVP) List() List {
	if len(a) < headerSize {
		return nil
	}
	if Flags(a[4])&VendorSpecific == 0 {
		return List(a[headerSize:])
	}
	return List(a[min(vendorHeaderSize, len(a)):])
}

// Field returns a field that writes a copy of a. It is valid as long as a is.
// The field of an absent AVP is not [Field.Valid].
func (a AVP) Field() Field {
	if a == nil {
		return Key{}.invalid(0)
	}
	return Raw(a.ID(), a.Flags(), a.Data())
}

func padded(n int) int { return (n + 3) &^ 3 }
