package slp

// The messages of RFC 2608 that a user agent sends and reads.

import (
	"encoding/binary"
	"strconv"
	"strings"

	"github.com/diamwire/diamwire/internal/fold"
)

const (
	version  = 2
	language = "en"

	serviceRequest   = 1
	serviceReply     = 2
	attributeRequest = 6
	attributeReply   = 7
	agentAdvert      = 8

	flagOverflow  = 0x8000
	flagMulticast = 0x2000

	// lengthEnd is how much of a header tells the message's length.
	lengthEnd = 5

	diameterType = "service:diameter"
	agentType    = "service:directory-agent"
)

// A request is a SrvRqst (section 8.1) or an AttrRqst (10.3), which differ only in their function.
type request struct {
	function   uint8
	multicast  bool
	xid        uint16
	responders []string
	subject    string // a service type, or a URL
	scopes     []string
	spi        string
}

func appendString(b []byte, s string) []byte {
	return append(binary.BigEndian.AppendUint16(b, uint16(len(s))), s...)
}

func (q request) bytes() []byte {
	var flags uint16
	if q.multicast {
		flags = flagMulticast
	}
	b := binary.BigEndian.AppendUint16([]byte{version, q.function, 0, 0, 0}, flags)
	b = binary.BigEndian.AppendUint16(append(b, 0, 0, 0), q.xid)
	const noFilter = "" // a predicate, or a list of tags
	for _, field := range []string{language, strings.Join(q.responders, ","), q.subject, strings.Join(q.scopes, ","), noFilter, q.spi} {
		b = appendString(b, field)
	}
	b[2], b[3], b[4] = byte(len(b)>>16), byte(len(b)>>8), byte(len(b))
	return b
}

// isAnsweredBy leaves out the language, which agents answer in as they please.
func (q request) isAnsweredBy(r *reply) bool {
	want := q.function + 1
	if q.subject == agentType {
		want = agentAdvert
	}
	return r.xid == q.xid && r.function == want
}

// A reply is a SrvRply (section 8.2), an AttrRply (10.4) or a DAAdvert (8.5).
type reply struct {
	function uint8
	overflow bool
	xid      uint16
	code     errorCode

	entries []entry // of a SrvRply

	attributes string
	scopes     string // of a DAAdvert
	booted     uint32
	signed
}

// An entry is a URL entry (section 4.3).
type entry struct {
	url      string
	lifetime uint16
	signed
}

// A cursor reads fields in turn. Past the end it gives zeros, and is marked as short.
type cursor struct {
	rest  []byte
	short bool
}

func (c *cursor) take(size int) []byte {
	if size < 0 || size > len(c.rest) {
		c.rest, c.short = nil, true
		return nil
	}
	taken := c.rest[:size:size]
	c.rest = c.rest[size:]
	return taken
}

func (c *cursor) number(size int) (n uint32) {
	for _, b := range c.take(size) {
		n = n<<8 | uint32(b)
	}
	return n
}

func (c *cursor) text() string { return string(c.take(int(c.number(2)))) }

// parseReply returns nil for a message that is broken. Of one that has overflowed it gives what is whole.
func parseReply(raw []byte) *reply {
	c := cursor{rest: raw}
	stated, function, length := c.number(1), c.number(1), int(c.number(3))
	flags, extension, xid := c.number(2), int(c.number(3)), c.number(2)
	c.text()
	r := &reply{function: uint8(function), overflow: flags&flagOverflow != 0, xid: uint16(xid), code: errorCode(c.number(2))}
	if c.short || stated != version || length < len(raw) || length > len(raw) && !r.overflow {
		return nil
	}
	switch {
	case r.code != 0: // the rest may be missing (section 7)
	case function == serviceReply:
		r.entries = c.entries()
	case function == attributeReply:
		r.attributes = c.text()
		r.signed = signed{appendString(nil, r.attributes), c.signatures()}
	case function == agentAdvert:
		c.advert(r)
	default:
		return nil
	}
	if c.short && r.overflow {
		return r
	}
	if c.short || !mayIgnoreExtensions(raw, len(raw)-len(c.rest), extension) {
		return nil
	}
	return r
}

func (c *cursor) entries() (entries []entry) {
	for range c.number(2) {
		c.take(1)
		e := entry{lifetime: uint16(c.number(2)), url: c.text()}
		if e.signed = (signed{appendString(nil, e.url), c.signatures()}); c.short {
			break
		}
		entries = append(entries, e)
	}
	return entries
}

func (c *cursor) advert(r *reply) {
	r.booted = c.number(4)
	url := c.text()
	r.scopes, r.attributes = c.text(), c.text()
	r.content = binary.BigEndian.AppendUint32(nil, r.booted)
	for _, field := range []string{url, r.attributes, r.scopes, c.text()} { // in the order of section 9.2.1
		r.content = appendString(r.content, field)
	}
	r.signatures = c.signatures()
}

// signatures reads authentication blocks (section 9.2).
func (c *cursor) signatures() (all []signature) {
	for range c.number(1) {
		structure := uint16(c.number(2))
		block := cursor{rest: c.take(int(c.number(2)) - 4)}
		s := signature{structure: structure, expires: block.number(4), spi: block.text()}
		if s.value = block.rest; block.short {
			c.short = true
			return nil
		}
		all = append(all, s)
	}
	return all
}

// mayIgnoreExtensions reports whether those after a message's data are in order, and all optional (section 9.1).
func mayIgnoreExtensions(raw []byte, end, next int) bool {
	for next != 0 {
		if next < end || next > len(raw) {
			return false
		}
		c := cursor{rest: raw[next:]}
		id := c.number(2)
		next = int(c.number(3))
		if end = len(raw) - len(c.rest); c.short || 0x4000 <= id && id <= 0x7fff {
			return false
		}
	}
	return true
}

// sameString compares as section 6.4 says.
func sameString(a, b string) bool {
	return strings.EqualFold(strings.Join(strings.Fields(a), " "), strings.Join(strings.Fields(b), " "))
}

// valuesOf returns an attribute's values, in lower case (section 5).
func valuesOf(attributes, tag string) (values []string) {
	for _, attribute := range strings.Split(attributes, "(")[1:] { // elsewhere a parenthesis is escaped
		attribute, _, _ = strings.Cut(attribute, ")")
		if name, list, _ := strings.Cut(attribute, "="); sameString(name, tag) {
			for value := range strings.SplitSeq(list, ",") {
				values = append(values, fold.Lower(strings.TrimSpace(value)))
			}
		}
	}
	return values
}

// An errorCode is one of section 7.
type errorCode uint16

const agentBusy errorCode = 11

func (e errorCode) Error() string {
	switch e {
	case 1:
		return "LANGUAGE_NOT_SUPPORTED"
	case 2:
		return "PARSE_ERROR"
	case 4:
		return "SCOPE_NOT_SUPPORTED"
	case 5:
		return "AUTHENTICATION_UNKNOWN"
	case 10:
		return "INTERNAL_ERROR"
	case agentBusy:
		return "DA_BUSY_NOW"
	}
	return "error " + strconv.Itoa(int(e))
}
