package transport

import (
	"crypto/tls"
	"crypto/x509"
	"net"
	"net/netip"
	"time"

	"github.com/diamwire/diamwire/wire"
)

// Conn is a connection from a [Network], with TLS on top once it is secured.
// One goroutine may read while one writes; any may close.
type Conn struct {
	raw    net.Conn
	stream net.Conn
	tls    *tls.Conn
	verify bool                  // the peer's certificate must name it
	chains [][]*x509.Certificate // from that certificate to a trusted root
}

// association is what an SCTP connection offers beyond net.Conn.
type association interface {
	localIPs() []netip.Addr
	allowUnordered()
	largestMessage() int
	setTimers(SCTPTimers) error
	suitsTLS() bool
	startTLS()
}

// NewConn takes over a connection that was dialled or accepted.
func NewConn(raw net.Conn) *Conn {
	if tcp, ok := raw.(*net.TCPConn); ok {
		limitUnsent(tcp)
		raw = direct(tcp)
	}
	return &Conn{raw: raw, stream: raw}
}

// Read reads messages as a stream of bytes.
func (c *Conn) Read(b []byte) (int, error) { return c.stream.Read(b) }

// Write writes a batch of whole messages.
func (c *Conn) Write(batch []byte) (int, error) { return c.stream.Write(batch) }

// Progress returns a number that grows whenever a write that is waiting gets on,
// so that a slow peer can be told from a stalled one. A [Network]'s connections
// can have this method too. Without it, only a finished write is progress.
func (c *Conn) Progress() uint64 {
	if metered, ok := c.raw.(interface{ Progress() uint64 }); ok {
		return metered.Progress()
	}
	return 0
}

// SetDeadline bounds reads and writes, as for a [net.Conn].
func (c *Conn) SetDeadline(t time.Time) error { return c.raw.SetDeadline(t) }

// Close closes the connection at once. What was written is still delivered.
func (c *Conn) Close() error { return c.raw.Close() }

// Abort closes the connection with a reset (RFC 6733 section 2.1).
func (c *Conn) Abort() error {
	if lingering, ok := c.raw.(interface{ SetLinger(int) error }); ok {
		_ = lingering.SetLinger(0) // failing that, a plain close must do
	}
	return c.raw.Close()
}

// RemoteAddr returns the peer's address.
func (c *Conn) RemoteAddr() net.Addr { return c.raw.RemoteAddr() }

// LocalIPs returns every address that this end may send from.
func (c *Conn) LocalIPs() []netip.Addr {
	if sctp, ok := c.raw.(association); ok {
		return sctp.localIPs()
	}
	if local, err := netip.ParseAddrPort(c.raw.LocalAddr().String()); err == nil {
		return []netip.Addr{local.Addr().Unmap().WithZone("")}
	}
	return nil
}

// MaxMessage returns the size of the largest message that the system will send.
func (c *Conn) MaxMessage() int {
	if sctp, ok := c.raw.(association); ok {
		return sctp.largestMessage()
	}
	return wire.MaxSize
}

// IsSCTP reports whether the connection is an SCTP association.
func (c *Conn) IsSCTP() bool {
	_, ok := c.raw.(association)
	return ok
}

// AllowUnordered lets SCTP deliver later messages out of order, which is safe
// once the peer is known to be open (RFC 6733 section 2.1.1). An association
// that is made for TLS stays in order.
func (c *Conn) AllowUnordered() {
	if sctp, ok := c.raw.(association); ok {
		sctp.allowUnordered()
	}
}

// SuitsTLS reports whether TLS can start on the connection. On an association
// it can only with [Socket.TLSOverSCTP].
func (c *Conn) SuitsTLS() bool {
	sctp, ok := c.raw.(association)
	return !ok || sctp.suitsTLS()
}

// SetSCTPTimers changes the timers of an association, and of nothing else.
func (c *Conn) SetSCTPTimers(timers SCTPTimers) error {
	if sctp, ok := c.raw.(association); ok {
		return sctp.setTimers(timers)
	}
	return nil
}
