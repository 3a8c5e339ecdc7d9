package model

import (
	"fmt"
	"strings"

	"github.com/diamwire/diamwire/wire"
)

// IsBaseCommand reports whether RFC 6733 defines the code, so that it is at home in application 0.
func IsBaseCommand(code uint32) bool {
	switch code {
	case wire.CodeReAuth, wire.CodeAccounting, wire.CodeAbortSession, wire.CodeSessionTermination:
		return true
	}
	return IsLinkCommand(code)
}

// IsLinkCommand reports whether the command passes between neighbours, outside any application.
func IsLinkCommand(code uint32) bool {
	return code == wire.CodeCapabilitiesExchange || code == wire.CodeDeviceWatchdog || code == wire.CodeDisconnectPeer
}

// IsUnbound reports whether the command is in application 0 only because its file names no other.
func (c *Command) IsUnbound() bool { return c.Application.ID == 0 && !IsBaseCommand(c.Code) }

// IsBoundBy reports whether a command of c's code is c, in an application. Files
// put words such as "3GPP" around a name, and vendors share the experimental codes.
func (c *Command) IsBoundBy(name string, in wire.Application) bool {
	ours, theirs := plain(c.Name), plain(name)
	return in.ID != 0 && (strings.Contains(ours, theirs) || strings.Contains(theirs, ours))
}

// UnboundWarning tells of commands that nothing binds, and how to bind them.
func UnboundWarning(commands []*Command) error {
	first, others := commands[0], " belongs"
	if len(commands) > 1 {
		others = fmt.Sprintf(" and %d more commands belong", len(commands)-1)
	}
	return first.At.Errorf(`%s%s to no application; to bind one, add a file with the lines "application ID NAME" and "command %d %s"`,
		first.Name, others, first.Code, strings.ReplaceAll(first.Name, " ", "-"))
}

func plain(name string) string { return strings.ToLower(strings.ReplaceAll(name, " ", "-")) }
