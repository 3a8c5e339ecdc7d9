package main

import (
	"errors"
	"fmt"
	"go/types"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict"
)

// A root is a struct that gets methods.
type root struct {
	name string
	*group
	spare string // the field that keeps unused pointers, if any
}

// A group is a struct that stands for a list of AVPs.
type group struct {
	typ    types.Type
	fields []*field
}

// A field is one with a tag. Its type is value, behind a pointer, in a slice, or both.
type field struct {
	path  string // from its struct, through embedded ones
	label string // for errors
	def   *dict.Definition

	value   types.Type
	form    form
	members *group // of formStruct

	pointer, repeated, omitEmpty bool
	least, most                  int // of a repeated one; most is 0 without a bound
}

func (f *field) required() bool { return !f.pointer && !f.repeated && !f.omitEmpty }

func spareName(root string) string { return "spare" + strings.ToUpper(root[:1]) + root[1:] }

// A reader turns types into groups, and gathers every mistake in them.
type reader struct {
	*source
	dictionary *dict.Dictionary
	groups     []*group
	open       []types.Type // the structs being read, outermost first
	mistakes   []error
}

func (r *reader) refuse(at types.Object, why error) {
	r.mistakes = append(r.mistakes, fmt.Errorf("%v: %s: %w", r.positions.Position(at.Pos()), at.Name(), why))
}

func (r *reader) root(name string) (root, bool) {
	object, ok := r.pkg.Scope().Lookup(name).(*types.TypeName)
	if !ok {
		r.mistakes = append(r.mistakes, fmt.Errorf("package %s has no type %s", r.pkg.Name(), name))
		return root{}, false
	}
	named, _ := object.Type().(*types.Named)
	fields, _ := object.Type().Underlying().(*types.Struct)
	if named == nil || fields == nil || named.TypeParams() != nil || !hasTags(fields) {
		r.refuse(object, errors.New("want a struct with avp tags, which is not generic or an alias"))
		return root{}, false
	}
	found := root{name: name, group: r.group(named)}
	for v := range fields.Fields() {
		if v.Type() == r.pkg.Scope().Lookup(spareName(name)).Type() {
			found.spare = v.Name()
		}
	}
	for _, method := range []string{"Decode", "Encode"} {
		if taken, index, _ := types.LookupFieldOrMethod(named, true, r.pkg, method); taken != nil && len(index) == 1 {
			r.refuse(taken, fmt.Errorf("%s needs this name for a generated method", name))
		}
	}
	return found, true
}

func (r *reader) group(t types.Type) *group {
	if i := slices.IndexFunc(r.groups, func(g *group) bool { return types.Identical(g.typ, t) }); i >= 0 {
		return r.groups[i]
	}
	g := &group{typ: t}
	r.open = append(r.open, t)
	r.addFields(g, t.Underlying().(*types.Struct), "")
	r.open = r.open[:len(r.open)-1]
	r.groups = append(r.groups, g)
	return g
}

func (r *reader) addFields(g *group, s *types.Struct, prefix string) {
	for i := range s.NumFields() {
		v := s.Field(i)
		tag, tagged := reflect.StructTag(s.Tag(i)).Lookup("avp")
		switch {
		case tag == "-":
		case tagged:
			if err := r.addField(g, v, prefix, tag); err != nil {
				r.refuse(v, err)
			}
		case meantAsTag(s.Tag(i)):
			r.refuse(v, fmt.Errorf("the tag `%s` is not of the form `avp:\"Name\"`", s.Tag(i)))
		case v.Embedded():
			t, isPointer := pointee(v.Type())
			switch inner, _ := t.Underlying().(*types.Struct); {
			case isInvalid(t):
				r.refuse(v, errors.New(r.whyInvalid(v)))
			case inner == nil || !hasTags(inner):
			case isPointer:
				r.refuse(v, errors.New("embed the struct itself, or give the pointer the tag of a group"))
			default:
				r.addFields(g, inner, prefix+v.Name()+".")
			}
		}
	}
}

