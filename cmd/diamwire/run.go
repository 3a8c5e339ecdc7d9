package main

import (
	"context"
	"fmt"
	"log/slog"

	"github.com/diamwire/diamwire/daemon"
)

const runHelp = `Usage: diamwire run -config FILE [-check]

Runs a node until SIGTERM or an interrupt, then lets requests in flight finish
and disconnects from its peers. SIGHUP reloads peers, routes and certificates.

Example:
  diamwire run -config relay.toml -check
  diamwire run -config relay.toml
`

func runNode(ctx context.Context, con console, args []string) error {
	flags := newFlags(con, "run", runHelp)
	path := flags.String("config", "", "the TOML `FILE` that describes the node")
	check := flags.Bool("check", false, "check the file and exit, without opening a socket")
	if err := parse(flags, args, 0); err != nil {
		return err
	}
	if *path == "" {
		return misuse(flags, "-config is required")
	}
	if *check {
		summary, err := daemon.Check(*path)
		if err == nil {
			_, err = fmt.Fprintf(con.out, "%s is valid: %s\n", *path, summary)
		}
		return err
	}
	d, err := daemon.New(*path, daemon.Options{Logger: slog.New(slog.NewTextHandler(con.err, nil))})
	if err != nil {
		return err
	}
	return d.Run(ctx)
}
