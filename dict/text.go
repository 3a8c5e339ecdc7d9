package dict

import (
	"encoding/hex"
	"fmt"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict/internal/model"
	"github.com/diamwire/diamwire/wire"
)

// AppendText appends a message as people read it: a line for the header, then
// a line for each AVP, indented by its depth. Characters that are not printable
// are escaped. The layout may change; programs should use [Dictionary.AppendJSON].
//
// For a broken message it appends what could be read, and returns an error
// with the offset of the first fault.
func (d *Dictionary) AppendText(dst, message []byte) ([]byte, error) {
	r := reading{dict: d, out: dst}
	body, err := r.begin(message)
	if err != nil {
		return dst, err
	}
	r.textHeader(len(message))
	r.textList(body)
	return r.out, r.fault
}

func (r *reading) printf(format string, args ...any) { r.out = fmt.Appendf(r.out, format, args...) }

func (r *reading) textHeader(size int) {
	h := r.header
	name, direction := "Unknown", "Answer"
	if command := r.dict.Command(h.application, h.command); command != nil {
		name = command.Name
	}
	if h.flags&wire.FlagRequest != 0 {
		direction = "Request"
	}
	r.printf("%s-%s (%d) ", name, direction, h.command)
	r.textFlags(uint8(h.flags), headerLetters)
	r.printf(" application %d", h.application)
	r.textLabel(r.dict.ApplicationName(h.application))
	r.printf(", hop-by-hop 0x%08x, end-to-end 0x%08x, %d bytes\n", h.hopByHop, h.endToEnd, size)
}

func (r *reading) textFlags(flags uint8, letters string) {
	var reserved uint8
	if r.out, reserved = appendLetters(append(r.out, '['), flags, letters); reserved != 0 {
		r.printf("+0x%02x", reserved)
	}
	r.out = append(r.out, ']')
}

func (r *reading) textLabel(label string) {
	if label != "" {
		r.printf(" (%s)", label)
	}
}

func (r *reading) textList(s span) {
	for e := range r.entries(s) {
		r.printf("%*s", 2*s.depth+2, "")
		if e.AVP == nil {
			r.printf("! %v: 0x%x\n", e.fault, e.unread)
			continue
		}
		name, id := "Unknown", e.ID()
		if e.def != nil {
			name = e.def.Name
		}
		r.printf("%s (%d", name, id.Code)
		if id.Vendor != 0 {
			r.printf(", vendor %d", id.Vendor)
		}
		r.printf(") ")
		r.textFlags(uint8(e.Flags()), avpLetters)
		if e.opens() {
			r.printf("\n")
			r.textList(e.members)
			continue
		}
		r.printf(" = ")
		r.textValue(&e, s)
		r.printf("\n")
	}
}

func (r *reading) textValue(e *entry, s span) {
	var ok bool
	if r.out, ok = appendValue(r.out, e.kind(), e.AVP); ok {
		r.textLabel(r.label(e, s))
		return
	}
	data := e.Data()
	if e.kind() == OctetString {
		r.textOctets(r.dict.forms[e.ID()], data)
		return
	}
	r.out = hex.AppendEncode(append(r.out, "0x"...), data)
	address, err := avp.Address{}.Decode(e.AVP)
	switch size, fixed := leastSize(e.kind()); {
	case e.kind() == Grouped:
		r.printf(" (groups nest deeper than the limit of %d)", avp.MaxDepth)
	case e.kind() == Address && address.Family == avp.FamilyE164 && isDigits(string(address.Bytes)):
		r.printf(" (+%s)", address.Bytes)
	case e.kind() == Address && err == nil:
		r.printf(" (address family %d)", address.Family)
	case fixed && len(data) == size:
		r.printf(" (not a finite number)")
	default:
		r.printf(" (not a valid %v)", e.kind())
	}
}

func (r *reading) textOctets(form model.Form, data []byte) {
	switch text := formText(form, data); {
	case text != "":
		r.out = appendQuoted(r.out, text)
		return
	case isPrintableASCII(data):
		r.out = appendQuoted(r.out, string(data))
	default:
		r.out = hex.AppendEncode(append(r.out, "0x"...), data)
	}
	if form != model.Opaque {
		r.printf(" (not a valid %v)", form)
	}
}

// label returns the name of e's value, or "".
func (r *reading) label(e *entry, s span) string {
	number, _ := avp.Uint32{}.Decode(e.AVP)
	switch e.ID() {
	case avp.ResultCode.ID():
		return r.dict.ResultName(0, wire.Result(number))
	case avp.ExperimentalResultCode.ID():
		// Its group has two members. The bound keeps a long list of them linear.
		if vendor, err := avp.VendorID.Get(s.list[:min(len(s.list), 64)]); err == nil {
			return r.dict.ResultName(vendor, wire.Result(number))
		}
	case avp.AuthApplicationID.ID(), avp.AcctApplicationID.ID():
		return r.dict.ApplicationName(number)
	}
	return valueName(e.def, e.Data())
}
