package rival

import (
	_ "embed"

	"github.com/diamwire/diamwire/interop/internal/proc"
)

//go:embed relay.escript
var erlangRelay string

//go:embed end.escript
var erlangEnd string

// Erlang starts a relay on Erlang/OTP's diameter application, from the Debian
// package erlang-diameter. It admits any client. It may not be listening yet on
// return.
func Erlang(o proc.Options, r Relay) (*proc.Process, error) {
	script, err := r.render(o.Dir, "relay.escript", erlangRelay)
	if err != nil {
		return nil, err
	}
	return proc.Start(o, "escript", script)
}

// ErlangEnd starts a client or a server on Erlang/OTP, which checks every
// message against its grammar. It may not be listening yet on return.
func ErlangEnd(o proc.Options, e End) (*proc.Process, error) {
	script, err := render(o.Dir, "end.escript", erlangEnd, struct {
		End
		Trigger                       string
		Records, BusyRecord, NameStep int
	}{e, Trigger, Records, BusyRecord, NameStep})
	if err != nil {
		return nil, err
	}
	return proc.Start(o, "escript", script)
}
