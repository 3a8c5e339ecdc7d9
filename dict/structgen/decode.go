package main

import (
	"fmt"
	"go/types"
	"slices"
	"strings"
)

// A decoder writes a root's Decode, and a function for each struct below it.
type decoder struct {
	*file
	root   root
	groups []*group     // those that have or await a function
	spared []types.Type // what the spare has a list of
}

func writeDecode(out *file, r root) {
	d := &decoder{file: out, root: r, groups: []*group{r.group}}
	d.line(`
// Decode fills v from l in one pass, reusing v's slices and pointers. A field of bytes is a view, valid
// as long as l is. After an error, which is an *avp.Error, v is filled only in part.
func (v *%s) Decode(l $avp.List) error {`, r.name)
	if r.spare != "" {
		d.line("spare := &v.%s\n_ = spare", r.spare)
	}
	d.body(r.group)
	for i := 1; i < len(d.groups); i++ {
		parameter := ""
		if r.spare != "" {
			parameter = ", spare *" + spareName(r.name)
		}
		d.line("\nfunc %s(v *%s, l $avp.List%s) error {", d.function(d.groups[i]), d.typeName(d.groups[i].typ), parameter)
		d.body(d.groups[i])
	}
	if r.spare != "" {
		d.line("\n// %s keeps what the pointers of absent AVPs pointed to, until they are present again.\ntype %[1]s struct {", spareName(r.name))
		for i, t := range d.spared {
			d.line("list%d []*%s", i, d.typeName(t))
		}
		d.line("}")
	}
}

func (d *decoder) function(g *group) string {
	if !slices.Contains(d.groups, g) {
		d.groups = append(d.groups, g)
	}
	return fmt.Sprintf("decode%s_%d", d.root.name, slices.Index(d.groups, g))
}

func (d *decoder) spareList(t types.Type) string {
	i := slices.IndexFunc(d.spared, func(other types.Type) bool { return types.Identical(t, other) })
	if i < 0 {
		i, d.spared = len(d.spared), append(d.spared, t)
	}
	return fmt.Sprintf("spare.list%d", i)
}

func (d *decoder) body(g *group) {
	if len(g.fields) == 0 {
		d.line("return l.Check()\n}")
		return
	}
	if slices.ContainsFunc(g.fields, func(f *field) bool { return !f.repeated }) {
		d.line("var seen [%d]bool", len(g.fields))
	}
	for _, f := range g.fields {
		if f.repeated {
			d.line("v.%s = v.%[1]s[:0]", f.path)
		}
	}
	d.line("for a, err := range l.All() {\nid := a.ID()\nif err != nil {")
	d.broken(g)
	d.line("return err\n}\nswitch uint64(id.Vendor)<<32 | uint64(id.Code) {")
	for i, f := range g.fields {
		d.line("case %s: // %s", caseOf(f), f.label)
		d.present(f, i)
	}
	d.line("}\n}")
	for i, f := range g.fields {
		d.absent(f, i)
	}
	d.line("return nil\n}")
}

func caseOf(f *field) string {
	if id := f.def.ID; id.Vendor != 0 {
		return fmt.Sprintf("%d<<32 | %d", id.Vendor, id.Code)
	}
	return fmt.Sprint(f.def.ID.Code)
}

// broken gives an AVP of impossible length the least payload of its type (RFC 6733 section 7.1.5).
func (d *decoder) broken(g *group) {
	cases := ""
	for _, size := range []int{4, 6, 8} {
		var ids []string
		for _, f := range g.fields {
			if formats[f.def.Type].least == size {
				ids = append(ids, caseOf(f))
			}
		}
		if ids != nil {
			cases += fmt.Sprintf("case %s:\nerr.(*$avp.Error).Failed, _ = $avp.Append(nil, $avp.Raw(id, a.Flags(), make([]byte, %d))).Find(id)\n",
				strings.Join(ids, ", "), size)
		}
	}
	if cases != "" {
		d.line("switch uint64(id.Vendor)<<32 | uint64(id.Code) {\n%s}", cases)
	}
}

func (d *decoder) refuseIf(condition, result string) {
	d.line("if %s {\nreturn &$avp.Error{Result: uint32($wire.%s), Failed: $slices.Clone(a)}\n}", condition, result)
}

