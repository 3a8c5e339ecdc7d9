package avp

import (
	"encoding/binary"
	"iter"
	"net/netip"

	"github.com/diamwire/diamwire/internal/field"
)

// Address families, from IANA's registry.
const (
	FamilyIPv4 = 1
	FamilyIPv6 = 2
	FamilyE164 = 8
)

// Addr is the value of an Address AVP, of any family.
type Addr struct {
	Family uint16
	// Bytes is a view, valid as long as the AVP it was read from.
	Bytes []byte
}

// IP returns the address, if its family is IPv4 or IPv6.
func (a Addr) IP() (netip.Addr, bool) {
	if a.Family == FamilyIPv4 && len(a.Bytes) == 4 || a.Family == FamilyIPv6 && len(a.Bytes) == 16 {
		return netip.AddrFromSlice(a.Bytes)
	}
	return netip.Addr{}, false
}

// Address is the [Key] of an Address AVP.
type Address Key

// ID returns the code and vendor.
func (k Address) ID() ID { return Key(k).ID() }

// Get reads a required AVP. Its Bytes are a view, valid as long as l is.
func (k Address) Get(l List) (Addr, error) { return get(Key(k), l, 6, decodeAddress) }

// Find reads an optional AVP. Its Bytes are a view, valid as long as l is.
func (k Address) Find(l List) (Addr, bool, error) { return find(Key(k), l, 6, decodeAddress) }

// All reads a repeated AVP. It yields views, valid as long as l is.
func (k Address) All(l List) iter.Seq2[Addr, error] { return all(Key(k), l, 6, decodeAddress) }

// Decode reads a, whatever its id. Its Bytes are a view, valid as long as a is.
func (Address) Decode(a AVP) (Addr, error) { return decodeAddress(a) }

// With makes the field that writes an IP address.
func (k Address) With(ip netip.Addr) Field {
	if !ip.IsValid() {
		return Key(k).invalid(6)
	}
	bytes := ip.As16()
	high, low := binary.BigEndian.Uint64(bytes[:]), binary.BigEndian.Uint64(bytes[8:])
	if ip.Is4() {
		return Field(field.Number(k.Code, k.Vendor, uint8(k.Flags), 6, FamilyIPv4<<48|uint64(uint32(low))<<16))
	}
	return Field(field.IPv6(k.Code, k.Vendor, uint8(k.Flags), high, low))
}

// WithAddr makes the field that writes an address of any family. It borrows v.Bytes.
func (k Address) WithAddr(v Addr) Field {
	return Field(field.Address(k.Code, k.Vendor, uint8(k.Flags), v.Family, v.Bytes))
}

func decodeAddress(a AVP) (Addr, error) {
	data := a.Data()
	if len(data) < 2 {
		return Addr{}, blame(invalidLength, a)
	}
	v := Addr{binary.BigEndian.Uint16(data), data[2:]}
	if _, ok := v.IP(); !ok && (v.Family == FamilyIPv4 || v.Family == FamilyIPv6) {
		return Addr{}, blame(invalidLength, a)
	}
	return v, nil
}
