package diamwire

import (
	"cmp"
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/internal/budget"
	"github.com/diamwire/diamwire/internal/cache"
	"github.com/diamwire/diamwire/internal/engine"
	"github.com/diamwire/diamwire/internal/life"
	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/internal/overload"
	"github.com/diamwire/diamwire/internal/ratelog"
	"github.com/diamwire/diamwire/route"
)

// Node is a Diameter client, server or agent, or all of them at once. Its
// methods are safe for concurrent use.
type Node struct {
	config   Config
	local    *local.Node
	engine   *engine.Engine
	logQueue *ratelog.Queue

	endToEnd atomic.Uint32
	sessions atomic.Uint64
	expiry   atomic.Pointer[time.Time] // of its certificate

	stopping  atomic.Bool
	lingering context.Context // ends with the context of any call of Shutdown
	hurry     context.CancelCauseFunc
	down      chan struct{} // closed when Shutdown has finished
}

// New checks config and returns a node that does nothing until [Node.Start].
// The error is a [*ConfigError].
func New(config Config) (*Node, error) {
	sharedCaches := config.Limits.CacheBytes == 0 // whoever sets that has sized each of them
	if err := config.settle(); err != nil {
		return nil, err
	}
	n := &Node{config: config, down: make(chan struct{})}
	n.lingering, n.hurry = context.WithCancelCause(context.Background())
	// Both ids start from the clock (RFC 6733 sections 3 and 8.8). Its fraction
	// counts too, since a process restarts in far less than a second.
	now := time.Now()
	clock := uint64(now.Unix())<<32 | uint64(now.Nanosecond())<<32/uint64(time.Second)
	n.endToEnd.Store(uint32(clock >> 12))
	n.sessions.Store(clock)
	n.logQueue = ratelog.NewQueue(config.Logger)
	defer n.logQueue.Flush()
	log := ratelog.New(n.logQueue.Logger)
	n.local = &local.Node{
		Host: config.Host, Realm: config.Realm, HostIPs: config.HostIPs,
		Product: config.ProductName, VendorID: config.VendorID, Firmware: config.FirmwareRevision,
		EndToEnd: n.nextEndToEnd, Network: config.Network, Log: log, Life: life.New(log),
		Watchdog: config.Watchdog, Reconnect: config.Reconnect, RequestTimeout: config.RequestTimeout,
		Sweep:  min(max(config.RequestTimeout/10, time.Millisecond), 50*time.Millisecond),
		Limits: local.Limits(config.Limits), Epoch: now,
	}
	n.useTLS(config.TLS)
	n.local.Budget = budget.New(config.Limits.Memory)
	n.local.Own = n.local.Budget.NewAccount()
	if sharedCaches {
		n.local.Caches = cache.NewGroup(config.Limits.Memory / 2)
	}
	n.SetTrace(config.Trace)
	var err error
	if n.engine, err = engine.New(n.local, n.config.forEngine()); err != nil {
		return nil, err
	}
	n.SetApplications(config.Applications)
	n.SetOriginStateID(config.OriginStateID)
	if err := cmp.Or(n.SetHiding(config.Hiding), n.SetRoutes(config.Routes)); err != nil {
		return nil, err
	}
	return n, nil
}

func (c *Config) forEngine() engine.Config {
	return engine.Config{
		Validate: c.Validate, Proxy: c.Proxy.forEngine(),
		ExplicitRouting: engine.PathRole(c.ExplicitRouting), IgnoreDecoratedNAI: c.IgnoreDecoratedNAI,
		DefaultPriority: *cmp.Or(c.DefaultPriority, new(route.DefaultPriority)), DuplicateWindow: c.DuplicateWindow,
		CountAnswers: c.CountAnswers,
		Roster:       c.forRoster(), Discovery: c.Discovery.forEngine(), Overload: overload.Config(c.Overload),
	}
}

// Start opens the listeners and begins to dial the peers. It does not wait for
// them: [Node.WaitPeer] does. Register handlers first, since the capabilities
// exchange advertises their applications.
func (n *Node) Start() error {
	defer n.logQueue.Flush()
	if err := n.engine.Start(); err != nil {
		return fmt.Errorf("diamwire: %w", err)
	}
	n.warnOfCertificate()
	return nil
}

// Addresses returns the DiameterURIs that a started node listens on, with the
// real port where Config.Listen had 0. Those of ListenTLSOverSCTP come last.
func (n *Node) Addresses() []string { return n.engine.Roster.Addresses() }

// SetRoutes replaces the routing table, for the requests that arrive from now
// on. A change in the applications to advertise reaches a peer with its next link.
func (n *Node) SetRoutes(list []route.Route) error {
	if err := checkRoutes(list, n.config.RequestTimeout, n.engine.Roster.MayKnow, n.maySend); err != nil {
		return err
	}
	n.engine.SetRoutes(list)
	return nil
}

func (n *Node) nextEndToEnd() uint32 {
	for {
		if id := n.endToEnd.Add(1); id != 0 {
			return id
		}
	}
}
