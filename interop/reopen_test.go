package interop

import (
	"context"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/interop/internal/proc"
	"github.com/diamwire/diamwire/interop/internal/rival"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

// resettable is a network that can reset its latest connection to one port.
type resettable struct {
	transport.Network
	port   uint16
	latest atomic.Pointer[net.TCPConn]
}

func (n *resettable) Dial(ctx context.Context, to transport.URI, _ []netip.Addr) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", netip.AddrPortFrom(netip.MustParseAddr(to.Hosts[0]), to.Port).String())
	if err == nil && to.Port == n.port {
		n.latest.Store(conn.(*net.TCPConn))
	}
	return conn, err
}

func (n *resettable) reset() {
	conn := n.latest.Load()
	_ = conn.SetLinger(0)
	_ = conn.Close()
}

// After a reset, Erlang/OTP throws requests away until its own third watchdog has been answered.
func TestErlangAfterAReset(t *testing.T) {
	t.Parallel()
	requireNamespace(t)
	erlang().require(t)
	const standbyHost = "standby.r3.example"
	address, realm := netip.MustParseAddrPort("127.0.0.1:22868"), rig.RealmOf(serverHost)
	server, err := rival.ErlangEnd(proc.Options{Dir: t.TempDir()}, rival.End{
		Host: serverHost, Realm: realm, PeerHost: clientHost, Address: address, Transport: rival.TCP, Strict: true,
	})
	rig.Must(t, err)
	t.Cleanup(func() { server.Stop(syscall.SIGKILL) })
	standby := rig.OnLoopback(t).Start(standbyHost, diamwire.Config{Peers: []diamwire.Peer{{Host: clientHost}}}, serveRecords)
	network := &resettable{Network: transport.System{}, port: address.Port()}
	client := rig.Start(t, diamwire.Config{
		Host: clientHost, Realm: rig.RealmOf(clientHost), Applications: []wire.Application{accounting().Application},
		Watchdog: 6 * time.Second, Reconnect: time.Second, RequestTimeout: 3 * time.Second, Network: network,
		Peers:  []diamwire.Peer{{Host: serverHost, Connect: "aaa://" + address.String()}, {Host: standbyHost, Connect: standby.Address()}},
		Routes: []route.Route{{Realm: realm, Peers: []string{serverHost}, Standby: []string{standbyHost}}},
	})
	c := &chain{t: t}
	client.Await(serverHost, standbyHost)
	c.await("Erlang's link", func() bool { return strings.Contains(server.Log(), "up\n") })
	servedByErlang := func() bool {
		line := sendRecord(t.Context(), client.Node, 1)
		if !strings.Contains(line, ": 2001 from ") {
			t.Fatalf("a request was lost: %s", line)
		}
		return strings.Contains(line, serverHost)
	}
	rig.Equal(t, "served by Erlang before the reset", servedByErlang(), true)

	network.reset()
	c.await("the link to reopen", func() bool { return client.Stats().Peers[0].State == peer.Reopening })
	reopened := time.Now()
	c.await("Erlang to serve again", servedByErlang)
	t.Logf("it was back after %v", time.Since(reopened))

	// Without a standby the link is used at once, which shows that this peer is a strict one.
	rig.Must(t, client.RemovePeer(t.Context(), standbyHost))
	network.reset()
	reset := time.Now()
	c.await("the link to return", func() bool { s := client.Stats().Peers[0]; return s.State == peer.Up && s.Since.After(reset) })
	rig.Equal(t, "an early request", sendRecord(t.Context(), client.Node, 1), diamwire.ErrTimeout.Error())
}
