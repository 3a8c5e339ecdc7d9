package main

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"syscall"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/cmd/diamwire/internal/admin"
	"github.com/diamwire/diamwire/cmd/diamwire/internal/config"
)

const runHelp = `Usage: diamwire run -config FILE [-check]

Runs a node until SIGTERM or an interrupt, then lets requests in flight finish
and disconnects from its peers. SIGHUP reloads peers, routes and the certificate.

Example:
  diamwire run -config relay.toml -check
  diamwire run -config relay.toml
`

// A service is a node that runs from a file.
type service struct {
	path   string
	file   *config.File // as it is in effect
	node   *diamwire.Node
	log    *slog.Logger
	status admin.Subject
}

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
	file, err := config.Load(*path)
	if err != nil {
		return err
	}
	if *check {
		node := &file.Node
		_, err := fmt.Fprintf(con.out, "%s is valid: host %s, realm %s, peers %d, routes %d\n", *path, node.Host, node.Realm, len(node.Peers), len(node.Routes))
		return err
	}
	s, err := newService(*path, file, slog.New(slog.NewTextHandler(con.err, nil)))
	if err != nil {
		return err
	}
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)
	return s.run(ctx, hangups)
}

func newService(path string, file *config.File, log *slog.Logger) (*service, error) {
	file.Node.Logger = log
	node, err := diamwire.New(file.Node)
	if err != nil {
		return nil, err
	}
	node.SetReduction(file.Reduction)
	return &service{path: path, file: file, node: node, log: log, status: admin.Subject{Stats: node.Stats, Resolver: file.Resolver}}, nil
}

func (s *service) run(ctx context.Context, reloads <-chan os.Signal) error {
	var adminListener net.Listener
	if s.file.Admin != "" { // first, so that no peer sees a node that cannot start
		var err error
		if adminListener, err = net.Listen("tcp", s.file.Admin); err != nil {
			return fmt.Errorf("admin: %w", err)
		}
		defer adminListener.Close()
	}
	if err := s.node.Start(); err != nil {
		return err
	}
	if adminListener != nil {
		stop := admin.Serve(adminListener, &s.status, s.log)
		defer stop()
		s.log.Info("admin", "url", "http://"+adminListener.Addr().String())
	}
	s.log.Info("running", "host", s.file.Node.Host, "listen", s.node.Addresses())
	for {
		select {
		case <-reloads:
			s.reload(ctx)
		case <-ctx.Done():
			s.shutdown(context.WithoutCancel(ctx))
			return nil
		}
	}
}

func (s *service) shutdown(ctx context.Context) {
	s.status.Stopping.Store(true)
	s.log.Info("shutting down")
	ctx, cancel := context.WithTimeout(ctx, s.file.ShutdownTimeout)
	defer cancel()
	if err := s.node.Shutdown(ctx); err != nil {
		s.log.Warn("requests were cut short", "reason", err)
	}
}
