package avp

import (
	"encoding/binary"
	"iter"
	"unicode/utf8"
)

// Bytes is the [Key] of an OctetString AVP.
type Bytes Key

// ID returns the code and vendor.
func (k Bytes) ID() ID { return Key(k).ID() }

// Get reads a required AVP. The value is a view, valid as long as l is.
func (k Bytes) Get(l List) ([]byte, error) { return get(Key(k), l, 0, decodeBytes) }

// Find reads an optional AVP. The value is a view, valid as long as l is.
func (k Bytes) Find(l List) ([]byte, bool, error) { return find(Key(k), l, 0, decodeBytes) }

// All reads a repeated AVP. It yields views, valid as long as l is.
func (k Bytes) All(l List) iter.Seq2[[]byte, error] { return all(Key(k), l, 0, decodeBytes) }

// Decode reads a, whatever its id. The value is a view, valid as long as a is.
func (Bytes) Decode(a AVP) ([]byte, error) { return decodeBytes(a) }

// With makes the field that writes v, which it borrows.
func (k Bytes) With(v []byte) Field { return Key(k).raw(v) }

// WithString is With for a string.
func (k Bytes) WithString(v string) Field { return Key(k).text(v) }

// String is the [Key] of a UTF8String AVP. It reads bytes, so as not to
// allocate, and refuses those that are not UTF-8.
type String Key

// ID returns the code and vendor.
func (k String) ID() ID { return Key(k).ID() }

// Get reads a required AVP. The value is a view, valid as long as l is.
func (k String) Get(l List) ([]byte, error) { return get(Key(k), l, 0, decodeUTF8) }

// Find reads an optional AVP. The value is a view, valid as long as l is.
func (k String) Find(l List) ([]byte, bool, error) { return find(Key(k), l, 0, decodeUTF8) }

// All reads a repeated AVP. It yields views, valid as long as l is.
func (k String) All(l List) iter.Seq2[[]byte, error] { return all(Key(k), l, 0, decodeUTF8) }

// Decode reads a, whatever its id. The value is a view, valid as long as a is.
func (String) Decode(a AVP) ([]byte, error) { return decodeUTF8(a) }

// With makes the field that writes v.
func (k String) With(v string) Field { return Key(k).text(v) }

// WithBytes is With for bytes, which the field borrows.
func (k String) WithBytes(v []byte) Field { return Key(k).raw(v) }

// URI is the [Key] of a DiameterURI AVP. transport.ParseURI takes one apart.
type URI = String

// FilterRule is the [Key] of an IPFilterRule AVP, which is read as text.
type FilterRule = String

// Identity is the [Key] of a DiameterIdentity AVP: a host or a realm. Compare
// these without ASCII case.
type Identity Key

// ID returns the code and vendor.
func (k Identity) ID() ID { return Key(k).ID() }

// Get reads a required AVP. The value is a view, valid as long as l is.
func (k Identity) Get(l List) ([]byte, error) { return get(Key(k), l, 0, decodeBytes) }

// Find reads an optional AVP. The value is a view, valid as long as l is.
func (k Identity) Find(l List) ([]byte, bool, error) { return find(Key(k), l, 0, decodeBytes) }

// All reads a repeated AVP. It yields views, valid as long as l is.
func (k Identity) All(l List) iter.Seq2[[]byte, error] { return all(Key(k), l, 0, decodeBytes) }

// Decode reads a, whatever its id. The value is a view, valid as long as a is.
func (Identity) Decode(a AVP) ([]byte, error) { return decodeBytes(a) }

// With makes the field that writes v.
func (k Identity) With(v string) Field { return Key(k).text(v) }

// WithBytes is With for bytes, which the field borrows.
func (k Identity) WithBytes(v []byte) Field { return Key(k).raw(v) }

func decodeBytes(a AVP) ([]byte, error) { return a.Data(), nil }

func decodeUTF8(a AVP) ([]byte, error) {
	data := a.Data()
	if !isASCII(data) && !utf8.Valid(data) {
		return nil, blame(invalidValue, a)
	}
	return data, nil
}

// isASCII is the common case, which for short strings is quicker on its own.
func isASCII(b []byte) bool {
	var seen uint64
	if len(b) < 8 {
		for _, c := range b {
			seen |= uint64(c)
		}
	} else {
		seen = binary.LittleEndian.Uint64(b[len(b)-8:])
		for i := 0; i+8 < len(b); i += 8 {
			seen |= binary.LittleEndian.Uint64(b[i : i+8 : i+8])
		}
	}
	return seen&0x8080808080808080 == 0
}
