// Package engine is the path of a request through a node. path.go has its steps
// in order, and each other file has one of those steps or one extension.
//
// It keeps no state but the requests under way. The rest is in the rooms that it
// calls, which know neither it nor each other.
package engine

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/affinity"
	"github.com/diamwire/diamwire/internal/choose"
	"github.com/diamwire/diamwire/internal/find"
	"github.com/diamwire/diamwire/internal/follow"
	"github.com/diamwire/diamwire/internal/hide"
	"github.com/diamwire/diamwire/internal/life"
	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/internal/overload"
	"github.com/diamwire/diamwire/internal/restart"
	"github.com/diamwire/diamwire/internal/roster"
	"github.com/diamwire/diamwire/internal/serve"
	"github.com/diamwire/diamwire/internal/tally"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// Config is what diamwire.Config has beside a [local.Node]. It has been checked.
type Config struct {
	Validate           func(req *wire.Message) error
	Proxy              Proxy
	ExplicitRouting    PathRole
	DefaultPriority    avp.Priority
	IgnoreDecoratedNAI bool
	CountAnswers       bool
	DuplicateWindow    time.Duration

	Roster    roster.Config
	Discovery find.Config
	Overload  overload.Config
}

// Engine is safe for concurrent use. Its exported fields are its rooms, for the
// calls of the API that need only one.
type Engine struct {
	local    *local.Node
	config   Config
	routes   atomic.Pointer[routes]
	hiding   atomic.Pointer[hide.Table]
	unrouted atomic.Value                       // the choose.Route.Memo of requests that have no route
	listed   atomic.Pointer[[]wire.Application] // diamwire.Config.Applications

	Roster     *roster.Roster
	Handlers   serve.Handlers
	Workers    *serve.Workers
	Duplicates *serve.Duplicates
	Sessions   *affinity.Sessions
	Redirects  *follow.Redirects
	Finder     *find.Finder[choose.Route]
	Overload   *overload.Control
	Answers    *tally.Table // nil unless they are counted
	Restarts   *restart.Hosts
	waiting    *find.Waiting
	balancer   choose.Balancer  // for whoever is not a link's reader
	budget     choose.Budget    // for the requests that have no route
	allowance  choose.Allowance // for the node's own

	offeredMu sync.Mutex
	offered   []*neighbour.Neighbour // that redirects have had dialled

	transactions sync.Pool    // of *transaction
	calls        sync.Pool    // of *call
	own          atomic.Int64 // the node's own requests that are in flight
	Refused      Refusals
	Retries      Retries
	Edge         EdgeCounts
}

// New returns an engine without routes, and completes node.
func New(node *local.Node, config Config) (e *Engine, err error) {
	e = &Engine{local: node, config: config}
	node.Applications, node.Vendors = e.applications, e.vendors
	if e.Roster, err = roster.New(node, config.Roster, e.attach); err != nil {
		return nil, err
	}
	if config.CountAnswers {
		e.Answers = new(tally.Table)
	}
	e.balancer.Directory = e.Roster
	e.Overload = overload.New(node, config.Overload)
	e.Workers = serve.NewWorkers(node, config.Overload.TargetWait, e.Overload)
	e.Duplicates = serve.NewDuplicates(node, config.DuplicateWindow)
	e.Sessions, e.Redirects, e.waiting = affinity.New(node), follow.New(node), find.NewWaiting(node)
	e.Restarts = restart.New(node, e.Sessions.EndOpenedBy)
	e.Finder = find.New(node, config.Discovery, e.Roster, e.waiting, choose.NewRoute)
	e.SetRoutes(nil)
	e.SetHiding(nil, nil)
	e.SetApplications(nil)
	return e, nil
}

// Start opens the listeners and begins to dial.
func (e *Engine) Start() error {
	e.warnOfRoutes()
	err := e.Roster.Start()
	if err == nil && len(e.applications()) == 0 {
		e.local.Log.Warn("no application is advertised, so only relays will accept this node: set Config.Applications, or add a handler")
	}
	return err
}

// Drain refuses new requests, and waits for those in flight until ctx ends.
func (e *Engine) Drain(ctx context.Context) error {
	e.Roster.Drain()
	return life.Drain(ctx, func() bool { return e.InFlight() == 0 })
}

// Stop ends what is left, and waits for every goroutine of the node.
func (e *Engine) Stop() {
	e.local.Life.Enter(life.Stopped)
	e.Workers.Stop()
	e.Roster.Stop()
	e.local.Life.Wait()
}

// InFlight returns how many requests have begun and not ended.
func (e *Engine) InFlight() int {
	total := int(e.own.Load())
	for _, nb := range e.Roster.All() {
		total += nb.Peer.Owed()
	}
	return total
}

func (e *Engine) phase() life.Phase { return e.local.Life.Phase() }

func (e *Engine) pathRecord() route.PathRecord {
	return route.PathRecord{Host: e.local.Host, Realm: e.local.Realm}
}
