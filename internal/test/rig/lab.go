package rig

import (
	"net"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

// Lab is a test with a network for its nodes and scripted peers. Each of them
// is in the realm that [RealmOf] gives.
type Lab struct {
	*testing.T
	// Network is nil on loopback.
	Network *peertest.Network
}

// InLab runs a test on a network in memory and a synctest clock. It fails if a
// message or a goroutine is left at the end.
func InLab(t *testing.T, test func(Lab)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		CheckBuffers(t)
		test(Lab{t, new(peertest.Network)})
	})
}

// OnLoopback returns a lab of real sockets and real time. It is for nodes, and not for scripted peers.
func OnLoopback(t *testing.T) Lab { return Lab{T: t} }

// RealmOf returns what follows a host's first dot.
func RealmOf(host string) string { return host[strings.IndexByte(host, '.')+1:] }

// Address returns where a host listens on a network in memory.
func Address(host string) string { return "aaa://" + host + ":3868" }

// Start is [Start] for a host of the lab. Unless config says otherwise, the
// node listens at its [Address], or on a free port of loopback.
func (l Lab) Start(host string, config diamwire.Config, setup ...func(*diamwire.Node)) *Node {
	l.Helper()
	config.Host, config.Realm = host, RealmOf(host)
	if config.Network == nil && l.Network != nil {
		config.Network = l.Network
	}
	switch {
	case config.Listen != nil:
	case l.Network != nil:
		config.Listen = []string{Address(host)}
	default:
		config.Listen = []string{"aaa://127.0.0.1:0"}
	}
	return Start(l.T, config, setup...)
}

// Dial connects a scripted peer, which has yet to send its CER.
func (l Lab) Dial(address, as string) *peertest.Peer {
	l.Helper()
	return peertest.Dial(l.T, l.Network, address, as, RealmOf(as))
}

// Join connects a scripted peer and exchanges capabilities. It returns once the lab is idle.
func (l Lab) Join(address, as string, applications ...uint32) *peertest.Peer {
	l.Helper()
	p := l.Dial(address, as)
	WantResult(l, p.Exchange(p.CER(applications...)), wire.Success)
	synctest.Wait()
	return p
}

// Attach is [Lab.Join] for a peer that the node must then hold to be up.
func (l Lab) Attach(n *Node, as string, applications ...uint32) *peertest.Peer {
	l.Helper()
	p := l.Join(n.Address(), as, applications...)
	n.Await(as)
	return p
}

// Accept takes the next connection as a scripted peer, which has yet to read the CER.
func (l Lab) Accept(listener net.Listener, as string) *peertest.Peer {
	l.Helper()
	return peertest.Accept(l.T, listener, as, RealmOf(as))
}

// Listen listens at an address until the test ends.
func Listen(tb testing.TB, network transport.Network, address string) net.Listener {
	tb.Helper()
	uri, err := transport.ParseURI(address)
	Must(tb, err)
	listener, err := network.Listen(uri)
	Must(tb, err)
	tb.Cleanup(func() { _ = listener.Close() })
	return listener
}
