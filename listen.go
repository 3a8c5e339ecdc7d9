package diamwire

import (
	"container/list"
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

// acceptPause follows a failed accept, such as one for lack of descriptors.
const acceptPause = 50 * time.Millisecond

var errCrowdedOut = errors.New("too many connections await their CER (Limits.Handshakes)")

// listen opens every listener or none, and returns their accept loops.
func (n *Node) listen() (accepters []func(), err error) {
	for _, address := range n.config.Listen {
		uri, _ := transport.ParseURI(address) // checked by New
		listener, err := n.config.Network.Listen(uri)
		if err != nil {
			n.closeListeners()
			return nil, err
		}
		bound := listener.Addr().String()
		if port, err := strconv.ParseUint(bound[strings.LastIndexByte(bound, ':')+1:], 10, 16); err == nil {
			uri.Port = uint16(port)
		}
		n.listeners, n.addresses = append(n.listeners, listener), append(n.addresses, uri.String())
		accepters = append(accepters, func() { n.accept(listener, uri.TLS) })
	}
	return accepters, nil
}

func (n *Node) closeListeners() {
	for _, listener := range n.listeners {
		_ = listener.Close()
	}
	n.listeners, n.addresses = nil, nil
}

func (n *Node) accept(listener net.Listener, secure bool) {
	for {
		conn, err := listener.Accept()
		if err == nil {
			ctx, done := n.greeting.add(n.ctx, n.config.Limits.Handshakes)
			n.goroutines.Go(func() {
				defer done()
				n.greet(ctx, conn, secure)
			})
			continue
		}
		if n.phase.Load() != running || errors.Is(err, net.ErrClosed) {
			return
		}
		n.log.Warn("accept failed", "reason", err)
		time.Sleep(acceptPause)
	}
}

// greet takes an accepted connection as far as its peer's state machine.
func (n *Node) greet(ctx context.Context, conn net.Conn, secure bool) {
	remote := conn.RemoteAddr()
	link, err := peer.Greet(ctx, n.local, conn, secure)
	if err != nil {
		if ctx.Err() != nil {
			err = context.Cause(ctx)
		}
		n.log.Warn("connection closed before it opened", "remote", remote, "reason", err)
		return
	}
	for {
		nb, err := n.admit(link)
		if err != nil {
			link.Refuse(err)
		} else if err = nb.peer.Offer(link); errors.Is(err, peer.ErrStopped) {
			<-nb.ended // then it is out of the table, and the link can try again
			continue
		}
		if err != nil {
			n.log.Warn("peer refused", "peer", link.Host(), "remote", remote, "reason", err)
		}
		if nb != nil && err != nil {
			nb.dropIfUnused()
		}
		return
	}
}

// admit finds or makes the neighbour that a greeted link belongs to.
func (n *Node) admit(link *peer.Link) (*neighbour, error) {
	if n.phase.Load() != running {
		return nil, wire.TooBusy
	}
	host := link.Host()
	if nb := n.neighbour([]byte(host)); nb != nil {
		return nb, nil
	}
	settings, ok := n.matchPattern(host)
	if !ok && n.config.Admit != nil {
		var err error
		if settings, ok, err = n.askAdmit(link); err != nil {
			return nil, err
		}
	}
	if !ok || fold.Equal(host, n.config.Host) || checkName("Origin-Host", host) != nil {
		return nil, wire.UnknownPeer
	}
	settings.Host, settings.Connect = host, ""
	return n.addDynamic(settings, admitted, nil)
}

// askAdmit bounds the calls of Config.Admit, which may block and cannot be cancelled.
func (n *Node) askAdmit(link *peer.Link) (settings Peer, ok bool, err error) {
	defer n.admitting.Add(-1)
	if n.admitting.Add(1) > int64(n.config.Limits.Handshakes) {
		return settings, false, fmt.Errorf("%w: too many hosts await admission (Limits.Handshakes)", wire.TooBusy)
	}
	defer n.survive(&err)
	settings, ok = n.config.Admit(Applicant{link.Host(), link.Realm(), link.RemoteAddr()})
	return settings, ok, nil
}

// greeting tracks the connections that have yet to send a CER. When there are
// too many the oldest goes, so that idle ones cannot lock a real peer out.
type greeting struct {
	mu      sync.Mutex
	waiting list.List // of context.CancelCauseFunc
}

func (g *greeting) add(parent context.Context, limit int) (ctx context.Context, done func()) {
	ctx, cancel := context.WithCancelCause(parent)
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.waiting.Len() >= limit {
		g.closeOldest(errCrowdedOut)
	}
	place := g.waiting.PushBack(cancel)
	return ctx, func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.waiting.Remove(place)
		cancel(nil)
	}
}

func (g *greeting) closeOldest(reason error) {
	g.waiting.Remove(g.waiting.Front()).(context.CancelCauseFunc)(reason)
}

func (g *greeting) closeAll() {
	g.mu.Lock()
	defer g.mu.Unlock()
	for g.waiting.Len() > 0 {
		g.closeOldest(ErrShutdown)
	}
}
