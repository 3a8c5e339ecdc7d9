package rival

import (
	_ "embed"

	"github.com/diamwire/diamwire/interop/internal/proc"
)

//go:embed relay.escript
var erlangRelay string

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
