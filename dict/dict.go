// Package dict knows AVPs, commands, applications and result codes by name,
// for showing, composing and validating messages.
//
// A program that only reads and writes messages needs no [Dictionary]. It uses
// the typed keys of packages avp, cc, nas and tgpp, or those that the
// generator in dict/gen makes from its own files.
package dict

import (
	"cmp"
	"iter"
	"maps"
	"slices"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict/internal/model"
	"github.com/diamwire/diamwire/wire"
)

// Dictionary is a set of definitions, made by [Builtin] or [Load]. It is safe
// for concurrent use. What its methods return is shared, and must not be
// changed. Looking up allocates nothing.
type Dictionary struct {
	avps         map[avp.ID]*Definition
	avpNames     map[string]*Definition
	commands     map[commandID]*Command
	commandNames map[string]*Command
	applications map[uint32]string
	results      map[wire.ExperimentalResult]string
	forms        map[avp.ID]model.Form
	// standard has the built-in applications, whose commands are all known.
	standard map[uint32]bool
	added    additions
	warnings []error
}

type commandID struct{ application, code uint32 }

// Type is an AVP's data format.
type Type uint8

// The formats of RFC 6733 sections 4.2 and 4.3.
const (
	OctetString      = Type(model.OctetString)
	Integer32        = Type(model.Integer32)
	Integer64        = Type(model.Integer64)
	Unsigned32       = Type(model.Unsigned32)
	Unsigned64       = Type(model.Unsigned64)
	Float32          = Type(model.Float32)
	Float64          = Type(model.Float64)
	Grouped          = Type(model.Grouped)
	Address          = Type(model.Address)
	Time             = Type(model.Time)
	UTF8String       = Type(model.UTF8String)
	DiameterIdentity = Type(model.DiameterIdentity)
	DiameterURI      = Type(model.DiameterURI)
	Enumerated       = Type(model.Enumerated)
	IPFilterRule     = Type(model.IPFilterRule)
)

// String returns the name that RFC 6733 gives the format.
func (t Type) String() string { return model.Type(t).String() }

// Definition describes an AVP.
type Definition struct {
	Name string
	ID   avp.ID
	// Flags are those it is sent with, but for the V bit, which follows from the vendor.
	Flags avp.Flags
	Type  Type
	// Values names the values of an Enumerated AVP, and some of an Integer32 or Unsigned32.
	Values []Value
	// Members is nil unless the AVP is a group whose grammar is known.
	Members *Grammar
}

// Value is a named value. For an Unsigned32, convert Number to uint32.
type Value struct {
	Name   string
	Number int32
}

// Command describes a request and its answer.
type Command struct {
	// Name is such as "Credit-Control", without "-Request" or "-Answer".
	Name        string
	Application wire.Application
	Code        uint32
	// Request and Answer are nil where no grammar is known.
	Request, Answer *Grammar
}

// Grammar lists the AVPs of a message or group (RFC 6733 section 3.2).
type Grammar struct {
	// Rules has one rule for each AVP named.
	Rules []Rule
	// Open is set when the grammar ends in *[AVP].
	Open bool
}

// Rule says how often an AVP may occur. A negative Max is no bound.
type Rule struct {
	ID       avp.ID
	Min, Max int
}

// AVP returns an AVP's definition, or nil.
func (d *Dictionary) AVP(id avp.ID) *Definition { return d.avps[id] }

// AVPNamed returns the definition of the AVP with exactly this name, or nil.
func (d *Dictionary) AVPNamed(name string) *Definition { return d.avpNames[name] }

// AVPs yields every definition, by vendor and then by code.
func (d *Dictionary) AVPs() iter.Seq[*Definition] {
	return slices.Values(slices.SortedFunc(maps.Values(d.avps), func(a, b *Definition) int {
		return cmp.Or(cmp.Compare(a.ID.Vendor, b.ID.Vendor), cmp.Compare(a.ID.Code, b.ID.Code))
	}))
}

// Command returns an application's command, or else the one of that code in
// application 0, which all applications share, or nil.
func (d *Dictionary) Command(application, code uint32) *Command {
	return cmp.Or(d.commands[commandID{application, code}], d.commands[commandID{0, code}])
}

// hasCommand is stricter than Command: only the base protocol's are shared.
func (d *Dictionary) hasCommand(application, code uint32) bool {
	return d.commands[commandID{application, code}] != nil || model.IsBaseCommand(code)
}

// CommandNamed returns the command with exactly this name, or nil. Of several
// applications that use a name, it takes the one defined first. A command that
// its file left without an application has application 0: see [Dictionary.Warnings].
func (d *Dictionary) CommandNamed(name string) *Command { return d.commandNames[name] }

// Commands yields every command, by application and then by code.
func (d *Dictionary) Commands() iter.Seq[*Command] {
	return slices.Values(slices.SortedFunc(maps.Values(d.commands), func(a, b *Command) int {
		return cmp.Or(cmp.Compare(a.Application.ID, b.Application.ID), cmp.Compare(a.Code, b.Code))
	}))
}

// ApplicationName returns a name such as "S6a", or "".
func (d *Dictionary) ApplicationName(id uint32) string { return d.applications[id] }

// ResultName returns a name such as "DIAMETER_SUCCESS", or "". The vendor is 0
// for a Result-Code, and the Vendor-Id beside an Experimental-Result-Code.
func (d *Dictionary) ResultName(vendor uint32, code wire.Result) string {
	return d.results[wire.ExperimentalResult{Vendor: vendor, Code: code}]
}

// Warnings returns what [Load] read in a way that the files' writers may not
// have meant, each with its file and line. Show them to whoever gave the files.
func (d *Dictionary) Warnings() []error { return d.warnings }
