package route

import (
	"bytes"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/wire"
)

// Decorated NAIs, RFC 5729.

// maxNAI is generous: RFC 4282 asks for 253 bytes.
const maxNAI = 512

// Undecorate takes one step along a decorated User-Name, in a request that has
// reached its Destination-Realm. It turns "next.example!user@here.example" into
// "user@next.example", makes next.example the Destination-Realm, and reports
// whether it did.
func Undecorate(req *wire.Message) bool {
	name := req.Find(avp.UserName.ID()).Data()
	bang := bytes.IndexByte(name, '!')
	if bang < 0 || len(name) > maxNAI {
		return false
	}
	at := bytes.LastIndexByte(name, '@')
	if at < bang || !isRealm(name[:bang]) {
		return false
	}
	var room [maxNAI]byte
	rewritten := append(append(room[:0], name[bang+1:at+1]...), name[:bang]...)
	req.Set(avp.UserName.WithBytes(rewritten))
	req.Set(avp.DestinationRealm.WithBytes(rewritten[at-bang:]))
	return true
}

// isRealm follows RFC 4282 section 2.1: two or more labels of letters, digits
// and hyphens. So "hello!bob@example.net" is only a user's name.
func isRealm(name []byte) bool {
	labels, length := 1, 0
	for _, c := range name {
		switch {
		case c == '.' && length > 0:
			labels, length = labels+1, 0
		case (c|0x20)-'a' < 26, c-'0' < 10, c == '-' && length > 0:
			length++
		default:
			return false
		}
	}
	return labels > 1 && length > 0 && len(name) <= fold.MaxName
}
