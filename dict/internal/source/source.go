// Package source parses diamwire's own dictionary form, which
// docs/dictionaries.md describes.
package source

import (
	"go/token"
	"math"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict/internal/model"
	"github.com/diamwire/diamwire/wire"
)

// Parse reads text whose lines end with LF. Errors begin with file and the line.
func Parse(file, text string) (*model.Set, error) {
	p := parser{at: model.Position{File: file}, defined: map[definition]int{}}
	for line := range strings.Lines(text) {
		p.at.Line++
		line, _, _ = strings.Cut(line, "#")
		if err := p.line(line); err != nil {
			return nil, err
		}
	}
	return &p.set, nil
}

type parser struct {
	set model.Set
	at  model.Position
	// defined has the line of everything that may be defined only once.
	defined map[definition]int

	vendor      uint32
	application wire.Application

	// What indented lines add to.
	avp     *model.AVP
	command *model.Command
	grammar *model.Grammar
}

type definition struct {
	kind, name  string
	scope, code uint32
}

func (p *parser) line(line string) error {
	words := strings.Fields(line)
	switch {
	case len(words) == 0:
		return nil
	case !utf8.ValidString(line):
		return p.at.Errorf("the text is not UTF-8")
	case line[0] == ' ' || line[0] == '\t':
		return p.detail(words)
	}
	p.avp, p.command, p.grammar = nil, nil, nil
	switch keyword, rest := words[0], words[1:]; keyword {
	case "vendor":
		return p.addVendor(rest)
	case "application":
		return p.addApplication(rest)
	case "command":
		return p.addCommand(rest)
	case "avp":
		return p.addAVP(rest)
	case "result":
		return p.addResult(rest)
	}
	return p.at.Errorf("%.40q is not vendor, application, command, avp or result; values and rules are indented", words[0])
}

// entry reads "NUMBER NAME [OPTION...] [as GONAME]".
func (p *parser) entry(words []string, low, high int64) (n int64, label model.Label, options []string, err error) {
	if len(words) < 2 {
		return 0, label, nil, p.at.Errorf("a number and a name are needed")
	}
	if n, err = strconv.ParseInt(words[0], 10, 64); err != nil || n < low || n > high {
		return 0, label, nil, p.at.Errorf("%.40q is not a number from %d to %d", words[0], low, high)
	}
	label, options = model.Label{Name: words[1], At: p.at}, words[2:]
	if !validName(label.Name) {
		return 0, label, nil, p.at.Errorf("%.40q is not a name: use up to %d ASCII letters, digits and -_.", label.Name, maxName)
	}
	if last := len(options) - 1; last > 0 && options[last-1] == "as" {
		label.GoName, options = options[last], options[:last-1]
		if !token.IsIdentifier(label.GoName) || !token.IsExported(label.GoName) {
			return 0, label, nil, p.at.Errorf("%.40q is not an exported Go name", label.GoName)
		}
	}
	return n, label, options, nil
}

const maxName = 128

