package avp

import "net/netip"

// This file converts the octet strings that have a well-known form. A bare IP
// address, as in Framed-IP-Address, needs only [netip.AddrFromSlice].

// tbcdDigits is the alphabet of TS 29.002's TBCD-STRING. The sixteenth value is the filler.
const (
	tbcdDigits = "0123456789*#abc"
	filler     = 0xf
)

// AppendTBCD appends digits in telephony BCD, the form of MSISDN: two to a byte,
// the first in the low half. If one is not of 0-9, *, #, a, b and c, it returns
// dst as it was, and false.
func AppendTBCD[T string | []byte](dst []byte, digits T) ([]byte, bool) {
	out := dst
	for i := range len(digits) {
		v := tbcdValue(digits[i])
		switch {
		case v == filler:
			return dst, false
		case i%2 == 0:
			out = append(out, filler<<4|v)
		default:
			out[len(out)-1] = v<<4 | out[len(out)-1]&0xf
		}
	}
	return out, true
}

func tbcdValue(digit byte) byte {
	for v := range byte(len(tbcdDigits)) {
		if tbcdDigits[v] == digit {
			return v
		}
	}
	return filler
}

// DecodeTBCD appends the digits that data holds in telephony BCD. Fillers may
// end it. If a digit follows one, it returns dst as it was, and false.
func DecodeTBCD(dst, data []byte) ([]byte, bool) {
	out, ended := dst, false
	for _, b := range data {
		for _, v := range [...]byte{b & 0xf, b >> 4} {
			switch {
			case v == filler:
				ended = true
			case ended:
				return dst, false
			default:
				out = append(out, tbcdDigits[v])
			}
		}
	}
	return out, true
}

// AppendIPv6Prefix appends p in the form of Framed-IPv6-Prefix: a zero, the
// length in bits, and 16 bytes. If p is not an IPv6 prefix, or has bits set
// beyond its length, it returns dst as it was, and false.
func AppendIPv6Prefix(dst []byte, p netip.Prefix) ([]byte, bool) {
	if !p.IsValid() || !p.Addr().Is6() || p != p.Masked() {
		return dst, false
	}
	address := p.Addr().As16()
	return append(append(dst, 0, byte(p.Bits())), address[:]...), true
}

// DecodeIPv6Prefix reads the form of Framed-IPv6-Prefix, which may leave out the
// bytes that its length does not reach. Gateways put a whole address there,
// so bits beyond the length are kept: see [netip.Prefix.Masked].
func DecodeIPv6Prefix(data []byte) (netip.Prefix, bool) {
	var address [16]byte
	if len(data) < 2 || len(data) > 2+len(address) || int(data[1]) > 8*len(data[2:]) {
		return netip.Prefix{}, false
	}
	copy(address[:], data[2:])
	return netip.PrefixFrom(netip.AddrFrom16(address), int(data[1])), true
}

// PLMN identifies a mobile network by its country code (MCC) and network code
// (MNC). It is the three bytes of Visited-PLMN-Id, so p[:] can be written as it is.
type PLMN [3]byte

// ParsePLMN reads three digits of MCC and two or three of MNC, such as "001-01"
// or "310410". The networks 01 and 001 differ.
func ParsePLMN[T string | []byte](text T) (PLMN, bool) {
	digits, n := [6]byte{5: filler}, 0
	for i := range len(text) {
		switch c := text[i]; {
		case c == '-' && i == 3:
		case c < '0' || c > '9' || n == len(digits):
			return PLMN{}, false
		default:
			digits[n], n = c-'0', n+1
		}
	}
	if n < 5 {
		return PLMN{}, false
	}
	return PLMN{digits[1]<<4 | digits[0], digits[5]<<4 | digits[2], digits[4]<<4 | digits[3]}, true
}

// DecodePLMN reads three bytes, and reports whether they hold an MCC and an MNC.
func DecodePLMN(data []byte) (PLMN, bool) {
	if len(data) != len(PLMN{}) {
		return PLMN{}, false
	}
	for i, v := range PLMN(data).digits() {
		if v > 9 && (i < 5 || v != filler) {
			return PLMN{}, false
		}
	}
	return PLMN(data), true
}

// digits returns the MCC and then the MNC, whose third digit lies before its first.
func (p PLMN) digits() [6]byte {
	return [...]byte{p[0] & 0xf, p[0] >> 4, p[1] & 0xf, p[2] & 0xf, p[2] >> 4, p[1] >> 4}
}

// AppendTo appends the text that [ParsePLMN] reads, such as "001-01".
func (p PLMN) AppendTo(dst []byte) []byte {
	for i, v := range p.digits() {
		if i == 3 {
			dst = append(dst, '-')
		}
		if i < 5 || v != filler {
			dst = append(dst, "0123456789abcdef"[v])
		}
	}
	return dst
}

// String returns the MCC and MNC, such as "001-01".
func (p PLMN) String() string { return string(p.AppendTo(make([]byte, 0, len("310-410")))) }
