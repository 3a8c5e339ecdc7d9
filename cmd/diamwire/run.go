package main

import (
	"context"

	"github.com/diamwire/diamwire/daemon"
)

const runHelp = `Usage: diamwire run -config FILE [-check [-print]]

Runs a node until SIGTERM or an interrupt, then lets requests in flight finish
and disconnects from its peers. SIGHUP reloads peers, routes and certificates.

Example:
  diamwire run -config relay.toml -check
  diamwire run -config relay.toml
`

func runNode(ctx context.Context, con console, args []string) error {
	flags := newFlags(con, "run", runHelp)
	run := daemon.Flags(flags, daemon.Options{})
	if err := parse(flags, args, 0); err != nil {
		return err
	}
	if flags.Lookup("config").Value.String() == "" {
		return misuse(flags, "-config is required")
	}
	return run(ctx, con.out)
}
