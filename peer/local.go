// Package peer keeps one Diameter neighbour: its state machine (RFC 6733
// section 5.6), its watchdog (RFC 3539), and the lock-free dispatcher that
// carries requests to it and finds their answers.
//
// Most programs use it through a diamwire.Node, and need only [State] and [Status].
//
// A request that leaves through a [Link] passes these files in turn:
//
//	send.go     admitted against the link's bounds, and queued by priority
//	write.go    given a Hop-by-Hop id, and written in a batch
//	pending.go  parked until something claims it
//	read.go     claimed by its answer
//	chores.go   or claimed by a timeout, a more urgent request, or failover
package peer

import (
	"crypto/tls"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

// Local is this node as its peers meet it. They share one, which must not
// change once used. It has no defaults: only TLS, HostIPs and the two numbers
// that describe the product may be left out.
type Local struct {
	Host, Realm string
	Product     string
	VendorID    uint32
	Firmware    uint32
	StateID     uint32       // Origin-State-Id
	HostIPs     []netip.Addr // advertised instead of the socket's addresses

	// Applications returns what to advertise in the next capabilities exchange.
	Applications func() []wire.Application
	// EndToEnd returns a fresh End-to-End identifier.
	EndToEnd func() uint32

	Network transport.Network
	TLS     *tls.Config
	Log     *slog.Logger

	Watchdog  time.Duration // Tw
	Reconnect time.Duration // Tc
	Handshake time.Duration // for each step of opening a link
	Sweep     time.Duration // how late a deadline or a cancellation may be noticed

	MessageSize   int // the largest message, once a link is open
	HandshakeSize int // the largest message before that
	QueueBytes    int // of queued and pending requests, for one link
	QueueRequests int // the same in number

	batches  sync.Pool // of *[]byte, so that an idle link holds no write buffer
	controls sync.Pool // of *Envelope, for the base protocol's own messages
}
