package xmldict

import (
	"slices"
	"strings"
)

// foreignForm names another stack by an element that only its XML has.
// Some share enough with Wireshark's to be read in part, which would mislead.
func foreignForm(element string) string {
	switch element {
	case "avpdefn":
		return "jDiameter"
	case "define", "setfield", "fielddef":
		return "Seagull"
	}
	return ""
}

// attributesOf lists the attributes that the two forms give an element, and reports whether they have it.
func attributesOf(element string) (string, bool) {
	switch element {
	case "avp":
		return "name code vendor-id description mandatory protected vendor-bit may-encrypt must may must-not constrained", true
	case "command":
		return "name code vendor-id short", true
	case "dictionary", "diameter", "base", "application", "vendor", "typedefn", "request", "answer", "rule",
		"data", "item", "type", "enum", "grouped", "gavp":
		return "", true
	}
	return "", false
}

// survey refuses a foreign form, and warns once of each element that is not
// read, and of each attribute of a definition that is not.
func (r *reader) survey(parent *element, told map[string]bool) {
	warnOnce := func(e *element, what string) {
		if !told[what] && len(told) < maxSurveyed {
			told[what] = true
			r.warnf(e, "%.80s is not in Wireshark's or go-diameter's form, and is ignored", what)
		}
	}
	for _, e := range parent.children {
		if stack := foreignForm(e.name); stack != "" {
			r.failf(e, "<%s> shows that this is a %s dictionary; the XML that can be read is Wireshark's and go-diameter's", e.name, stack)
		}
		known, ok := attributesOf(e.name)
		if !ok {
			warnOnce(e, "<"+e.name+">")
		}
		for _, a := range e.attrs {
			if known != "" && !slices.Contains(strings.Fields(known), a.Name.Local) {
				warnOnce(e, "the attribute "+a.Name.Local+" of <"+e.name+">")
			}
		}
		r.survey(e, told)
	}
}

const maxSurveyed = 100

func (r *reader) warnf(e *element, format string, args ...any) {
	r.set.Warnings = append(r.set.Warnings, e.at.Errorf(format, args...))
}
