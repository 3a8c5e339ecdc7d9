package peers

import (
	"context"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/transport"
)

// laggy is one node's view of a network: it delays dials and reads, and counts open connections.
type laggy struct {
	transport.Network
	open atomic.Int64

	mu     sync.Mutex
	random *rand.Rand
}

// lag picks from a few values, so that ties are common.
func (l *laggy) lag() {
	l.mu.Lock()
	choice := l.random.IntN(8)
	l.mu.Unlock()
	time.Sleep([]time.Duration{1, 1, 1, 1, 2, 3, 10, 300}[choice] * time.Millisecond)
}

func (l *laggy) wrap(conn net.Conn, err error) (net.Conn, error) {
	if err != nil {
		return nil, err
	}
	l.open.Add(1)
	return &laggyConn{Conn: conn, network: l}, nil
}

func (l *laggy) Dial(ctx context.Context, to transport.URI, from []netip.Addr) (net.Conn, error) {
	l.lag()
	defer l.lag()
	return l.wrap(l.Network.Dial(ctx, to, from))
}

func (l *laggy) Listen(on transport.URI) (net.Listener, error) {
	listener, err := l.Network.Listen(on)
	return laggyListener{listener, l}, err
}

type laggyListener struct {
	net.Listener
	network *laggy
}

func (l laggyListener) Accept() (net.Conn, error) { return l.network.wrap(l.Listener.Accept()) }

type laggyConn struct {
	net.Conn
	network *laggy
	closed  sync.Once
}

func (c *laggyConn) Read(b []byte) (int, error) {
	defer c.network.lag()
	return c.Conn.Read(b)
}

func (c *laggyConn) Close() error {
	c.closed.Do(func() { c.network.open.Add(-1) })
	return c.Conn.Close()
}

func TestSimultaneousDialsLeaveOneLink(t *testing.T) {
	dialledBy := map[string]int{}
	for seed := range uint64(1000) {
		simulate(t, func(w *world) {
			viewA := &laggy{Network: w.Network, random: rand.New(rand.NewPCG(seed, 1))}
			viewB := &laggy{Network: w.Network, random: rand.New(rand.NewPCG(seed, 2))}
			a := w.node("a.home", diamwire.Config{Peers: dialled("b.home"), Network: viewA}, handle(rig.Succeed))
			b := w.node("b.home", diamwire.Config{Peers: dialled("a.home"), Network: viewB}, handle(rig.Succeed))
			time.Sleep(20 * time.Second) // short of Tc
			w.wantState(a, "b.home", peer.Up)
			w.wantState(b, "a.home", peer.Up)
			rig.Equal(w, "connections at each end", [2]int64{viewA.open.Load(), viewB.open.Load()}, [2]int64{1, 1})
			rig.Equal(w, "a to b", <-w.ask(a), servedBy("b.home"))
			rig.Equal(w, "b to a", <-w.ask(b), servedBy("a.home"))
			if a.Status("b.home").Address == "b.home:3868" {
				dialledBy["a"]++
			} else {
				dialledBy["b"]++
			}
			if w.Failed() {
				w.Logf("seed %d", seed)
			}
		})
	}
	// The lower host's connection survives every election, but not every race comes to one.
	if dialledBy["a"] <= dialledBy["b"] {
		t.Errorf("the surviving links were dialled by %v", dialledBy)
	}
}
