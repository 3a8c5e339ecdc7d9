package main

import (
	"context"
	"log/slog"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/cmd/diamwire/internal/config"
)

const runHelp = `Usage: diamwire run -config FILE

Runs a node until SIGTERM or an interrupt, then lets requests in flight finish
and disconnects from its peers.

Example:
  diamwire run -config relay.toml
`

func runNode(ctx context.Context, con console, args []string) error {
	flags := newFlags(con, "run", runHelp)
	path := flags.String("config", "", "the TOML `FILE` that describes the node")
	if err := parse(flags, args, 0); err != nil {
		return err
	}
	if *path == "" {
		return misuse(flags, "-config is required")
	}
	file, err := config.Load(*path)
	if err != nil {
		return err
	}
	log := slog.New(slog.NewTextHandler(con.err, nil))
	file.Node.Logger = log
	node, err := diamwire.New(file.Node)
	if err != nil {
		return err
	}
	if err := node.Start(); err != nil {
		return err
	}
	log.Info("running", "host", file.Node.Host, "listen", node.Addresses())

	<-ctx.Done()
	log.Info("shutting down")
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), file.ShutdownTimeout)
	defer cancel()
	if err := node.Shutdown(grace); err != nil {
		log.Warn("requests were cut short", "reason", err)
	}
	return nil
}
