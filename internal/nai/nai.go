// Package nai rewrites decorated NAIs (RFC 5729) in a request's User-Name.
package nai

import (
	"bytes"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/wire"
)

// maxNAI is generous: RFC 4282 asks for 253 bytes.
const maxNAI = 512

func of(req *wire.Message) []byte { return req.Find(avp.UserName.ID()).Data() }

// Realm returns a view of the realm that the name is at, or nil.
func Realm(req *wire.Message) []byte {
	name := of(req)
	if at := bytes.LastIndexByte(name, '@'); at >= 0 {
		return name[at+1:]
	}
	return nil
}

// Step turns "next.example!user@here.example" into "user@next.example", and reports whether it did.
func Step(req *wire.Message) bool {
	name := of(req)
	next, rest, ok := cut(name)
	if !ok || len(name) > maxNAI {
		return false
	}
	var room [maxNAI]byte
	req.Set(avp.UserName.WithBytes(append(append(room[:0], rest[:bytes.LastIndexByte(rest, '@')+1]...), next...)))
	return true
}

// Advance takes the steps that bring the name to a realm, if that is one that it
// has yet to pass, and reports whether it did. realm must not be a view of req.
func Advance(req *wire.Message, realm []byte) bool {
	name := of(req)
	if bytes.IndexByte(name, '!') < 0 || fold.Equal(Realm(req), realm) {
		return false
	}
	for steps := 1; ; steps++ {
		next, rest, ok := cut(name)
		if !ok {
			return false
		}
		if name = rest; fold.Equal(next, realm) {
			for steps > 0 && Step(req) {
				steps--
			}
			return true
		}
	}
}

// Arrive is Advance for the realm that will serve the request. If the name does
// not lead there, that realm has taken over from the user's home.
func Arrive(req *wire.Message, realm []byte) {
	if !Advance(req, realm) && !fold.Equal(Realm(req), realm) {
		for req.Err() == nil && Step(req) {
			continue
		}
	}
}

// cut splits the first realm off a decorated name.
func cut(name []byte) (realm, rest []byte, ok bool) {
	realm, rest, ok = bytes.Cut(name, []byte("!"))
	return realm, rest, ok && bytes.IndexByte(rest, '@') >= 0 && isRealm(realm)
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
