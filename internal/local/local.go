// Package local describes this node to its parts. It is internal so that only
// a diamwire.Node can make a peer, which leaves their contract free to change.
package local

import (
	"crypto/tls"
	"errors"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/internal/budget"
	"github.com/diamwire/diamwire/internal/cache"
	"github.com/diamwire/diamwire/internal/fault"
	"github.com/diamwire/diamwire/internal/life"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

// Node is this node as its parts know it. They share one, which must not
// change once used. It has no defaults: only TLS, HostIPs and the two numbers
// that describe the product may be left out.
type Node struct {
	Host, Realm string
	Product     string
	VendorID    uint32
	Firmware    uint32
	StateID     atomic.Uint32 // Origin-State-Id, or 0 for none; it may change
	HostIPs     []netip.Addr  // advertised instead of the socket's addresses

	// Applications returns what to advertise in the next capabilities exchange.
	Applications func() []wire.Application
	// Vendors, if set, returns those to advertise beside the applications' own.
	Vendors func() []uint32
	// EndToEnd returns a fresh End-to-End identifier.
	EndToEnd func() uint32

	Network transport.Network
	tls     atomic.Pointer[tls.Config]
	Log     *slog.Logger
	Life    *life.Life
	Faults  fault.Book
	Trace   atomic.Pointer[func(Traced)]

	Watchdog  time.Duration // Tw
	Reconnect time.Duration // Tc
	Sweep     time.Duration // how late a deadline or a cancellation may be noticed

	RequestTimeout time.Duration
	Limits
	Budget *budget.Budget
	Own    *budget.Account // of the node's own requests
	Caches *cache.Group    // may be nil

	Epoch time.Time // what a Tick counts from

	Sicknesses atomic.Uint64 // of all its peers, past and present

	Gathers [4]sync.Pool          // of *[]byte by size, so that an idle link holds no write buffer
	Runs    [RunClasses]sync.Pool // of package peer's runs, by size
}

// TLS returns the settings for a new link, or nil.
func (n *Node) TLS() *tls.Config { return n.tls.Load() }

// SetTLS is the one change that a Node may see while in use.
func (n *Node) SetTLS(config *tls.Config) { n.tls.Store(config) }

// RunClasses is how many sizes a run comes in.
const RunClasses = 10

// Limits is diamwire.Limits, which describes its fields.
type Limits struct {
	MessageSize               int
	HandshakeSize             int
	HandshakeTime             time.Duration
	Handshakes                int
	GroupDepth                int
	QueueBytes, QueueRequests int
	Workers                   int
	Backlog                   int
	Waiting                   int
	DynamicPeers              int
	Redirects                 int
	CacheEntries, CacheBytes  int
	Memory                    int
}

// Traced is diamwire.Traced, which describes its fields.
type Traced struct {
	Time          time.Time
	Peer          string
	Local, Remote netip.AddrPort
	SCTP          bool
	Sent          bool
	Bytes         []byte
}

// Tick is an instant in one word: the time since the node's Epoch.
type Tick time.Duration

// Add returns the instant d later.
func (t Tick) Add(d time.Duration) Tick { return t + Tick(d) }

// Now reads only the monotonic clock, at half the cost of time.Now.
func (n *Node) Now() Tick { return Tick(time.Since(n.Epoch)) }

// TickOf returns the tick at t.
func (n *Node) TickOf(t time.Time) Tick { return Tick(t.Sub(n.Epoch)) }

// TimeOf returns the time at t.
func (n *Node) TimeOf(t Tick) time.Time { return n.Epoch.Add(time.Duration(t)) }

// Patience bounds a lookup, a connection and a capabilities exchange together.
func (n *Node) Patience() time.Duration { return 3 * n.HandshakeTime }

// IsLinkCommand reports whether a command belongs to the link, and is never routed.
func IsLinkCommand(code uint32) bool {
	return code == wire.CodeDeviceWatchdog || code == wire.CodeDisconnectPeer || code == wire.CodeCapabilitiesExchange
}

// Why a link gives a request back.
var (
	// ErrTimeout is for a request whose deadline passed.
	ErrTimeout = errors.New("no answer in time")
	// ErrFull is for a request that another pushed out.
	ErrFull = errors.New("the peer's queue is full")
	// ErrOrphan is for a request whose sender went away before it was written.
	ErrOrphan = errors.New("its sender has gone")
	// ErrLargeAnswer is for a request whose answer was skipped for its size.
	ErrLargeAnswer = errors.New("its answer exceeds Limits.MessageSize")
	// ErrLost is for a request whose peer was lost or became suspect.
	ErrLost = errors.New("the peer was lost")
)
