package route

import (
	"bytes"
	"encoding/binary"
	"net/netip"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/wire"
)

// Whom a request is about. An AVP that cannot be read counts as absent.

const (
	framedIPAddress  = 8  // RFC 7155
	framedIPv6Prefix = 97 // RFC 7155

	// RFC 8506 sections 8.46 to 8.48, and 8.58 to 8.60.
	subscriptionID, subscriptionIDData, subscriptionIDType = 443, 444, 450
	subscriptionIDExtension, subscriptionIDE164            = 659, 660
	endUserE164, endUserIMSI                               = 0, 1

	tgpp                     = 10415
	userIdentity, tgppMSISDN = 700, 701 // TS 29.329
	userIdentifier           = 3102     // TS 29.336

	shortestIMSI = 6
	maxDigits    = 15 // of an IMSI, and of an E.164 number
)

// IMSI returns a view of the digits of m's IMSI, or nil. It takes them from a
// Subscription-Id or Subscription-Id-Extension, or else from a User-Name that is
// an IMSI, bare or as an NAI of TS 23.003.
func IMSI(m *wire.Message) []byte {
	if imsi := subscription(m, endUserIMSI); len(imsi) >= shortestIMSI {
		return imsi
	}
	return imsiInName(m.Find(avp.UserName.ID()).Data())
}

// subscription returns the digits of m's first identity of this type, or nil.
func subscription(m *wire.Message, idType uint32) []byte {
	if m.Err() != nil {
		return nil
	}
	for all, next := m.AVPs(), 0; next < len(all); { // the lengths have been checked
		header := binary.BigEndian.Uint64(all[next : next+8 : next+8])
		off, size, code := next, int(header&(1<<24-1)), header>>32
		if next += (size + 3) &^ 3; code != subscriptionID && code != subscriptionIDExtension {
			continue
		}
		if found := identityIn(avp.AVP(all[off:off+size]), idType); found != nil {
			return found
		}
	}
	return nil
}

// identityIn returns the digits of a Subscription-Id or Subscription-Id-Extension of this type, or nil.
func identityIn(a avp.AVP, idType uint32) (found []byte) {
	switch a.ID() {
	case avp.ID{Code: subscriptionID}:
		found = dataOfType(a.List(), idType)
	case avp.ID{Code: subscriptionIDExtension}: // its members are in the order of the types
		member, _ := a.List().Find(avp.ID{Code: subscriptionIDE164 + idType})
		found = member.Data()
	}
	if len(found) > 0 && found[0] == '+' {
		found = found[1:]
	}
	if len(found) > maxDigits || !isDigits(found) {
		return nil
	}
	return found
}

func dataOfType(members avp.List, idType uint32) (data []byte) {
	const typeHeader, flags = subscriptionIDType<<32 | 12, uint64(avp.Mandatory|avp.Protected) << 24
	if len(members) >= 12 && binary.BigEndian.Uint64(members)&^flags == typeHeader { // it comes first, as usual
		if binary.BigEndian.Uint32(members[8:]) != idType {
			return nil
		}
		member, _ := members[12:].Find(avp.ID{Code: subscriptionIDData})
		return member.Data()
	}
	isOfType := false
	for member, err := range members.All() {
		switch id := member.ID(); {
		case err != nil:
			return nil
		case id == avp.ID{Code: subscriptionIDData}:
			data = member.Data()
		case id == avp.ID{Code: subscriptionIDType}:
			value := member.Data()
			if isOfType = len(value) == 4 && binary.BigEndian.Uint32(value) == idType; !isOfType {
				return nil
			}
		}
	}
	if !isOfType {
		return nil
	}
	return data
}

func imsiInName(name []byte) []byte {
	user, realm, isNAI := bytes.Cut(name, []byte("@"))
	if bang := bytes.LastIndexByte(user, '!'); bang >= 0 && isNAI { // decorated: the home realm comes last
		user, realm = user[bang+1:], user[:bang]
	}
	if len(user) < shortestIMSI || !isDigits(user) {
		return nil
	}
	// EAP puts its method before the IMSI: 0 for AKA, 1 for SIM and 6 for AKA'. S6b
	// and IMS do not, so only the length or the realm's country code can tell.
	if len(user) > maxDigits || isNAI && !isInCountry(user, realm) && isInCountry(user[1:], realm) {
		if method := user[0]; method != '0' && method != '1' && method != '6' {
			return nil
		}
		user = user[1:]
	}
	if len(user) < shortestIMSI || len(user) > maxDigits {
		return nil
	}
	return user
}

