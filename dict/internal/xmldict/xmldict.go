// Package xmldict reads the XML dictionaries of Wireshark and go-diameter.
//
// The two differ in the names of a few elements and attributes, and never use
// one name for two things, so one reader takes both.
package xmldict

import (
	"bytes"
	"math"
	"path/filepath"
	"strconv"
	"strings"
	"unicode"

	"github.com/diamwire/diamwire/dict/internal/model"
	"github.com/diamwire/diamwire/internal/textfile"
	"github.com/diamwire/diamwire/wire"
)

// IsXML reports whether a file's decoded text is XML.
func IsXML(text []byte) bool { return bytes.HasPrefix(bytes.TrimSpace(text), []byte("<")) }

// Load reads a dictionary, and the files that its entities include from its
// own folder or below. Errors give the file and line.
func Load(path string) (*model.Set, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	return Parse(path, text)
}

// Parse is [Load] for a file whose text has been read and decoded.
func Parse(path string, text []byte) (*model.Set, error) {
	p := parser{entities: newEntities(filepath.Dir(path))}
	root := &element{at: model.Position{File: path, Line: 1}}
	if err := p.parse(text, root.at, root, 0); err != nil {
		return nil, err
	}
	r := reader{
		// Wireshark's main file declares these for the files it includes, which can also be loaded alone.
		vendors: map[string]uint32{"": 0, "None": 0, "TGPP": 10415, "TGPP2": 5535, "ETSI": 13019},
		parents: map[string]string{},
	}
	r.survey(root, map[string]bool{})
	r.declarations(root)
	r.definitions(root, wire.Application{})
	if r.err == nil && len(r.set.AVPs)+len(r.set.Commands)+len(r.set.Applications) == 0 {
		r.failf(root, "this XML has no <application>, <command> or <avp>, so it is not a dictionary")
	}
	if r.err != nil {
		return nil, r.err
	}
	return &r.set, nil
}

// A reader turns elements into definitions, and keeps its first error.
type reader struct {
	set     model.Set
	vendors map[string]uint32
	parents map[string]string // of the types that a file derives
	err     error
}

func (r *reader) failf(e *element, format string, args ...any) {
	if r.err == nil {
		r.err = e.at.Errorf(format, args...)
	}
}

// declarations notes Wireshark's vendors and types, which may follow their use.
func (r *reader) declarations(parent *element) {
	for _, e := range parent.children {
		switch {
		case e.name == "vendor" && e.attr("vendor-id") != "":
			r.vendors[e.attr("vendor-id")] = r.uint32(e, "code")
		case e.name == "typedefn":
			r.parents[e.attr("type-name")] = e.attr("type-parent")
		}
		r.declarations(e)
	}
}

func (r *reader) definitions(parent *element, app wire.Application) {
	for _, e := range parent.children {
		switch e.name {
		case "application":
			r.definitions(e, r.application(e))
		case "command":
			r.set.Commands = append(r.set.Commands, model.Command{
				Label:       r.label(e),
				Application: app,
				Code:        uint32(r.number(e, "code", 0, 1<<24-1)),
				Request:     r.grammar(e.child("request")),
				Answer:      r.grammar(e.child("answer")),
			})
		case "avp":
			r.set.AVPs = append(r.set.AVPs, r.avp(e))
		default:
			r.definitions(e, app)
		}
	}
}

func (r *reader) application(e *element) wire.Application {
	app := wire.Application{ID: r.uint32(e, "id"), Accounting: e.attr("type") == "acct"}
	if vendor := e.child("vendor"); vendor != nil && vendor.attr("id") != "" {
		app.Vendor = r.uint32(vendor, "id")
	} else if command := e.child("command"); command != nil {
		app.Vendor = r.vendor(command)
	}
	if e.attr("name") != "" {
		r.set.Applications = append(r.set.Applications, model.Application{Label: r.label(e), Application: app})
	}
	return app
}

// vendor reads vendor-id: a name for Wireshark, and a number for go-diameter.
func (r *reader) vendor(e *element) uint32 {
	name := e.attr("vendor-id")
	if id, ok := r.vendors[name]; ok {
		return id
	}
	if !unicode.IsDigit(rune(name[0])) {
		r.failf(e, "no <vendor> declares the vendor-id %.60q", name)
	}
	return r.uint32(e, "vendor-id")
}

func (r *reader) label(e *element) model.Label {
	return model.Label{Name: r.name(e, "name"), At: e.at}
}

// name reads an attribute that will be printed as it is.
func (r *reader) name(e *element, attr string) string {
	const longest = 256
	name := e.attr(attr)
	if name == "" {
		r.failf(e, "<%s> has no %s", e.name, attr)
	} else if len(name) > longest || strings.ContainsFunc(name, func(c rune) bool { return !unicode.IsPrint(c) }) {
		r.failf(e, "the name %.60q must be at most %d bytes of printable characters", name, longest)
	}
	return name
}

func (r *reader) uint32(e *element, attr string) uint32 {
	return uint32(r.number(e, attr, 0, math.MaxUint32))
}

func (r *reader) number(e *element, attr string, least, most int64) int64 {
	text := e.attr(attr)
	digits, base := text, 10
	if hex, ok := strings.CutPrefix(strings.ToLower(text), "0x"); ok {
		digits, base = hex, 16
	}
	v, err := strconv.ParseInt(digits, base, 64)
	if text == "" {
		r.failf(e, "<%s> has no %s", e.name, attr)
	} else if err != nil || v < least || v > most {
		r.failf(e, "<%s> has the %s %.60q, which is not a number from %d to %d", e.name, attr, text, least, most)
	}
	return v
}
