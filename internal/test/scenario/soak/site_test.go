// Package soak runs whole networks over loopback sockets while their nodes fail.
package soak

import (
	"context"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/transport"
)

// A site is where a node runs, one life after another. It is that node's
// transport.Network, so that it can stall or reset the node's sockets. It keeps
// its port between lives, which no other program can then take.
type site struct {
	config   diamwire.Config
	setup    func(*diamwire.Node)
	node     atomic.Pointer[diamwire.Node]
	socket   net.Listener
	accepted chan net.Conn
	stalled  atomic.Bool

	mu    sync.Mutex
	dead  bool
	conns map[*conn]struct{}
}

func newSite(t *testing.T, config diamwire.Config, scheme string, setup func(*diamwire.Node)) *site {
	socket, err := transport.System{}.Listen(transport.URI{Hosts: []string{"127.0.0.1"}})
	if err != nil {
		t.Fatal(err)
	}
	s := &site{config: config, setup: setup, socket: socket, accepted: make(chan net.Conn), conns: make(map[*conn]struct{})}
	s.config.Network, s.config.Listen = s, []string{scheme + "://" + socket.Addr().String()}
	var accepting sync.WaitGroup
	accepting.Go(func() {
		for {
			c, err := socket.Accept()
			if err != nil {
				return
			}
			select {
			case s.accepted <- c:
			case <-time.After(100 * time.Millisecond): // no node is listening
				_ = c.Close()
			}
		}
	})
	s.start(t)
	t.Cleanup(func() {
		s.kill()
		_ = socket.Close()
		accepting.Wait()
	})
	return s
}

func (s *site) start(t *testing.T) {
	node, err := diamwire.New(s.config)
	if err != nil {
		t.Fatal(err)
	}
	s.setup(node)
	s.mu.Lock()
	s.dead = false
	s.mu.Unlock()
	if err := node.Start(); err != nil {
		t.Fatal(err)
	}
	s.node.Store(node)
}

// kill ends the node as a crash would: its peers get a reset, and no DPR.
func (s *site) kill() {
	s.mu.Lock()
	s.dead = true
	s.mu.Unlock()
	s.reset()
	now, cancel := context.WithCancel(context.Background())
	cancel()
	_ = s.node.Load().Shutdown(now) // it reports the requests that were cut short
}

func (s *site) reset() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for c := range s.conns {
		if tcp, ok := c.Conn.(*net.TCPConn); ok {
			_ = tcp.SetLinger(0)
		}
		_ = c.Conn.Close()
	}
}

func (s *site) track(raw net.Conn) net.Conn {
	c := &conn{Conn: raw, site: s}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.conns[c] = struct{}{}; s.dead {
		_ = raw.Close()
	}
	return c
}

func (s *site) Dial(ctx context.Context, to transport.URI, from []netip.Addr) (net.Conn, error) {
	raw, err := transport.System{}.Dial(ctx, to, from)
	if err != nil {
		return nil, err
	}
	return s.track(raw), nil
}

func (s *site) Listen(transport.URI) (net.Listener, error) {
	closed, stop := context.WithCancel(context.Background())
	return &listener{s, closed.Done(), stop}, nil
}

type listener struct {
	site   *site
	closed <-chan struct{}
	stop   func()
}

func (l *listener) Addr() net.Addr { return l.site.socket.Addr() }

func (l *listener) Close() error {
	l.stop()
	return nil
}

func (l *listener) Accept() (net.Conn, error) {
	select {
	case raw := <-l.site.accepted:
		return l.site.track(raw), nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

type conn struct {
	net.Conn
	site   *site
	closed atomic.Bool
}

func (c *conn) waitOutStall() {
	for c.site.stalled.Load() && !c.closed.Load() {
		time.Sleep(10 * time.Millisecond)
	}
}

func (c *conn) Read(b []byte) (int, error) {
	c.waitOutStall()
	return c.Conn.Read(b)
}

func (c *conn) Write(b []byte) (int, error) {
	c.waitOutStall()
	return c.Conn.Write(b)
}

func (c *conn) Close() error {
	c.closed.Store(true)
	c.site.mu.Lock()
	defer c.site.mu.Unlock()
	delete(c.site.conns, c)
	return c.Conn.Close()
}