// isInCountry reports whether realm has the label "mcc" with imsi's first three digits.
func isInCountry(imsi, realm []byte) bool {
	for label := range bytes.SplitSeq(realm, []byte(".")) {
		if len(label) == 6 && string(label[3:]) == string(imsi[:3]) && bytes.EqualFold(label[:3], []byte("mcc")) {
			return true
		}
	}
	return false
}

func isDigits(b []byte) bool {
	for _, c := range b {
		if c-'0' > 9 {
			return false
		}
	}
	return len(b) > 0
}

// digits are up to 15 decimal digits in one word: four bits each from the top,
// and their number in the last four.
type digits uint64

// digitsOf returns 0 for anything else.
func digitsOf[T string | []byte](text T) (d digits) {
	if len(text) > maxDigits {
		return 0
	}
	for i := range len(text) {
		digit := text[i] - '0'
		if digit > 9 {
			return 0
		}
		d = d<<4 | digits(digit)
	}
	return d<<(64-4*len(text)) | digits(len(text))
}

// Bits counts a digit as four, so that its length compares with an address's.
func (d digits) Bits() int { return int(d&15) * 4 }

func (d digits) first(bits int) (digits, uint64) {
	start := d&^(1<<(64-bits)-1) | digits(bits/4)
	return start, mix(uint64(start))
}

// msisdnOf returns the E.164 Subscription-Id, or else the MSISDN AVP: at the top
// level, or in a User-Identity or User-Identifier.
func msisdnOf(m *wire.Message) digits {
	if number := subscription(m, endUserE164); number != nil {
		return digitsOf(number)
	}
	for a, err := range m.AVPs().All() {
		if err != nil {
			break
		}
		if number := msisdnIn(a); number != nil {
			return fromTBCD(number.Data())
		}
	}
	return 0
}

// msisdnIn returns the MSISDN AVP that a is or holds, or nil.
func msisdnIn(a avp.AVP) avp.AVP {
	switch id := (avp.ID{Code: tgppMSISDN, Vendor: tgpp}); a.ID() {
	case id:
		return a
	case avp.ID{Code: userIdentity, Vendor: tgpp}, avp.ID{Code: userIdentifier, Vendor: tgpp}:
		if member, err := a.List().Find(id); err == nil {
			return member
		}
	}
	return nil
}

// fromTBCD reads two digits from each byte, the low half first. 15 fills the last.
func fromTBCD(packed []byte) digits {
	var room [maxDigits + 1]byte
	if 2*len(packed) > len(room) {
		return 0
	}
	text := room[:0]
	for _, b := range packed {
		text = append(text, '0'+b&15, '0'+b>>4)
	}
	if last := len(text) - 1; last > 0 && text[last] == '0'+15 {
		text = text[:last]
	}
	return digitsOf(text)
}

// network is an address range with no bits set past its length.
type network struct{ netip.Prefix }

func (n network) first(bits int) (network, uint64) {
	start := netip.PrefixFrom(n.Addr(), bits).Masked()
	b := start.Addr().As16()
	return network{start}, mix(mix(binary.BigEndian.Uint64(b[:])+uint64(bits)) ^ binary.BigEndian.Uint64(b[8:]))
}

// addressesOf returns the Framed-IP-Address and the Framed-IPv6-Prefix. One that
// is absent has a length of -1.
func addressesOf(m *wire.Message) [2]network {
	return [2]network{ipv4Of(m.Find(avp.ID{Code: framedIPAddress}).Data()), ipv6Of(m.Find(avp.ID{Code: framedIPv6Prefix}).Data())}
}

func ipv4Of(v4 []byte) (n network) {
	if len(v4) == 6 && v4[0] == 0 && v4[1] == 1 { // some send the type Address
		v4 = v4[2:]
	}
	if len(v4) == 4 {
		n.Prefix = netip.PrefixFrom(netip.AddrFrom4([4]byte(v4)), 32)
	}
	return n
}

// ipv6Of reads a reserved byte, the length in bits, and as many bytes as that needs (RFC 3162 section 2.3).
func ipv6Of(v6 []byte) (n network) {
	if len(v6) >= 2 && len(v6) <= 18 && int(v6[1]) <= 8*len(v6[2:]) {
		var address [16]byte
		copy(address[:], v6[2:])
		n.Prefix = netip.PrefixFrom(netip.AddrFrom16(address), int(v6[1])).Masked()
	}
	return n
}
