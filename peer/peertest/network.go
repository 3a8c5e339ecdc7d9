// Package peertest has an in-memory network and a scripted peer, for testing
// programs that use diamwire. Both work inside a [testing/synctest] bubble.
package peertest

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"sync"

	"github.com/diamwire/diamwire/transport"
)

// Network is a [transport.Network] in memory. Any host name will do as an
// address. The zero value is ready to use.
type Network struct {
	mu        sync.Mutex
	listeners map[address]*listener
	stalled   map[string]bool
	conns     map[*conn]string // the dialling end of each connection, and the host it dialled
	lastPort  uint16
}

type address string

func (address) Network() string  { return "memory" }
func (a address) String() string { return string(a) }

func addressOf(host string, port uint16) address {
	return address(net.JoinHostPort(host, strconv.Itoa(int(port))))
}

// Listen implements [transport.Network]. It uses the first host.
func (n *Network) Listen(on transport.URI) (net.Listener, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.listeners == nil {
		n.listeners, n.conns = make(map[address]*listener), make(map[*conn]string)
	}
	if on.Port == 0 {
		on.Port = n.freePort()
	}
	at := addressOf(on.Hosts[0], on.Port)
	if n.listeners[at] != nil {
		return nil, fmt.Errorf("listen on %s: address already in use", at)
	}
	l := &listener{n, at, make(chan *conn), make(chan struct{})}
	n.listeners[at] = l
	return l, nil
}

func (n *Network) freePort() uint16 {
	n.lastPort++
	return 1<<15 | n.lastPort
}

// Dial implements [transport.Network]. It uses the first host.
func (n *Network) Dial(ctx context.Context, to transport.URI, _ []netip.Addr) (net.Conn, error) {
	host := to.Hosts[0]
	refused := fmt.Errorf("dial %s: connection refused", addressOf(host, to.Port))
	n.mu.Lock()
	l := n.listeners[addressOf(host, to.Port)]
	if l == nil {
		n.mu.Unlock()
		return nil, refused
	}
	near, far := newPair(addressOf("127.0.0.1", n.freePort()), l.at)
	near.stall(n.stalled[host])
	near.onClose = func() { n.forget(near) }
	n.conns[near] = host
	n.mu.Unlock()
	select {
	case l.incoming <- far:
		return near, nil
	case <-l.closed:
		_ = near.Close()
		return nil, refused
	case <-ctx.Done():
		_ = near.Close()
		return nil, ctx.Err()
	}
}

// forget keeps a stalled connection, whose other end has yet to hear of the close.
func (n *Network) forget(c *conn) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if !n.stalled[n.conns[c]] {
		delete(n.conns, c)
	}
}

// Cut resets every connection that was dialled to host. What is in flight is lost.
func (n *Network) Cut(host string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for c, dialled := range n.conns {
		if dialled == host {
			c.reset()
			delete(n.conns, c)
		}
	}
}

// Stall stops all delivery, both ways, on connections dialled to host, until
// [Network.Restore]. Writes block once 64 KiB are in flight.
func (n *Network) Stall(host string) { n.setStalled(host, true) }

// Restore undoes [Network.Stall].
func (n *Network) Restore(host string) { n.setStalled(host, false) }

func (n *Network) setStalled(host string, stalled bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.stalled == nil {
		n.stalled = make(map[string]bool)
	}
	n.stalled[host] = stalled
	for c, dialled := range n.conns {
		if dialled == host {
			c.stall(stalled)
		}
	}
}

type listener struct {
	network  *Network
	at       address
	incoming chan *conn
	closed   chan struct{}
}

func (l *listener) Accept() (net.Conn, error) {
	select {
	case c := <-l.incoming:
		return c, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *listener) Close() error {
	l.network.mu.Lock()
	defer l.network.mu.Unlock()
	if l.network.listeners[l.at] != l {
		return net.ErrClosed
	}
	delete(l.network.listeners, l.at)
	close(l.closed)
	return nil
}

func (l *listener) Addr() net.Addr { return l.at }