func meantAsTag(tag string) bool {
	return slices.ContainsFunc(strings.Fields(strings.ToLower(tag)), func(word string) bool {
		return word == "avp" || strings.HasPrefix(word, "avp:") || strings.HasPrefix(word, "avp=") || strings.Contains(word, ",avp:")
	})
}

func hasTags(s *types.Struct) bool {
	for i := range s.NumFields() {
		inner, _ := s.Field(i).Type().Underlying().(*types.Struct)
		if meantAsTag(s.Tag(i)) || s.Field(i).Embedded() && inner != nil && hasTags(inner) {
			return true
		}
	}
	return false
}

func (r *reader) addField(g *group, v *types.Var, prefix, tag string) error {
	words := strings.Split(tag, ",")
	f := &field{path: prefix + v.Name(), label: v.Name(), def: r.dictionary.AVPNamed(strings.TrimSpace(words[0])), value: v.Type()}
	if f.def == nil {
		return r.unknown(words[0])
	}
	if v.Name() == "_" || !v.Exported() && v.Pkg() != r.pkg {
		return errors.New("the methods cannot reach this field")
	}
	if i := slices.IndexFunc(g.fields, func(other *field) bool { return other.def.ID == f.def.ID }); i >= 0 {
		return fmt.Errorf("%s already has %s", g.fields[i].path, f.def.Name)
	}
	if slice, ok := f.value.Underlying().(*types.Slice); ok && !isBytes(f.value) {
		f.value, f.repeated = slice.Elem(), true
	}
	if f.value, f.pointer = pointee(f.value); isInvalid(f.value) {
		return errors.New(r.whyInvalid(v))
	}
	if f.form = formOf(f.value, f.def.Type); f.form == formNone {
		return fmt.Errorf("%s is %v, which %s cannot hold: use %s",
			f.def.Name, f.def.Type, types.TypeString(v.Type(), r.packageName), formats[f.def.Type].holders)
	}
	if err := f.setOptions(words[1:]); err != nil {
		return err
	}
	if f.form == formStruct {
		if slices.ContainsFunc(r.open, func(t types.Type) bool { return types.Identical(t, f.value) }) {
			return errors.New("the struct contains itself, so a peer could nest it without end: use avp.List here")
		}
		if len(r.open) > avp.MaxDepth {
			return fmt.Errorf("groups nest deeper than the limit of %d", avp.MaxDepth)
		}
		f.members = r.group(f.value)
	}
	g.fields = append(g.fields, f)
	return nil
}

func (r *reader) packageName(p *types.Package) string {
	if p == r.pkg {
		return ""
	}
	return p.Name()
}

func (r *reader) unknown(name string) error {
	bare := strings.NewReplacer("-", "", "_", "", " ", "")
	for def := range r.dictionary.AVPs() {
		if strings.EqualFold(bare.Replace(def.Name), bare.Replace(name)) {
			return fmt.Errorf("no AVP is named %q: did you mean %q?", name, def.Name)
		}
	}
	return fmt.Errorf("no AVP is named %q; -dict adds a dictionary of your own", name)
}

func (f *field) setOptions(options []string) error {
	for _, option := range options {
		option = strings.TrimSpace(option)
		name, value, _ := strings.Cut(option, "=")
		count, err := strconv.Atoi(value)
		switch {
		case option == "omitempty" && (f.pointer || f.repeated): // they are optional anyway
		case option == "omitempty" && f.form == formStruct:
			return errors.New("a struct is never empty: make an optional group a pointer")
		case option == "omitempty":
			f.omitEmpty = true
		case name != "min" && name != "max":
			return fmt.Errorf("%q is not an option: there are omitempty, min=N and max=N", option)
		case !f.repeated:
			return fmt.Errorf("%s is for a repeated AVP, whose field is a slice", name)
		case err != nil || count < 0 || count == 0 && name == "max":
			return fmt.Errorf("%q needs a count, as in %s=1", option, name)
		case name == "min":
			f.least = count
		default:
			f.most = count
		}
	}
	if f.most != 0 && f.least > f.most {
		return fmt.Errorf("min=%d exceeds max=%d", f.least, f.most)
	}
	return nil
}
