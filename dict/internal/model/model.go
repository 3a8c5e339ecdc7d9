// Package model holds what a dictionary file says, whatever its form.
package model

import (
	"fmt"
	"slices"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/wire"
)

// Set is the content of one file and those it includes, in the order written.
type Set struct {
	Applications []Application
	Commands     []Command
	AVPs         []AVP
	Results      []Result
	// Warnings tell of what was read in a way that its writer may not have meant.
	Warnings []error
}

// Append adds other's entries after those of s.
func (s *Set) Append(other *Set) {
	s.Applications = append(s.Applications, other.Applications...)
	s.Commands = append(s.Commands, other.Commands...)
	s.AVPs = append(s.AVPs, other.AVPs...)
	s.Results = append(s.Results, other.Results...)
	s.Warnings = append(s.Warnings, other.Warnings...)
}

// Position is where something was written.
type Position struct {
	File string
	Line int
}

// Errorf returns an error that begins with the file and line.
func (p Position) Errorf(format string, args ...any) error {
	return fmt.Errorf("%s:%d: %w", p.File, p.Line, fmt.Errorf(format, args...))
}

// Label is what every entry has.
type Label struct {
	Name string
	// GoName, if set, is used in place of the one derived from Name.
	GoName string
	At     Position
}

// Application is a named application.
type Application struct {
	Label
	wire.Application
}

// Command is a request and its answer. Its name has no "-Request". In
// application 0 it is shared by all applications.
type Command struct {
	Label
	Application     wire.Application
	Code            uint32
	Request, Answer *Grammar // nil: none given
}

// AVP defines an AVP. Flags leaves out the V bit, which follows from the vendor.
type AVP struct {
	Label
	ID      avp.ID
	Flags   avp.Flags
	Type    Type
	Form    Form
	Values  []Value
	Members *Grammar // nil: none given
}

// Value is a named value of an AVP.
type Value struct {
	Label
	Number int32
}

// Result is a Result-Code, or with a vendor an Experimental-Result-Code.
type Result struct {
	Label
	Vendor, Code uint32
}

// Grammar lists the AVPs of a message or group.
type Grammar struct {
	Rules []Rule
	// Open allows AVPs that no rule names.
	Open bool
}

// Rule says how often an AVP occurs. A negative Max is no bound. The name may
// be defined later in the set, or in an earlier one.
type Rule struct {
	Name     string
	Min, Max int
	At       Position
}

// Type is an AVP's data format.
type Type uint8

// The formats of RFC 6733 sections 4.2 and 4.3.
const (
	OctetString Type = iota
	Integer32
	Integer64
	Unsigned32
	Unsigned64
	Float32
	Float64
	Grouped
	Address
	Time
	UTF8String
	DiameterIdentity
	DiameterURI
	Enumerated
	IPFilterRule
)

var typeNames = [...]string{
	"OctetString", "Integer32", "Integer64", "Unsigned32", "Unsigned64", "Float32", "Float64", "Grouped",
	"Address", "Time", "UTF8String", "DiameterIdentity", "DiameterURI", "Enumerated", "IPFilterRule",
}

func (t Type) String() string {
	if int(t) >= len(typeNames) {
		return fmt.Sprintf("Type(%d)", t)
	}
	return typeNames[t]
}

// TypeNamed returns the type that RFC 6733 calls name.
func TypeNamed(name string) (Type, bool) {
	i := slices.Index(typeNames[:], name)
	return Type(max(i, 0)), i >= 0
}
