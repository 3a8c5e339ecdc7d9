// Package daemon runs a node from a TOML file, with reload, signals and an admin port.
package daemon

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"os/signal"
	"syscall"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/daemon/internal/admin"
	"github.com/diamwire/diamwire/daemon/internal/config"
	"github.com/diamwire/diamwire/internal/ratelog"
)

// A Daemon is a node that runs from a file.
type Daemon struct {
	path   string
	file   *config.File // as it is in effect
	node   *diamwire.Node
	log    *slog.Logger
	status admin.Subject

	departures departures
}

// Options are what a product adds to the file.
type Options struct {
	// Logger is the node's log. By default it is text on standard error.
	Logger *slog.Logger
}

// New reads the file and makes its node. It opens no socket.
func New(path string, options Options) (*Daemon, error) {
	// Else Go ends the process when its log collector goes. Ignore would pass to child processes.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	file, err := config.Load(path)
	if err != nil {
		return nil, err
	}
	return newDaemon(path, file, cmp.Or(options.Logger, slog.New(slog.NewTextHandler(os.Stderr, nil))))
}

// Check reads a file as [New] does, and sums it up in a line. It also fails for
// a doubtful value, of which a start only warns.
func Check(path string) (summary string, err error) {
	file, err := config.Load(path)
	if err != nil {
		return "", err
	}
	if err := file.Doubts(); err != nil {
		return "", err
	}
	node := &file.Node
	return fmt.Sprintf("host %s, realm %s, peers %d, routes %d", node.Host, node.Realm, len(node.Peers), len(node.Routes)), nil
}

// Understood returns a file as [New] understands it, in TOML that loads as the
// same. With a doubtful value it returns both that and the error of [Check].
func Understood(path string) (string, error) {
	file, err := config.Load(path)
	if err != nil {
		return "", err
	}
	return file.Understood, file.Doubts()
}

// Run runs the node until ctx ends, and then shuts it down. SIGHUP reloads the file.
func (d *Daemon) Run(ctx context.Context) error {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)
	return d.run(ctx, hangups)
}

func newDaemon(path string, file *config.File, log *slog.Logger) (*Daemon, error) {
	log = ratelog.NewQueue(log).Logger // the node shares the queue
	file.Node.Logger, file.Node.CountAnswers = log, file.Admin != ""
	node, err := diamwire.New(file.Node)
	if err != nil {
		return nil, err
	}
	node.SetReduction(file.Reduction)
	logWarnings(log, file)
	return &Daemon{path: path, file: file, node: node, log: log, departures: make(departures), status: admin.Subject{Stats: node.Stats, Resolver: file.Resolver, SLP: file.SLP}}, nil
}

func logWarnings(log *slog.Logger, file *config.File) {
	for _, warning := range file.Warnings {
		log.Warn("doubtful configuration", "reason", warning)
	}
}

// networkFor keeps the IPv4 wildcard from taking IPv6 too.
func networkFor(address string) string {
	if at, _ := netip.ParseAddrPort(address); at.Addr().Unmap() == netip.IPv4Unspecified() {
		return "tcp4"
	}
	return "tcp"
}

func (d *Daemon) run(ctx context.Context, reloads <-chan os.Signal) error {
	defer ratelog.NewQueue(d.log).Flush()
	var adminListener net.Listener
	if d.file.Admin != "" { // first, so that no peer sees a node that cannot start
		var err error
		if adminListener, err = net.Listen(networkFor(d.file.Admin), d.file.Admin); err != nil {
			return fmt.Errorf("admin: %w", err)
		}
		defer adminListener.Close()
	}
	if err := d.node.Start(); err != nil {
		return err
	}
	if adminListener != nil {
		stop := admin.Serve(adminListener, &d.status, d.log)
		defer stop()
		d.log.Info("admin", "url", "http://"+adminListener.Addr().String())
	}
	d.log.Info("running", "host", d.file.Node.Host, "listen", d.node.Addresses())
	for {
		select {
		case <-reloads:
			d.reload(ctx)
		case <-ctx.Done():
			d.shutdown(context.WithoutCancel(ctx))
			return nil
		}
	}
}

func (d *Daemon) shutdown(ctx context.Context) {
	d.status.Stopping.Store(true)
	d.log.Info("shutting down")
	ctx, cancel := context.WithTimeout(ctx, d.file.ShutdownTimeout)
	defer cancel()
	if err := d.node.Shutdown(ctx); err != nil {
		d.log.Warn("requests were cut short", "reason", err)
	}
	d.departures.wait(ctx)
}