func validName(name string) bool {
	return name != "" && len(name) <= maxName && !strings.ContainsFunc(name, func(r rune) bool {
		return (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') && (r < '0' || r > '9') && r != '-' && r != '_' && r != '.'
	})
}

// finish refuses words left over, and what was defined before.
func (p *parser) finish(left []string, definitions ...definition) error {
	if len(left) > 0 {
		return p.at.Errorf("unexpected %.40q", left[0])
	}
	for _, d := range definitions {
		if line, twice := p.defined[d]; twice {
			return p.at.Errorf("this %s is already on line %d", d.kind, line)
		}
		p.defined[d] = p.at.Line
	}
	return nil
}

// option removes word from the front of options, and reports whether it was there.
func option(options *[]string, word string) bool {
	if len(*options) == 0 || (*options)[0] != word {
		return false
	}
	*options = (*options)[1:]
	return true
}

func (p *parser) addVendor(words []string) error {
	id, _, options, err := p.entry(words, 0, math.MaxUint32)
	if err != nil {
		return err
	}
	p.vendor = uint32(id)
	return p.finish(options)
}

func (p *parser) addApplication(words []string) error {
	id, label, options, err := p.entry(words, 0, math.MaxUint32)
	if err != nil {
		return err
	}
	p.application = wire.Application{ID: uint32(id), Vendor: p.vendor, Accounting: option(&options, "accounting")}
	p.set.Applications = append(p.set.Applications, model.Application{Label: label, Application: p.application})
	return p.finish(options, definition{kind: "application's name", name: label.Name})
}

func (p *parser) addCommand(words []string) error {
	code, label, options, err := p.entry(words, 0, 1<<24-1)
	if err != nil {
		return err
	}
	p.set.Commands = append(p.set.Commands, model.Command{Label: label, Application: p.application, Code: uint32(code)})
	p.command = &p.set.Commands[len(p.set.Commands)-1]
	return p.finish(options, definition{kind: "command's code", scope: p.application.ID, code: uint32(code)})
}

func (p *parser) addAVP(words []string) error {
	code, label, options, err := p.entry(words, 0, math.MaxUint32)
	if err != nil {
		return err
	}
	if len(options) == 0 {
		return p.at.Errorf("%s needs a type, such as Unsigned32", label.Name)
	}
	format, form, ok := model.TypeOrFormNamed(options[0])
	if !ok {
		return p.at.Errorf("%.40q is not a type of RFC 6733, such as Unsigned32", options[0])
	}
	options = options[1:]
	a := model.AVP{Label: label, ID: avp.ID{Code: uint32(code), Vendor: p.vendor}, Type: format, Form: form}
	if option(&options, "M") {
		a.Flags = avp.Mandatory
	}
	p.set.AVPs = append(p.set.AVPs, a)
	p.avp = &p.set.AVPs[len(p.set.AVPs)-1]
	return p.finish(options,
		definition{kind: "AVP's code", scope: p.vendor, code: a.ID.Code}, definition{kind: "AVP's name", name: a.Name})
}

func (p *parser) addResult(words []string) error {
	code, label, options, err := p.entry(words, 0, math.MaxUint32)
	if err != nil {
		return err
	}
	p.set.Results = append(p.set.Results, model.Result{Label: label, Vendor: p.vendor, Code: uint32(code)})
	return p.finish(options, definition{kind: "result's code", scope: p.vendor, code: uint32(code)})
}

// detail reads an indented line.
func (p *parser) detail(words []string) error {
	switch {
	case p.command != nil:
		return p.addMessageRules(words)
	case p.avp == nil:
		return p.at.Errorf("an indented line must follow an avp or a command")
	case p.avp.Type == model.Grouped:
		if p.grammar == nil {
			p.startGrammar(&p.avp.Members)
		}
		return p.addRules(words)
	case p.avp.Type == model.Enumerated, p.avp.Type == model.Integer32, p.avp.Type == model.Unsigned32:
		return p.addValues(words)
	}
	return p.at.Errorf("%s is of type %s, which has neither values nor members", p.avp.Name, p.avp.Type)
}

func (p *parser) addValues(words []string) error {
	low, high := int64(math.MinInt32), int64(math.MaxInt32)
	if p.avp.Type == model.Unsigned32 {
		low, high = 0, math.MaxUint32
	}
	for item := range strings.SplitSeq(strings.TrimSuffix(strings.Join(words, " "), ","), ",") {
		n, label, options, err := p.entry(strings.Fields(item), low, high)
		if err != nil {
			return err
		}
		owner := uint32(p.avp.At.Line)
		err = p.finish(options, definition{kind: "value's number", scope: owner, code: uint32(n)},
			definition{kind: "value's name", scope: owner, name: label.Name})
		if err != nil {
			return err
		}
		p.avp.Values = append(p.avp.Values, model.Value{Label: label, Number: int32(n)})
	}
	return nil
}
