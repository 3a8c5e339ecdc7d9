package daemon

import (
	"log/slog"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/daemon/internal/config"
)

// Options are what a product adds to the file. With none, it is "diamwire run".
type Options struct {
	// Configure adds to what the file says: hooks, applications, a product's name.
	// It is called each time that the file is read, so that a reload keeps its
	// peers, routes and TLS settings too, and it should do nothing else.
	Configure func(*diamwire.Config)
	// Setup is called once, before the node starts. Register handlers here.
	Setup func(*Daemon) error
	// OnReload is called after each reload that was not refused.
	OnReload func()
	// Metrics are served beside the node's.
	Metrics []prometheus.Collector
	// Logger is text on standard error unless set. It takes the place of Config.Logger.
	Logger *slog.Logger

	tables []config.Table
}

func (o *Options) product() config.Product {
	return config.Product{Tables: o.tables, Configure: o.Configure}
}

// Table gives the file a table of the product's own. Its keys are the "toml"
// tags of T's exported fields, which may be text, numbers, booleans, durations,
// types with UnmarshalText, and lists, maps and structs of those. A key that is
// absent keeps its value in defaults.
//
// An unknown key, or an error from check, which may be nil, stops a start and
// refuses a reload. current returns the values in force, which must not be
// changed. It takes no lock, so a handler may call it for each request.
func Table[T any](options *Options, name string, defaults T, check func(*T) error) (current func() *T) {
	var inForce atomic.Pointer[T]
	inForce.Store(&defaults)
	options.tables = append(options.tables, config.Table{Name: name, Read: func(fill func(any) error) (func(), error) {
		next := defaults
		err := fill(&next)
		if err == nil && check != nil {
			err = check(&next)
		}
		return func() { inForce.Store(&next) }, err
	}})
	return inForce.Load
}