// present finds or makes the place for a's value, and fills it.
func (d *decoder) present(f *field, i int) {
	x := "v." + f.path
	if f.repeated {
		if f.most != 0 {
			d.refuseIf(fmt.Sprintf("len(%s) == %d", x, f.most), "AVPOccursTooManyTimes")
		}
		d.line("n := len(%s)\n%[1]s = $slices.Grow(%[1]s, 1)[:n+1]", x)
		x += "[n]"
	} else {
		d.refuseIf(fmt.Sprintf("seen[%d]", i), "AVPOccursTooManyTimes")
		d.line("seen[%d] = true", i)
	}
	if f.pointer {
		if d.root.spare != "" && !f.repeated {
			d.line("if n := len(%s) - 1; %s == nil && n >= 0 {\n%[2]s, %[1]s = %[1]s[n], %[1]s[:n]\n}", d.spareList(f.value), x)
		}
		d.line("if %s == nil {\n%[1]s = new(%s)\n}", x, d.typeName(f.value))
		x = deref(f, x)
	}
	if f.form != formStruct {
		d.value(f, x)
		return
	}
	if !f.pointer {
		x = "&" + x
	}
	spare := ""
	if d.root.spare != "" {
		spare = ", spare"
	}
	d.line("if err := %s(%s, a.List()%s); err != nil {\nreturn err\n}", d.function(f.members), x, spare)
}

func (d *decoder) value(f *field, x string) {
	switch key := formats[f.def.Type].key; key {
	case "Bytes", "Identity":
		d.line("x := a.Data()")
	case "Group":
		d.line("x := a.List()")
	default:
		d.line("x, err := $avp.%s{}.Decode(a)\nif err != nil {\nreturn err\n}", key)
	}
	switch f.form {
	case formNumber:
		d.line("%s = %s(x)", x, d.typeName(f.value))
	case formString:
		d.line("if string(%s) != string(x) {\n%[1]s = %s(x)\n}", x, d.typeName(f.value))
	case formBuffer:
		d.line("%s.Reset()\n%[1]s.Write(x)", x)
	case formIP:
		d.convert(x, "x.IP()", "InvalidAVPValue")
	case formBareIP:
		d.convert(x, "$netip.AddrFromSlice(x)", "InvalidAVPLength")
	case formPrefix:
		d.convert(x, "$avp.DecodeIPv6Prefix(x)", "InvalidAVPValue")
	case formPLMN:
		d.refuseIf("len(x) != 3", "InvalidAVPLength")
		d.convert(x, "$avp.DecodePLMN(x)", "InvalidAVPValue")
	default:
		d.line("%s = x", x)
	}
}

func (d *decoder) convert(x, call, result string) {
	d.line("var ok bool")
	d.refuseIf(fmt.Sprintf("%s, ok = %s; !ok", x, call), result)
}

// absent refuses a list that lacks the AVP, or clears what an earlier list left in the field.
func (d *decoder) absent(f *field, i int) {
	x := "v." + f.path
	missing := fmt.Sprintf("return $avp.Missing($avp.Raw($avp.ID{%s}, %#x, make([]byte, %d)))",
		idFields(f.def.ID), uint8(f.def.Flags), formats[f.def.Type].least)
	switch {
	case f.repeated && f.least == 0:
	case f.repeated:
		d.line("if len(%s) < %d {\n%s\n}", x, f.least, missing)
	case f.required():
		d.line("if !seen[%d] {\n%s\n}", i, missing)
	case f.pointer && d.root.spare != "":
		d.line("if !seen[%d] && %s != nil {\n%[2]s, %[3]s = nil, append(%[3]s, %[2]s)\n}", i, x, d.spareList(f.value))
	case f.pointer, f.form == formView, f.form == formList:
		d.line("if !seen[%d] {\n%s = nil\n}", i, x)
	case f.form == formNumber:
		d.line("if !seen[%d] {\n%s = 0\n}", i, x)
	case f.form == formString:
		d.line("if !seen[%d] {\n%s = \"\"\n}", i, x)
	case f.form == formBuffer:
		d.line("if !seen[%d] {\n%s.Reset()\n}", i, x)
	default:
		d.line("if !seen[%d] {\n%s = %s{}\n}", i, x, d.typeName(f.value))
	}
}
