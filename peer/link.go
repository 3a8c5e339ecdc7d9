package peer

import (
	"errors"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

// Link is one connection to a peer. Its methods are safe for concurrent use.
type Link struct {
	local     *local.Node
	peer      *Peer
	conn      *transport.Conn
	reader    *wire.Reader
	born      time.Time
	initiator bool
	ends      ends
	largest   int // message that may be sent

	// Set by the capabilities exchange, and fixed once the link is open.
	remote  capabilities
	cea     *wire.Message // the start of the answer to its CER, until it is sent
	upgrade bool          // TLS starts after the exchange (RFC 3588)

	opened  chan struct{} // closed when the state machine has chosen this link
	closed  chan struct{}
	closing sync.Once
	reason  error // why it closed; set before closed is

	accepting atomic.Bool  // requests may be sent
	dead      atomic.Bool  // nothing may
	reopening atomic.Bool  // see IsReopening
	hurried   atomic.Bool  // its REOPEN does not wait for Tw
	parting   atomic.Bool  // see IsParting
	suspect   atomic.Bool  // the watchdog wants to hear of the next message
	heard     atomic.Int64 // the time of the last message, since born
	baseIDs   atomic.Uint32

	dispatcher
}

func newLink(local *local.Node, conn *transport.Conn, initiator bool) *Link {
	return &Link{
		local:     local,
		conn:      conn,
		reader:    wire.NewReader(conn, local.HandshakeSize),
		born:      time.Now(),
		initiator: initiator,
		largest:   min(local.MessageSize, conn.MaxMessage()),
		opened:    make(chan struct{}),
		closed:    make(chan struct{}),
	}
}

// Host returns the peer's Origin-Host, as it spelled it.
func (l *Link) Host() string { return l.remote.host }

// Realm returns the peer's Origin-Realm.
func (l *Link) Realm() string { return l.remote.realm }

// StateID returns the peer's Origin-State-Id, or 0.
func (l *Link) StateID() uint32 { return l.remote.stateID }

// RemoteAddr returns the peer's address.
func (l *Link) RemoteAddr() net.Addr { return l.conn.RemoteAddr() }

// IsTLS reports whether the link is protected.
func (l *Link) IsTLS() bool { return l.conn.IsTLS() }

// VerifyNames checks that the peer's certificate, if it showed one, is valid for every name.
func (l *Link) VerifyNames(names []string) error {
	for _, name := range names {
		if err := l.conn.VerifyName(name); err != nil {
			return err
		}
	}
	return nil
}

// Relays reports whether the peer advertised the relay application.
func (l *Link) Relays() bool { return l.remote.relays }

// Supports reports whether requests of this application may go to the peer.
func (l *Link) Supports(application uint32) bool {
	return l.remote.relays || application == 0 || slices.Contains(l.remote.applications, application)
}

// Fits reports whether a message of this size is within the limit and what the
// transport can send. Any other would close the link.
func (l *Link) Fits(size int) bool { return size <= l.largest }

// Outstanding returns the number of requests that are queued or pending.
func (l *Link) Outstanding() int { return l.load.Get().Count() }

// accept lets requests in, unless the link has closed: nothing would give them back.
func (l *Link) accept() {
	l.accepting.Store(true)
	if l.dead.Load() {
		l.accepting.Store(false)
	}
}

// close ends the link, keeping the first reason. It does not wait for anything.
func (l *Link) close(reason error) {
	l.closing.Do(func() {
		l.reason = reason
		l.dead.Store(true) // first, for the sake of accept
		l.accepting.Store(false)
		var frame *wire.FrameError
		switch {
		case errors.Is(reason, errMemory):
			// Closing a socket waits for its reader and writer to run, and the caller is another link's.
			go func() {
				l.ask(choreFailOver)
				_ = l.conn.Abort()
			}()
		case errors.As(reason, &frame) || errors.Is(reason, errStalled) || errors.Is(reason, errSilent):
			_ = l.conn.Abort()
		default:
			_ = l.conn.Close()
		}
		close(l.closed)
	})
}

// discard closes a link and gives back all it holds. Only whoever runs the
// handshake or the state machine may call it.
func (l *Link) discard(reason error) {
	l.close(reason)
	l.cea.Release()
	l.cea = nil
	l.ask(choreFailOver)
}
