package dict

import (
	"cmp"
	"encoding/binary"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict/internal/model"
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
	e := encoding{dict: d}
	return e.parse(text)
}

// JSONWarnings returns the values that [Dictionary.ParseJSON] reads in a way
// that their writer may not have meant, such as a telephone number that is also
// hex. Each begins with the line. Show them to whoever gave the text.
func (d *Dictionary) JSONWarnings(text []byte) []error {
	e := encoding{dict: d}
	if m, err := e.parse(text); err == nil {
		m.Release()
	}
	return e.warnings
}

func (e *encoding) parse(text []byte) (_ *wire.Message, err error) {
	if e.text, err = textfile.Decode(text); err != nil {
		return nil, err
	}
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

	warnings []error
}

// maxWarnings bounds the work of finding their lines.
const maxWarnings = 100

func (e *encoding) warnf(at int, format string, args ...any) {
	if len(e.warnings) < maxWarnings {
		e.warnings = append(e.warnings, e.errorf(at, format, args...))
	}
}

func (e *encoding) failf(at int, format string, args ...any) {
	if e.err == nil {
		e.err = e.errorf(at, format, args...)
	}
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
	def, form := e.definition(o)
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
	case hasValue && form != model.Opaque:
		e.octets(o, def.Name, form, value)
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
func (e *encoding) definition(o *object) (Definition, model.Form) {
	name, hasName := o.get("name")
	kind, hasType := o.get("type")
	_, hasCode := o.get("code")
	named := &Definition{}
	if hasName {
		named = cmp.Or(e.dict.AVPNamed(name.text), named)
	}
	if hasType && e.dict.added.avpNames[name.text] && e.number(o, "code", 32, named.ID.Code) != named.ID.Code {
		named = &Definition{} // the writer's own name for an AVP that is given in full
	}
	id := avp.ID{Code: e.number(o, "code", 32, named.ID.Code), Vendor: e.number(o, "vendor", 32, named.ID.Vendor)}
	def := Definition{Name: id.String(), ID: id, Type: OctetString}
	var form model.Form
	if known := e.dict.AVP(id); known != nil && !e.writtenAsUnknown(o, known) {
		def, form = *known, e.dict.forms[id]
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
		known := form
		def.Type, form = e.typeNamed(kind)
		if known != model.Opaque && (def.Type == UTF8String || def.Type == Address) {
			e.warnf(kind.at, `%s is not sent as %v; leave "type" out, and write %s`, def.Name, def.Type, describeForm(known))
		}
	}
	return def, form
}

// writtenAsUnknown reports whether o gives one of the dictionary's [additions]
// in the way that a dictionary without it reads and writes.
func (e *encoding) writtenAsUnknown(o *object, known *Definition) bool {
	if !e.dict.added.avps[known.ID] || o.has("name") {
		return false
	}
	value, _ := o.get("value")
	if o.has("type") || o.hasAVPs || !isHex(value) {
		return o.has("type") || o.hasAVPs
	}
	if known.Type != OctetString && !o.isRecord() {
		e.warnf(value.at, `%v is read as hex; to give a value of type %v, add "name": %q`, value, known.Type, known.Name)
	}
	return true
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
