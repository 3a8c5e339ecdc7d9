package xmldict

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/diamwire/diamwire/dict/internal/model"
)

// Wireshark's dictionaries have about 12,000 elements, 6 deep.
const (
	maxDepth    = 32
	maxElements = 500_000
)

// An element is an XML element without its text, which dictionaries do not use.
type element struct {
	name     string
	attrs    []xml.Attr
	children []*element
	at       model.Position
}

// attr returns an attribute with its white space tidied, or "".
func (e *element) attr(name string) string {
	for _, a := range e.attrs {
		if a.Name.Local == name {
			return strings.Join(strings.Fields(a.Value), " ")
		}
	}
	return ""
}

// child returns the first child of this name, or nil.
func (e *element) child(name string) *element {
	for _, c := range e.children {
		if c.name == name {
			return c
		}
	}
	return nil
}

// A parser reads a file and those it includes into one tree.
type parser struct {
	entities
	elements int
}

// parse adds the elements of text, which starts at start, to parent. The depth
// counts elements and entities alike.
func (p *parser) parse(text []byte, start model.Position, parent *element, depth int) error {
	decoder := xml.NewDecoder(bytes.NewReader(toUTF8(text)))
	decoder.Entity = p.markers
	decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	here := func() model.Position {
		line, _ := decoder.InputPos()
		return model.Position{File: start.File, Line: start.Line + line - 1}
	}
	for open := []*element{parent}; ; {
		at, top, depth := here(), open[len(open)-1], depth+len(open)-1
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return here().Errorf("%s", explain(err))
		}
		switch token := token.(type) {
		case xml.StartElement:
			var e *element
			e, err = p.element(token, at, depth)
			top.children, open = append(top.children, e), append(open, e)
		case xml.EndElement:
			open = open[:len(open)-1]
		case xml.Directive:
			p.declare(token, at)
		case xml.CharData:
			err = p.include(string(token), at, top, depth)
		}
		if err != nil {
			return err
		}
	}
}

func explain(err error) string {
	bad, ok := errors.AsType[*xml.SyntaxError](err)
	if !ok {
		return err.Error()
	}
	if bad.Msg == "invalid UTF-8" {
		return "the text is not UTF-8; save it as UTF-8"
	}
	if name, ok := strings.CutPrefix(bad.Msg, "invalid character entity "); ok {
		return fmt.Sprintf("%.60q is not a declared entity; an ampersand itself is written &amp;", name)
	}
	return bad.Msg
}

func (p *parser) element(token xml.StartElement, at model.Position, depth int) (_ *element, err error) {
	if p.elements++; p.elements > maxElements {
		return nil, at.Errorf("there are more than %d elements", maxElements)
	}
	if depth >= maxDepth {
		return nil, at.Errorf("elements nest deeper than the limit of %d", maxDepth)
	}
	for i, a := range token.Attr {
		if token.Attr[i].Value, err = p.substitute(a.Value, at); err != nil {
			return nil, err
		}
	}
	return &element{name: token.Name.Local, attrs: token.Attr, at: at}, nil
}

// include adds to parent the elements of each entity that text refers to.
func (p *parser) include(text string, at model.Position, parent *element, depth int) error {
	for {
		before, name, after, found := cutReference(text)
		if !found {
			return nil
		}
		at.Line += strings.Count(before, "\n")
		err := p.expand(name, at, func(content []byte, start model.Position) error {
			return p.parse(content, start, parent, depth+1)
		})
		if err != nil {
			return err
		}
		text = after
	}
}

// toUTF8 converts text that declares itself Latin-1. Editors change an
// encoding without its declaration, so text that is valid UTF-8 is taken as that.
func toUTF8(text []byte) []byte {
	if utf8.Valid(text) || !regexp.MustCompile(`(?i)^\s*<\?xml[^>]*["'](iso-8859-1|latin-?1|windows-1252|cp1252)["']`).Match(text) {
		return text
	}
	var converted []byte
	for _, c := range text {
		converted = utf8.AppendRune(converted, rune(c))
	}
	return converted
}

// substitute replaces the references in an attribute's value.
func (p *parser) substitute(value string, at model.Position) (string, error) {
	var out strings.Builder
	for {
		before, name, after, found := cutReference(value)
		if out.WriteString(before); !found {
			return out.String(), nil
		}
		if p.declared[name].isFile {
			return "", at.Errorf("the entity &%s; is a file, which an attribute cannot include", name)
		}
		err := p.expand(name, at, func(content []byte, start model.Position) error {
			// As an attribute of its own, the content has its references replaced in turn.
			var holder element
			err := p.parse(fmt.Appendf(nil, `<e v="%s"/>`, bytes.ReplaceAll(content, []byte(`"`), []byte("&quot;"))), start, &holder, 0)
			if err == nil {
				out.WriteString(holder.children[0].attrs[0].Value)
			}
			return err
		})
		if err != nil {
			return "", err
		}
		value = after
	}
}
