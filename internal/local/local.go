// Package local describes this node to package peer. It is internal so that only
// a diamwire.Node can make a peer, which leaves their contract free to change.
package local

import (
	"crypto/tls"
	"errors"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

// Node is this node as its peers meet it. They share one, which must not
// change once used. It has no defaults: only TLS, HostIPs and the two numbers
// that describe the product may be left out.
type Node struct {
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

	Batches  sync.Pool // of *[]byte, so that an idle link holds no write buffer
	Controls sync.Pool // of *peer.Envelope, for the base protocol's own messages
}

// IsLinkCommand reports whether a command belongs to the link, and is never routed.
func IsLinkCommand(code uint32) bool {
	return code == wire.CodeDeviceWatchdog || code == wire.CodeDisconnectPeer || code == wire.CodeCapabilitiesExchange
}

// Why a link gives a request back.
var (
	// ErrTimeout is for a request whose deadline passed.
	ErrTimeout = errors.New("no answer in time")
	// ErrFull is for a request that a more urgent one pushed out.
	ErrFull = errors.New("the peer's queue is full")
	// ErrLost is for a request whose peer was lost or became suspect. If it
	// had been sent, it now has the T flag.
	ErrLost = errors.New("the peer was lost")
)
