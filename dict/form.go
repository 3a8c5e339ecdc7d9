package dict

import (
	"encoding/hex"
	"net/netip"
	"strings"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict/internal/model"
)

// formText returns an OctetString in its well-known form, or "" if it is not of that form.
func formText(form model.Form, data []byte) string {
	switch form {
	case model.IPv4Address, model.IPv6Address:
		if ip, ok := netip.AddrFromSlice(data); ok && ip.Is4() == (form == model.IPv4Address) {
			return ip.String()
		}
	case model.IPv6Prefix:
		if prefix, ok := avp.DecodeIPv6Prefix(data); ok {
			return prefix.String()
		}
	case model.TBCD:
		// Digits in ASCII, a common slip, would pass for a number with a 3 in every other place.
		if digits, ok := avp.DecodeTBCD(nil, data); ok && len(digits) > 0 && (len(data) < 4 || !isDigits(string(data))) {
			return "+" + string(digits)
		}
	case model.PLMN:
		if plmn, ok := avp.DecodePLMN(data); ok {
			return plmn.String()
		}
	}
	return ""
}

// appendForm converts what formText returns.
func appendForm(dst []byte, form model.Form, text string) ([]byte, bool) {
	switch form {
	case model.IPv4Address, model.IPv6Address:
		ip, err := netip.ParseAddr(text)
		return append(dst, ip.AsSlice()...), err == nil && ip.Zone() == "" && ip.Is4() == (form == model.IPv4Address)
	case model.IPv6Prefix:
		prefix, _ := netip.ParsePrefix(text) // the zero prefix is refused
		return avp.AppendIPv6Prefix(dst, prefix)
	case model.TBCD:
		digits := strings.TrimPrefix(text, "+")
		dst, ok := avp.AppendTBCD(dst, digits)
		return dst, ok && digits != ""
	case model.PLMN:
		plmn, ok := avp.ParsePLMN(text)
		return append(dst, plmn[:]...), ok
	}
	return dst, false
}

// describeForm says how to write a form.
func describeForm(form model.Form) string {
	return [...]string{
		model.IPv4Address: `an IPv4 address, such as "192.0.2.7"`,
		model.IPv6Address: `an IPv6 address, such as "2001:db8::7"`,
		model.IPv6Prefix:  `an IPv6 prefix without bits beyond its length, such as "2001:db8::/64"`,
		model.TBCD:        `a number with a plus sign, such as "+15551234567"`,
		model.PLMN:        `an MCC and MNC with a hyphen, such as "001-01"`,
	}[form]
}

func isDigits(s string) bool { return s != "" && strings.Trim(s, "0123456789") == "" }

func isHex(s scalar) bool {
	_, err := hex.DecodeString(strings.TrimPrefix(s.text, "0x"))
	return err == nil && s.quoted
}

// octets writes an OctetString that has a form. What can be read as hex is hex,
// unless the AVP's "type" names the form.
func (e *encoding) octets(o *object, name string, form model.Form, s scalar) {
	chosen := o.has("type")
	if !chosen && isHex(s) {
		if isDigits(s.text) && (form == model.TBCD || form == model.PLMN) && !o.isRecord() {
			e.warnf(s.at, `%s: %v is read as hex; write "0x%s" if that is meant, or else %s`, name, s, s.text, describeForm(form))
		}
		e.out = append(e.out, e.hex(s, name)...)
		return
	}
	// Bare digits are refused, since one digit more would make them hex.
	out, ok := appendForm(e.out, form, s.text)
	if !ok || !chosen && s.quoted && !strings.ContainsAny(s.text, "+-.:") {
		e.failf(s.at, "%s: %v is neither hex digits in pairs nor %s", name, s, describeForm(form))
	}
	e.out = out
}
