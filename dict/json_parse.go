package dict

import (
	"cmp"
	"encoding/binary"
	"strings"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/textfile"
	"github.com/diamwire/diamwire/wire"
)

// ParseJSON builds the message that text describes, in the form that
// [Dictionary.AppendJSON] writes. A command, an AVP or an enumerated value may
// be given by its name alone. Flags then come from the dictionary, the message
// is a request, and its identifiers are 0. The text may be UTF-8 or UTF-16.
//
// Errors begin with the line. The caller owns the message.
func (d *Dictionary) ParseJSON(text []byte) (*wire.Message, error) {
	text, err := textfile.Decode(text)
	if err != nil {
		return nil, err
	}
	e := encoding{jsonSource: jsonSource{text: text}, dict: d}
	message, err := e.read()
	if err != nil {
		return nil, err
	}
	if e.message(message); e.err != nil {
		return nil, e.err
	}
	m, err := wire.Parse(e.out)
	if err != nil {
		return nil, e.errorf(message.at, "%w", err)
	}
	return m, nil
}

// An encoding turns objects into bytes, and keeps its first error.
type encoding struct {
	jsonSource
	dict *Dictionary
	out  []byte
	err  error
}

func (e *encoding) failf(at int, format string, args ...any) {
	if e.err == nil {
		e.err = e.errorf(at, format, args...)
	}
}

func (e *encoding) message(o *object) {
	if fault, ok := o.get("error"); ok {
		e.failf(fault.at, "this is only part of a broken message: %v", fault)
	}
	h := e.command(o)
	for _, word := range []uint32{
		1 << 24,
		uint32(e.flags(o, uint8(h.flags), headerLetters))<<24 | h.command,
		e.number(o, "application", 32, h.application),
		e.number(o, "hop_by_hop", 32, 0),
		e.number(o, "end_to_end", 32, 0),
	} {
		e.out = binary.BigEndian.AppendUint32(e.out, word)
	}
	e.list(o)
	e.setLength(o, 0, 0)
	// Applications share commands, and the header must agree with the AVP (RFC 6733 section 6.8).
	if _, given := o.get("application"); !given && h.flags&wire.FlagProxiable != 0 && e.err == nil {
		if id, ok, _ := avp.AuthApplicationID.Find(e.out[wire.HeaderSize:]); ok {
			binary.BigEndian.PutUint32(e.out[8:], id)
		}
	}
}

// command returns the code, and the application and flags that go with it.
func (e *encoding) command(o *object) header {
	h := header{flags: wire.FlagRequest}
	switch given, ok := o.get("command"); {
	case !ok:
		e.failf(o.at, `the message has no "command"`)
	case !given.quoted || isInteger(given.text):
		h.command = e.number(o, "command", 24, 0)
		if _, ok := o.get("application"); !ok {
			e.failf(given.at, `a command given by number needs an "application"`)
		}
	default:
		name, isAnswer := strings.CutSuffix(given.text, "-Answer")
		if isAnswer {
			h.flags = 0
		}
		command := cmp.Or(e.dict.CommandNamed(name), e.dict.CommandNamed(strings.TrimSuffix(name, "-Request")))
		if command == nil {
			e.failf(given.at, "the dictionary has no command named %v", given)
			return h
		}
		h.command, h.application = command.Code, command.Application.ID
	}
	switch h.command {
	case wire.CodeCapabilitiesExchange, wire.CodeDeviceWatchdog, wire.CodeDisconnectPeer:
	default:
		h.flags |= wire.FlagProxiable
	}
	return h
}

func (e *encoding) list(o *object) {
	unread, hasUnread := o.get("unread")
	for i, member := range o.avps {
		if e.err != nil {
			return
		}
		e.avp(member, i == len(o.avps)-1 && !hasUnread)
	}
	if hasUnread {
		e.out = append(e.out, e.hex(unread, "unread")...)
	}
}

func (e *encoding) avp(o *object, last bool) {
	def := e.definition(o)
	flags := avp.Flags(e.flags(o, uint8(def.Flags), avpLetters))
	if def.ID.Vendor != 0 {
		flags |= avp.VendorSpecific
	}
	start := len(e.out)
	e.out = append(binary.BigEndian.AppendUint32(e.out, def.ID.Code), byte(flags), 0, 0, 0)
	if flags&avp.VendorSpecific != 0 {
		e.out = binary.BigEndian.AppendUint32(e.out, def.ID.Vendor)
	}
	value, hasValue := o.get("value")
	_, hasUnread := o.get("unread")
	switch {
	case hasValue == o.hasAVPs, hasValue && hasUnread:
		e.failf(o.at, `%s needs either "value" or "avps"`, def.Name)
	case hasValue:
		e.value(&def, value)
	case def.Type != Grouped:
		e.failf(o.at, `%s has the type %v, so it needs "value", not "avps"`, def.Name, def.Type)
	default:
		e.list(o)
	}
	e.setLength(o, start, start+4)
	e.pad(o, paddingAfter(len(e.out)-start), last)
}

// definition returns the dictionary's entry for o, or one made up for an
// unknown code, with the type that o asks for.
func (e *encoding) definition(o *object) Definition {
	name, hasName := o.get("name")
	kind, hasType := o.get("type")
	_, hasCode := o.get("code")
	named := &Definition{}
	if hasName {
		named = cmp.Or(e.dict.AVPNamed(name.text), named)
	}
	id := avp.ID{Code: e.number(o, "code", 32, named.ID.Code), Vendor: e.number(o, "vendor", 32, named.ID.Vendor)}
	def := Definition{Name: id.String(), ID: id, Type: OctetString}
	if known := e.dict.AVP(id); known != nil {
		def = *known
	} else if o.hasAVPs {
		def.Type = Grouped
	}
	switch {
	case !hasName && !hasCode:
		e.failf(o.at, `an AVP needs a "name" or a "code"`)
	case !hasName, hasCode && name.text == def.Name:
	case named.Name == "" && (!hasCode || !hasType): // its value could be misread
		e.failf(name.at, `the dictionary has no AVP named %v; load one that has, or give "code" and "type"`, name)
	case named.Name != "" && named.ID != id:
		e.failf(name.at, "%s is %v, not %v", named.Name, named.ID, id)
	}
	if hasType {
		def.Type = e.typeNamed(kind)
	}
	return def
}

// setLength fills in the word at offset with the size of all since start.
func (e *encoding) setLength(o *object, start, offset int) {
	if len(e.out) > wire.MaxSize {
		e.failf(o.at, "the message is larger than the %d bytes that a header can state", wire.MaxSize)
	}
	length := len(e.out) - start
	copy(e.out[offset+1:], []byte{byte(length >> 16), byte(length >> 8), byte(length)})
}

// pad writes size zeros, or the padding that o gives. Only a list's last AVP
// can go without, as the next one would otherwise be misread.
func (e *encoding) pad(o *object, size int, last bool) {
	padding := make([]byte, size)
	if given, ok := o.get("padding"); ok {
		if padding = e.hex(given, "padding"); len(padding) > size || len(padding) < size && !last {
			e.failf(given.at, "this AVP takes %d bytes of padding, not %d", size, len(padding))
		}
	}
	e.out = append(e.out, padding...)
}
