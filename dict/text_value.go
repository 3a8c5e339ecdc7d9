package dict

import (
	"encoding/binary"
	"fmt"
	"math"
	"strconv"
	"time"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/diamwire/diamwire/avp"
)

// leastSize returns the size of the shortest payload of a type, and whether
// every payload has that size.
func leastSize(t Type) (size int, fixed bool) {
	switch t {
	case Integer32, Unsigned32, Float32, Enumerated, Time:
		return 4, true
	case Integer64, Unsigned64, Float64:
		return 8, true
	case Address:
		return 6, false
	}
	return 0, false
}

// appendValue writes a's value as both forms show it, which is valid JSON. It
// writes nothing and reports false if that would not convert back to the same bytes.
func appendValue(dst []byte, t Type, a avp.AVP) ([]byte, bool) {
	data := a.Data()
	if size, fixed := leastSize(t); fixed && len(data) != size {
		return dst, false
	}
	switch t {
	case Integer32, Enumerated:
		return strconv.AppendInt(dst, int64(int32(binary.BigEndian.Uint32(data))), 10), true
	case Integer64:
		return strconv.AppendInt(dst, int64(binary.BigEndian.Uint64(data)), 10), true
	case Unsigned32:
		return strconv.AppendUint(dst, uint64(binary.BigEndian.Uint32(data)), 10), true
	case Unsigned64:
		return strconv.AppendUint(dst, binary.BigEndian.Uint64(data), 10), true
	case Float32:
		return appendFloat(dst, float64(math.Float32frombits(binary.BigEndian.Uint32(data))), 32)
	case Float64:
		return appendFloat(dst, math.Float64frombits(binary.BigEndian.Uint64(data)), 64)
	case Time:
		when, _ := avp.Time{}.Decode(a) // its size has been checked
		return append(when.AppendFormat(append(dst, '"'), time.RFC3339), '"'), true
	case Address:
		address, _ := avp.Address{}.Decode(a) // a broken one is not an IP address
		if ip, ok := address.IP(); ok {
			return append(ip.AppendTo(append(dst, '"')), '"'), true
		}
	case UTF8String, DiameterIdentity, DiameterURI, IPFilterRule:
		if utf8.Valid(data) {
			return appendQuoted(dst, string(data)), true
		}
	}
	return dst, false
}

func appendFloat(dst []byte, v float64, bits int) ([]byte, bool) {
	if math.IsNaN(v) || math.IsInf(v, 0) {
		return dst, false
	}
	return strconv.AppendFloat(dst, v, 'g', -1, bits), true
}

// appendQuoted writes a JSON string in which only printable characters stand
// for themselves, so that it cannot steer a terminal or reorder a line.
func appendQuoted(dst []byte, s string) []byte {
	dst = append(dst, '"')
	for _, c := range s {
		switch {
		case c == '"', c == '\\':
			dst = append(dst, '\\', byte(c))
		case unicode.IsPrint(c):
			dst = utf8.AppendRune(dst, c)
		default:
			for _, unit := range utf16.AppendRune(nil, c) {
				dst = fmt.Appendf(dst, `\u%04x`, unit)
			}
		}
	}
	return append(dst, '"')
}

func isPrintableASCII(b []byte) bool {
	for _, c := range b {
		if c < ' ' || c > '~' {
			return false
		}
	}
	return true
}

// valueName returns the name that def gives a 4-byte value, or "".
func valueName(def *Definition, data []byte) string {
	if def == nil || len(data) != 4 {
		return ""
	}
	number := int32(binary.BigEndian.Uint32(data))
	for _, v := range def.Values {
		if v.Number == number {
			return v.Name
		}
	}
	return ""
}
