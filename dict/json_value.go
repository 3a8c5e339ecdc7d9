package dict

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict/internal/model"
)

// digitsOf takes an integer apart. A leading zero does not make it octal, and
// it may end in ".0", as it does when a script has held it as a float.
func digitsOf(s string) (digits string, base int) {
	if len(s) > 2 && strings.EqualFold(s[:2], "0x") {
		return s[2:], 16
	}
	return strings.TrimSuffix(s, ".0"), 10
}

func isInteger(s string) bool {
	digits, base := digitsOf(s)
	return base == 16 || digits != "" && strings.Trim(digits, "-0123456789") == ""
}

func (e *encoding) unsigned(s scalar, what string, bits int) uint64 {
	digits, base := digitsOf(s.text)
	v, err := strconv.ParseUint(digits, base, bits)
	if err != nil {
		e.failf(s.at, "%s: %v is not a whole number from 0 to %d", what, s, ^uint64(0)>>(64-bits))
	}
	return v
}

func (e *encoding) signed(s scalar, what string, bits int) uint64 {
	digits, base := digitsOf(s.text)
	v, err := strconv.ParseInt(digits, base, bits)
	if err != nil {
		e.failf(s.at, "%s: %v is not a whole number that fits in %d signed bits", what, s, bits)
	}
	return uint64(v)
}

func (e *encoding) float(s scalar, what string, bits int) float64 {
	v, err := strconv.ParseFloat(s.text, bits)
	if err != nil {
		e.failf(s.at, "%s: %v is not a Float%d", what, s, bits)
	}
	return v
}

// number reads an optional key.
func (e *encoding) number(o *object, key string, bits int, absent uint32) uint32 {
	if s, ok := o.get(key); ok {
		return uint32(e.unsigned(s, key, bits))
	}
	return absent
}

func (e *encoding) flags(o *object, absent uint8, letters string) (flags uint8) {
	s, ok := o.get("flags")
	if !ok || isInteger(s.text) {
		return uint8(e.number(o, "flags", 8, uint32(absent)))
	}
	for _, c := range strings.ToUpper(s.text) {
		i := strings.IndexRune(letters, c)
		if i < 0 {
			e.failf(s.at, "flags: %v has a letter that is not one of %s", s, letters)
			break
		}
		flags |= 0x80 >> i
	}
	return flags
}

func (e *encoding) hex(s scalar, what string) []byte {
	b, err := hex.DecodeString(strings.TrimPrefix(s.text, "0x"))
	if err != nil || !s.quoted {
		advice := `to give a value as text, add "type":"UTF8String"`
		if ip, err := netip.ParseAddr(s.text); err == nil {
			advice = fmt.Sprintf(`for this address, add "type":"Address", or for its bare octets write "%x"`, ip.AsSlice())
		}
		e.failf(s.at, "%s: %v is not a string of hex digits in pairs; %s", what, s, advice)
	}
	return b
}

func (e *encoding) typeNamed(s scalar) (Type, model.Form) {
	t, form, ok := model.TypeOrFormNamed(s.text)
	if !ok {
		e.failf(s.at, "type: %v is not a type of RFC 6733, such as Unsigned32 or UTF8String", s)
	}
	return Type(t), form
}

func (e *encoding) value(def *Definition, s scalar) {
	put32 := func(v uint64) { e.out = binary.BigEndian.AppendUint32(e.out, uint32(v)) }
	put64 := func(v uint64) { e.out = binary.BigEndian.AppendUint64(e.out, v) }
	if size, _ := leastSize(def.Type); size == 4 && s.quoted && len(def.Values) > 0 && !isInteger(s.text) {
		put32(uint64(e.valueNamed(def, s)))
		return
	}
	switch def.Type {
	case Integer32, Enumerated:
		put32(e.signed(s, def.Name, 32))
	case Integer64:
		put64(e.signed(s, def.Name, 64))
	case Unsigned32:
		put32(e.unsigned(s, def.Name, 32))
	case Unsigned64:
		put64(e.unsigned(s, def.Name, 64))
	case Float32:
		put32(uint64(math.Float32bits(float32(e.float(s, def.Name, 32)))))
	case Float64:
		put64(math.Float64bits(e.float(s, def.Name, 64)))
	case Time:
		when, err := time.Parse(time.RFC3339, strings.Replace(s.text, " ", "T", 1)) // as its section 5.6 allows
		e.payload(avp.Time{}.With(when), err == nil, def, s, "a time from 1968 to 2104, such as 2030-01-31T12:00:00Z")
	case Address:
		if digits, ok := strings.CutPrefix(s.text, "+"); ok && isDigits(digits) {
			e.out = append(binary.BigEndian.AppendUint16(e.out, avp.FamilyE164), digits...)
			return
		}
		ip, err := netip.ParseAddr(s.text)
		e.payload(avp.Address{}.With(ip), err == nil && ip.Zone() == "", def, s, "an IP address")
	case UTF8String, DiameterIdentity, DiameterURI, IPFilterRule:
		if !s.quoted && !isDigits(s.text) { // such as an IMSI that a script has held as a float
			e.warnf(s.at, "%s: the number %s is sent as text, just as it is written", def.Name, s.text)
		}
		e.out = append(e.out, s.text...)
	case Grouped:
		e.failf(s.at, `%s is a group, so it needs "avps", not "value"`, def.Name)
	default:
		e.out = append(e.out, e.hex(s, def.Name)...)
	}
}

// payload writes f's data, if s was parsed and is what its type wants.
func (e *encoding) payload(f avp.Field, parsed bool, def *Definition, s scalar, want string) {
	if !parsed || !f.Valid() {
		e.failf(s.at, "%s: %v is not %s", def.Name, s, want)
		return
	}
	a, _ := avp.Append(nil, f).Find(f.ID())
	e.out = append(e.out, a.Data()...)
}

func (e *encoding) valueNamed(def *Definition, s scalar) int32 {
	for _, v := range def.Values {
		if strings.EqualFold(v.Name, s.text) {
			return v.Number
		}
	}
	e.failf(s.at, "%s has no value named %v; its names are like %s", def.Name, s, def.Values[0].Name)
	return 0
}
