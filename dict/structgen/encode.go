package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict"
	inner "github.com/diamwire/diamwire/internal/field"
)

// An encoder writes a root's Encode: one pass that adds up the size in n, and
// one that writes to b at n. Groups are written out in place, so neither makes a call.
type encoder struct {
	*file
	root    root
	names   int  // the variables made so far
	writing bool // in the second pass

	// What lies at constant offsets from n is gathered, so that one bounds check serves it all.
	ahead  int
	stores []string
}

// isFilledIn reports whether a node or a session puts the AVP in the messages that it starts.
func isFilledIn(f *field) bool {
	return !f.repeated && slices.Contains([]avp.ID{
		avp.SessionID.ID(), avp.OriginHost.ID(), avp.OriginRealm.ID(),
		avp.DestinationHost.ID(), avp.DestinationRealm.ID(), avp.AuthApplicationID.ID(),
	}, f.def.ID)
}

func writeEncode(out *file, r root) {
	e := &encoder{file: out, root: r}
	e.line(`
// Encode adds v's AVPs to m, or to the group that is open. A fault stays in m.Err. It leaves out a
// Session-Id, origin, destination or Auth-Application-Id that m already has.
func (v *%s) Encode(m *$wire.Message) {`, r.name)
	if slices.ContainsFunc(r.fields, isFilledIn) {
		e.line("var has uint8\nif n := len(m.AVPs()); n != 0 && $wire.HeaderSize+n == m.Len() { // no group is open")
		for _, f := range r.fields {
			if isFilledIn(f) {
				e.line("if m.Has($avp.ID{%s}) {\nhas |= %d\n}", idFields(f.def.ID), e.hasBit(f))
			}
		}
		e.line("}")
	}
	e.line("n := 0")
	e.each(r.group, "v", e.size)
	e.flush()
	e.writing = true
	e.line("m.AddEncoded(n, func(b []byte) (routed int, _ error) {\nn := 0")
	e.each(r.group, "v", func(f *field, x string) {
		if e.put(f, x); inner.Routed(f.def.ID.Code, f.def.ID.Vendor) {
			e.flush()
			e.line("routed = n")
		}
	})
	e.flush()
	e.line("return routed, nil\n})\n}")
}

func (e *encoder) hasBit(f *field) int {
	filled := slices.DeleteFunc(slices.Clone(e.root.fields), func(f *field) bool { return !isFilledIn(f) })
	return 1 << slices.Index(filled, f)
}

func (e *encoder) variable(prefix string) string {
	e.names++
	return fmt.Sprint(prefix, e.names)
}

// each writes the loops and conditions that reach every value of the struct at v, and has visit write what is done with it.
func (e *encoder) each(g *group, v string, visit func(f *field, x string)) {
	for _, f := range g.fields {
		x, blocks := v+"."+f.path, 0
		open := func(format string, args ...any) {
			e.flush()
			e.line(format+" {", args...)
			blocks++
		}
		if g == e.root.group && isFilledIn(f) {
			open("if has&%d == 0", e.hasBit(f))
		}
		if f.repeated {
			e.checkCount(f, x)
			i, p := e.variable("i"), e.variable("p")
			open("for %s := range %s", i, x)
			e.line("%s := &%s[%s]\n_ = %[1]s", p, x, i)
			if x = deref(f, p); f.pointer {
				x = "(*" + p + ")"
			}
		}
		if f.pointer {
			open("if %s != nil", x)
			x = deref(f, x)
		} else if f.omitEmpty {
			open("if %s", isSet(f, x))
		}
		visit(f, x)
		for range blocks {
			e.flush()
			e.line("}")
		}
	}
}

func (e *encoder) checkCount(f *field, x string) {
	if !e.writing {
		return
	}
	if f.least > 0 {
		e.failIf(fmt.Sprintf("len(%s) < %d", x, f.least), "%s in %s has fewer values than min=%d", f.label, e.root.name, f.least)
	}
	if f.most > 0 {
		e.failIf(fmt.Sprintf("len(%s) > %d", x, f.most), "%s in %s has more values than max=%d", f.label, e.root.name, f.most)
	}
}

func headerSize(f *field) int {
	if f.def.ID.Vendor != 0 {
		return 12
	}
	return 8
}

// octets returns the payload of a form that is written by copying, or "".
func octets(f *field, x string) string {
	switch f.form {
	case formString, formView, formList:
		return x
	case formBuffer:
		return x + ".Bytes()"
	}
	return ""
}

func (e *encoder) size(f *field, x string) {
	e.ahead += headerSize(f)
	switch f.form {
	case formNumber, formTime:
		e.ahead += formats[f.def.Type].least
	case formStruct:
		e.each(f.members, x, e.size)
	case formIP:
		e.line("n += 4 + max(%s.BitLen()/8, 4)", x)
	case formAddress:
		e.line("n += (2 + len(%s.Bytes) + 3) &^ 3", x)
	case formBareIP:
		e.line("n += %s.BitLen() / 8", x)
	case formPrefix:
		e.ahead += 20
	case formPLMN:
		e.ahead += 4
	default:
		e.line("n += (len(%s) + 3) &^ 3", octets(f, x))
	}
}

