// Package daemon runs a node from a TOML file, with reload, signals, /metrics,
// /peers and tracing to pcapng. "diamwire run" is this package with no [Options];
// a product adds its handlers, hooks and keys there, and calls [Main].
//
// docs/configuration.md has the file, and docs/operations.md the rest.
package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"os/signal"
	"sync/atomic"
	"syscall"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/daemon/internal/admin"
	"github.com/diamwire/diamwire/daemon/internal/config"
	"github.com/diamwire/diamwire/daemon/internal/trace"
	"github.com/diamwire/diamwire/internal/ratelog"
)

// A Daemon is a node that runs from a file.
type Daemon struct {
	path   string
	file   *config.File // as it is in effect
	node   *diamwire.Node
	log    *slog.Logger
	status admin.Subject

	options Options

	reloads    chan chan struct{} // each is closed when its reload is over
	ran        atomic.Bool
	stopped    chan struct{}
	departures departures
	tracer     *trace.Tracer
	traced     *trace.Settings
}

// New reads the file, makes its node and calls Options.Setup. It opens no socket.
// From then on, the process survives SIGPIPE.
func New(path string, options Options) (*Daemon, error) {
	// Else Go ends the process when its log collector goes. Ignore would pass to child processes.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	file, err := options.product().Load(path)
	if err != nil {
		return nil, err
	}
	d, err := newDaemon(path, file, cmp.Or(options.Logger, slog.New(slog.NewTextHandler(os.Stderr, nil))))
	if err != nil {
		return nil, err
	}
	defer ratelog.NewQueue(d.log).Flush()
	d.options = options
	if err := d.status.Register(options.Metrics...); err != nil {
		return nil, fmt.Errorf("Options.Metrics: %w", err)
	}
	if options.Setup != nil {
		if err := options.Setup(d); err != nil {
			return nil, err
		}
	}
	return d, nil
}

// Node returns the node, which the daemon starts, changes and shuts down.
func (d *Daemon) Node() *diamwire.Node { return d.node }

// Logger returns the node's log, which never blocks, for the product's own lines.
func (d *Daemon) Logger() *slog.Logger { return d.log }

// Reload has [Daemon.Run] do what SIGHUP does, and waits for that or for Run's
// end. The log has the outcome. Options.OnReload must not call it.
func (d *Daemon) Reload() {
	done := make(chan struct{})
	select {
	case d.reloads <- done:
		<-done
	case <-d.stopped:
	}
}

// Run runs the node until ctx ends, and then shuts it down. SIGHUP reloads the file.
// It may be called once.
func (d *Daemon) Run(ctx context.Context) error {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)
	return d.run(ctx, hangups)
}

func newDaemon(path string, file *config.File, log *slog.Logger) (*Daemon, error) {
	log = ratelog.NewQueue(log).Logger // the node shares the queue
	file.Node.Logger, file.Node.CountAnswers = log, file.Node.CountAnswers || file.Admin != ""
	node, err := diamwire.New(file.Node)
	if err != nil {
		return nil, err
	}
	node.SetReduction(file.Reduction)
	logWarnings(log, file)
	return &Daemon{
		path: path, file: file, node: node, log: log,
		reloads: make(chan chan struct{}), stopped: make(chan struct{}), departures: make(departures),
		status: admin.Subject{Stats: node.Stats, Resolver: file.Resolver, SLP: file.SLP},
	}, nil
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
	if d.ran.Swap(true) {
		return errors.New("a daemon can be run only once")
	}
	defer close(d.stopped)
	defer ratelog.NewQueue(d.log).Flush()
	var adminListener net.Listener
	if d.file.Admin != "" { // first, so that no peer sees a node that cannot start
		var err error
		if adminListener, err = net.Listen(networkFor(d.file.Admin), d.file.Admin); err != nil {
			return fmt.Errorf("admin: %w", err)
		}
		defer adminListener.Close()
	}
	if err := d.start(ctx); err != nil {
		return err
	}
	defer func() { _ = d.setTrace(nil) }() // only beginning one can fail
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
		case done := <-d.reloads:
			d.reload(ctx)
			close(done)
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
