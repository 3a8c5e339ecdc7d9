package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"log/slog"
	"strings"

	"github.com/diamwire/diamwire/daemon"
	"github.com/diamwire/diamwire/internal/printable"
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
	path := flags.String("config", "", "the TOML `FILE` that describes the node")
	check := flags.Bool("check", false, "check the file and exit, without opening a socket")
	show := flags.Bool("print", false, "check the file, and print it as it was understood")
	if err := parse(flags, args, 0); err != nil {
		return err
	}
	if *path == "" {
		return misuse(flags, "-config is required")
	}
	if *show {
		text, doubts := daemon.Understood(*path)
		_, err := io.WriteString(con.out, text)
		return cmp.Or(err, listDoubts(con, doubts))
	}
	if *check {
		summary, err := daemon.Check(*path)
		if err == nil {
			_, err = fmt.Fprintf(con.out, "%s is valid: %s\n", *path, summary)
		}
		return listDoubts(con, err)
	}
	d, err := daemon.New(*path, daemon.Options{Logger: slog.New(slog.NewTextHandler(con.err, nil))})
	if err != nil {
		return err
	}
	return d.Run(ctx)
}

// listDoubts gives each of several faults a line of its own.
func listDoubts(con console, err error) error {
	if err == nil || !strings.Contains(err.Error(), "\n") {
		return err
	}
	lines := strings.Split(err.Error(), "\n")
	for _, line := range lines {
		fmt.Fprintln(con.err, printable.String(line))
	}
	return fmt.Errorf("doubtful values: %d", len(lines))
}