func (e *encoder) store(size int, value string) {
	e.stores = append(e.stores, fmt.Sprintf("$binary.BigEndian.PutUint%d(w[%d:], %s)", size*8, e.ahead, value))
	e.ahead += size
}

// flush writes what has been gathered, and brings n up to date.
func (e *encoder) flush() {
	if len(e.stores) > 0 {
		e.line("{\nw := b[n : n+%d : n+%[1]d]\n%s\n}", e.ahead, strings.Join(e.stores, "\n"))
	}
	if e.ahead > 0 {
		e.line("n += %d", e.ahead)
	}
	e.ahead, e.stores = 0, nil
}

func flagsOf(def *dict.Definition) uint64 {
	if def.ID.Vendor != 0 {
		return uint64(def.Flags|avp.VendorSpecific) << 24
	}
	return uint64(def.Flags) << 24
}

// header takes the payload's size as a constant, and an expression to add if there is more.
func (e *encoder) header(f *field, size int, more string) {
	word := fmt.Sprintf("%d<<32|%#x", f.def.ID.Code, flagsOf(f.def)|uint64(headerSize(f)+size))
	if more != "" {
		word = "(" + word + ")+uint64(" + more + ")"
	}
	e.store(8, word)
	if f.def.ID.Vendor != 0 {
		e.store(4, fmt.Sprint(f.def.ID.Vendor))
	}
}

func (e *encoder) failIf(condition, format string, args ...any) {
	e.line("if %s {\nreturn 0, $errors.New(%q)\n}", condition, fmt.Sprintf(format, args...))
}

func (e *encoder) refuseIf(condition string, f *field) {
	e.failIf(condition, "the value of %s in %s cannot be encoded as %s", f.label, e.root.name, f.def.Name)
}

func (e *encoder) put(f *field, x string) {
	switch size := formats[f.def.Type].least; f.form {
	case formNumber:
		if f.def.Type == dict.Float32 || f.def.Type == dict.Float64 {
			x = fmt.Sprintf("$math.Float%dbits(float%[1]d(%s))", size*8, x)
		}
		e.header(f, size, "")
		e.store(size, fmt.Sprintf("uint%d(%s)", size*8, x))
	case formTime: // seconds from 1900, in the two half eras of RFC 6733 section 4.3.1
		t := e.variable("t")
		e.line("%s := %s.Unix() + 2208988800", t, x)
		e.refuseIf("uint64("+t+"-1<<31) >= 1<<32", f)
		e.header(f, size, "")
		e.store(size, "uint32("+t+")")
	case formStruct:
		e.putGroup(f, x)
	case formIP, formAddress:
		with, v := "With", e.variable("f")
		if f.form == formAddress {
			with = "WithAddr"
		}
		e.flush()
		e.line("%s := $avp.Address{%s, Flags: %#x}.%s(%s)", v, idFields(f.def.ID), uint8(f.def.Flags), with, x)
		e.refuseIf("!"+v+".Valid()", f)
		e.line("n += %s.Put(b[n:])", v)
	case formBareIP:
		v := e.variable("ip")
		e.refuseIf("!"+x+".IsValid()", f)
		e.line("%s := %s.As16()", v, x)
		e.putOctets(f, fmt.Sprintf("%s[16-%s.BitLen()/8:]", v, x))
	case formPrefix:
		v := e.variable("prefix")
		e.line("%s, _ := $avp.AppendIPv6Prefix(make([]byte, 0, 18), %s)", v, x)
		e.refuseIf("len("+v+") == 0", f)
		e.putOctets(f, v)
	case formPLMN:
		e.putOctets(f, x+"[:]")
	default:
		e.putOctets(f, octets(f, x))
	}
}

// putGroup writes the header last, when the length is known.
func (e *encoder) putGroup(f *field, x string) {
	if len(f.members.fields) == 0 {
		e.header(f, 0, "")
		return
	}
	at := e.variable("at")
	e.line("%s := n + %d", at, e.ahead)
	if e.ahead += 8; f.def.ID.Vendor != 0 {
		e.store(4, fmt.Sprint(f.def.ID.Vendor))
	}
	e.each(f.members, x, e.put)
	e.flush()
	e.line("$binary.BigEndian.PutUint64(b[%s:%[1]s+8:%[1]s+8], %d<<32|%#x|uint64(n-%[1]s))", at, f.def.ID.Code, flagsOf(f.def))
}

// putOctets zeroes the last word first, which is the padding's or else is written again.
func (e *encoder) putOctets(f *field, data string) {
	s := e.variable("s")
	e.line("%s := %s", s, data)
	if f.form == formList { // a group's length counts its last member's padding
		e.header(f, 0, "(len("+s+")+3)&^3")
	} else {
		e.header(f, 0, "len("+s+")")
	}
	e.line("{\nend := n + %d + (len(%s)+3)&^3\n*(*[4]byte)(b[end-4 : end : end]) = [4]byte{}\nw := b[n : n+%[1]d : n+%[1]d]\n%[3]s",
		e.ahead, s, strings.Join(e.stores, "\n"))
	e.line("copy(b[n+%d:n+%[1]d+len(%s)], %[2]s)\nn = end\n}", e.ahead, s)
	e.ahead, e.stores = 0, nil
}
