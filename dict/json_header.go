package dict

import (
	"cmp"
	"encoding/binary"
	"strings"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict/internal/model"
	"github.com/diamwire/diamwire/wire"
)

func (e *encoding) message(o *object) {
	if fault, ok := o.get("error"); ok {
		e.failf(fault.at, "this is only part of a broken message: %v", fault)
	}
	h, named := e.command(o)
	for _, word := range []uint32{
		1 << 24,
		uint32(e.flags(o, uint8(h.flags), headerLetters))<<24 | h.command,
		e.number(o, "application", 32, 0),
		e.number(o, "hop_by_hop", 32, 0),
		e.number(o, "end_to_end", 32, 0),
	} {
		e.out = binary.BigEndian.AppendUint32(e.out, word)
	}
	e.list(o)
	e.setLength(o, 0, 0)
	// A whole header is a record of some message, which may have contradicted itself.
	isRecord := named == nil && o.has("application", "flags", "hop_by_hop", "end_to_end")
	// A CER lists applications, and is in none of them.
	if e.err == nil && !isRecord && !model.IsLinkCommand(h.command) {
		binary.BigEndian.PutUint32(e.out[8:], e.application(o, named))
	}
}

// command returns the code with the flags that go with it, and the command if it was given by name.
func (e *encoding) command(o *object) (h header, named *Command) {
	h.flags = wire.FlagRequest
	switch given, ok := o.get("command"); {
	case !ok:
		e.failf(o.at, `the message has no "command"`)
	case !given.quoted || isInteger(given.text):
		h.command = e.number(o, "command", 24, 0)
	default:
		name, isAnswer := strings.CutSuffix(given.text, "-Answer")
		if isAnswer {
			h.flags = 0
		}
		if named = cmp.Or(e.dict.CommandNamed(name), e.dict.CommandNamed(strings.TrimSuffix(name, "-Request"))); named == nil {
			e.failf(given.at, "the dictionary has no command named %v", given)
			return h, nil
		}
		h.command = named.Code
	}
	if !model.IsLinkCommand(h.command) {
		h.flags |= wire.FlagProxiable
	}
	return h, named
}

// A claim is one place where a message states its application.
type claim struct {
	by          string
	application uint32
	at          int
}

// application returns the one that all of a message's claims agree on, as they
// must (RFC 6733 sections 6.8, 6.9 and 6.11), or else its command's.
func (e *encoding) application(o *object, named *Command) uint32 {
	var claims []claim
	if given, ok := o.get("application"); ok {
		claims = append(claims, claim{`"application"`, e.number(o, "application", 32, 0), given.at})
	}
	claims = appendClaims(claims, e.out[wire.HeaderSize:], o.avps)
	if len(claims) == 0 {
		return e.applicationOf(o, named)
	}
	first := claims[0]
	for _, c := range claims[1:] {
		if c.application != first.application {
			e.failf(c.at, "%s is %d, but %s is %d; a message has one application", c.by, c.application, first.by, first.application)
		}
	}
	if named != nil && !o.has("application") && e.dict.standard[first.application] && !e.dict.hasCommand(first.application, named.Code) {
		e.failf(first.at, `%s is %d (%s), which has no %s; to send that all the same, add "application": %[2]d`,
			first.by, first.application, e.dict.ApplicationName(first.application), named.Name)
	}
	return first.application
}

func (e *encoding) applicationOf(o *object, named *Command) uint32 {
	const remedy = `needs an "application", or an AVP such as Auth-Application-Id`
	given, _ := o.get("command")
	switch {
	case named == nil:
		e.failf(given.at, "a command given by number "+remedy)
	case named.Application.ID == 0:
		e.failf(given.at, "the dictionary does not say which application %s is in, so it "+remedy, named.Name)
	default:
		return named.Application.ID
	}
	return 0
}

// appendClaims reads the application AVPs of a list, which was encoded from objects.
func appendClaims(claims []claim, list avp.List, objects []*object) []claim {
	for a, err := range list.All() {
		if err != nil || len(objects) == 0 {
			break
		}
		o := objects[0]
		objects = objects[1:]
		id, err := avp.Uint32{}.Decode(a)
		switch {
		case a.ID() == avp.VendorSpecificApplicationID.ID():
			claims = appendClaims(claims, a.List(), o.avps)
		case a.ID() == avp.AuthApplicationID.ID() && err == nil:
			claims = append(claims, claim{"Auth-Application-Id", id, o.at})
		case a.ID() == avp.AcctApplicationID.ID() && err == nil:
			claims = append(claims, claim{"Acct-Application-Id", id, o.at})
		}
	}
	return claims
}
