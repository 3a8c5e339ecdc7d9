package diamwire

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/cache"
	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/internal/ratelog"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/route"
)

// The phases of a node's life.
const (
	configured int32 = iota
	running
	draining // requests in flight may finish
	stopped
)

// Node is a Diameter client, server or agent, or all of them at once. Its
// methods are safe for concurrent use.
type Node struct {
	config Config
	local  *local.Node
	log    *slog.Logger

	phase      atomic.Int32
	neighbours atomic.Pointer[neighbours]
	routes     atomic.Pointer[routes]
	handlers   atomic.Pointer[handlers]

	transactions sync.Pool    // of *transaction
	calls        sync.Pool    // of *call
	detours      sync.Pool    // of *detour
	inFlight     atomic.Int64 // the node's own requests
	endToEnd     atomic.Uint32
	sessions     atomic.Uint64
	counters     counters

	defaultPriority               avp.Priority
	paths                         *route.Originator
	hostRedirects, realmRedirects *route.Redirects

	workers    workers
	waiting    waiting
	duplicates *duplicates
	discovery  *discovery
	overload   *overloadControl
	greeting   greeting
	admitting  atomic.Int64 // calls of Config.Admit
	events     chan PeerEvent

	ctx        context.Context // ends when Shutdown's patience does
	cancel     context.CancelFunc
	goroutines sync.WaitGroup

	stopping  atomic.Bool
	lingering context.Context // ends with the context of any call of Shutdown
	hurry     context.CancelCauseFunc
	down      chan struct{} // closed when Shutdown has finished

	mu        sync.Mutex // guards what follows, and the replacing of snapshots
	patterns  []Peer
	departed  peer.Status // the counters of the dynamic peers that have gone
	dynamic   int
	listeners []net.Listener
	addresses []string
	changed   chan struct{} // closed and replaced when a peer's state changes
}

// New checks config and returns a node that does nothing until [Node.Start].
// The error is a [*ConfigError].
func New(config Config) (*Node, error) {
	if err := config.settle(); err != nil {
		return nil, err
	}
	n := &Node{config: config, log: ratelog.New(config.Logger), changed: make(chan struct{}), down: make(chan struct{})}
	n.ctx, n.cancel = context.WithCancel(context.Background())
	n.lingering, n.hurry = context.WithCancelCause(context.Background())
	// Both ids start from the clock (RFC 6733 sections 3 and 8.8). Its fraction
	// counts too, since a process restarts in far less than a second.
	now := time.Now()
	clock := uint64(now.Unix())<<32 | uint64(now.Nanosecond())<<32/uint64(time.Second)
	n.endToEnd.Store(uint32(clock >> 12))
	n.sessions.Store(clock)
	n.local = &local.Node{
		Host: config.Host, Realm: config.Realm, HostIPs: config.HostIPs, StateID: uint32(now.Unix()),
		Product: config.ProductName, VendorID: config.VendorID, Firmware: config.FirmwareRevision,
		Applications: n.applications, EndToEnd: n.nextEndToEnd,
		Network: config.Network, TLS: config.TLS.Clone(), Log: n.log,
		Watchdog: config.Watchdog, Reconnect: config.Reconnect, Handshake: config.Limits.HandshakeTime,
		Sweep:       min(max(config.RequestTimeout/10, time.Millisecond), 50*time.Millisecond),
		MessageSize: config.Limits.MessageSize, HandshakeSize: config.Limits.HandshakeSize,
		QueueBytes: config.Limits.QueueBytes, QueueRequests: config.Limits.QueueRequests,
	}
	n.defaultPriority = *cmp.Or(config.DefaultPriority, new(route.DefaultPriority))
	entries, bytes := config.Limits.CacheEntries, config.Limits.CacheBytes
	n.paths = route.NewOriginator(n.pathRecord(), entries, bytes)
	n.hostRedirects, n.realmRedirects = route.NewRedirects(entries, bytes), route.NewRedirects(entries, bytes)
	n.workers.init(n)
	if config.DuplicateWindow > 0 {
		n.duplicates = newDuplicates(&n.config)
	}
	if config.Discovery.Resolver != nil {
		n.discovery = &discovery{found: cache.New[*finding](entries, bytes), failed: cache.New[struct{}](entries, bytes)}
	}
	n.overload = newOverloadControl(&config)
	n.handlers.Store(new(handlers))
	if err := n.addConfiguredPeers(); err != nil {
		return nil, err
	}
	if err := n.SetRoutes(config.Routes); err != nil {
		return nil, err
	}
	return n, nil
}

// Start opens the listeners and begins to dial the peers. It does not wait for
// them: [Node.WaitPeer] does. Register handlers first, since the capabilities
// exchange advertises their applications.
func (n *Node) Start() error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.phase.Load() != configured {
		return errors.New("diamwire: a node can be started only once")
	}
	accepters, err := n.listen()
	if err != nil {
		return fmt.Errorf("diamwire: %w", err)
	}
	if len(n.applications()) == 0 {
		n.log.Warn("no application is advertised, so only relays will accept this node: set Config.Applications, or add a handler")
	}
	if n.config.OnPeer != nil {
		events := make(chan PeerEvent, eventBacklog)
		n.events = events
		n.goroutines.Go(func() {
			for event := range events {
				n.config.OnPeer(event)
			}
		})
	}
	n.phase.Store(running)
	for _, accept := range accepters {
		n.goroutines.Go(accept)
	}
	for _, nb := range n.neighbours.Load().list {
		n.run(nb)
	}
	return nil
}

// Addresses returns the DiameterURIs that a started node listens on, with the
// real port where Config.Listen had 0.
func (n *Node) Addresses() []string {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Clone(n.addresses)
}

func (n *Node) nextEndToEnd() uint32 {
	for {
		if id := n.endToEnd.Add(1); id != 0 {
			return id
		}
	}
}
