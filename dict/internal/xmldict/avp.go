package xmldict

import (
	"math"
	"slices"
	"strings"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict/internal/model"
)

func (r *reader) avp(e *element) model.AVP {
	a := model.AVP{Label: r.label(e), ID: avp.ID{Code: r.uint32(e, "code"), Vendor: r.vendor(e)}}
	if must(e, "mandatory", "M") {
		a.Flags = avp.Mandatory
	}
	if a.ID.Vendor == 0 && must(e, "vendor-bit", "V") {
		r.warnf(e, "%s must have the V bit but has no vendor-id, so it is read as the IETF's AVP %d", a.Name, a.ID.Code)
	}
	switch data, kind := e.child("data"), e.child("type"); {
	case data != nil:
		a.Type, a.Values = r.typeOf(data, "type", a.ID), r.values(data, "item")
		switch data.attr("type") {
		case "IPv4":
			a.Form = model.IPv4Address
		case "IPv6":
			a.Form = model.IPv6Address
		}
		if a.Type == model.Grouped {
			a.Members = r.grammar(data)
		}
	case e.child("grouped") != nil:
		a.Type = model.Grouped // its list of members has no counts, so it is not a grammar
	case kind != nil:
		a.Type, a.Values = r.typeOf(kind, "type-name", a.ID), r.values(e, "enum")
	default:
		r.failf(e, "%s has no <type>, <grouped> or <data>", a.Name)
	}
	if a.Type != model.Enumerated && a.Type != model.Integer32 && a.Type != model.Unsigned32 {
		a.Values = nil
	}
	return a
}

// must reports whether a flag is required, by Wireshark's attribute or go-diameter's letter.
func must(e *element, attr, letter string) bool {
	isSeparator := func(c rune) bool { return c == ',' || c == ' ' }
	return strings.EqualFold(e.attr(attr), "must") || strings.Contains(e.attr("must"), letter) ||
		slices.Contains(strings.FieldsFunc(e.attr("must"), isSeparator), strings.ToLower(letter))
}

func (r *reader) typeOf(e *element, attr string, id avp.ID) model.Type {
	name := r.name(e, attr)
	for range maxDepth {
		if t, ok := model.TypeNamed(name); ok {
			return t
		}
		switch name {
		case "IPAddress":
			if id.Code < 256 { // as in RADIUS, without an address family
				return model.OctetString
			}
			return model.Address
		case "AppId", "VendorId":
			return model.Unsigned32
		case "IPv4", "IPv6", "OctetStringOrUTF8", "QoSFilterRule", "MIPRegistrationRequest":
			return model.OctetString
		}
		name = r.parents[name]
	}
	r.failf(e, "the type %q is not one of RFC 6733, nor derived from one", e.attr(attr))
	return model.OctetString
}

func (r *reader) values(parent *element, name string) (values []model.Value) {
	for _, e := range parent.children {
		if e.name == name {
			values = append(values, model.Value{Label: r.label(e), Number: int32(r.number(e, "code", math.MinInt32, math.MaxUint32))})
		}
	}
	return values
}

// grammar reads go-diameter's rules. The result is always open, because its
// files often leave out the *[AVP] that the standard has.
func (r *reader) grammar(parent *element) *model.Grammar {
	if parent == nil || parent.child("rule") == nil {
		return nil
	}
	g := &model.Grammar{Open: true}
	for _, e := range parent.children {
		if e.name == "rule" && e.attr("avp") != "AVP" {
			g.Rules = append(g.Rules, r.rule(e))
		}
	}
	return g
}

func (r *reader) rule(e *element) model.Rule {
	count := func(attr string) int {
		if e.attr(attr) == "" {
			return 0
		}
		return int(r.number(e, attr, 0, math.MaxInt32))
	}
	rule := model.Rule{Name: r.name(e, "avp"), Min: count("min"), Max: count("max"), At: e.at}
	switch strings.ToLower(e.attr("required")) {
	case "true", "t", "1":
		rule.Min = max(rule.Min, 1)
	case "false", "f", "0", "":
	default:
		r.failf(e, "required is %.60q, not true or false", e.attr("required"))
	}
	if rule.Max == 0 { // go-diameter does not tell 0 from absent
		rule.Max = -1
	} else if rule.Max < rule.Min {
		r.failf(e, "the rule for %s has a max below its min", rule.Name)
	}
	return rule
}
