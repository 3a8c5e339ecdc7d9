package transports

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"maps"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/internal/test/testcert"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

func TestTCPWildcards(t *testing.T) { testWildcards(t, "") }

func TestSCTPWildcards(t *testing.T) {
	needSCTP(t)
	testWildcards(t, ";transport=sctp")
}

func testWildcards(t *testing.T, suffix string) {
	if _, err := os.Stat("/proc/net/if_inet6"); err != nil {
		unavailable(t, fmt.Errorf("IPv6: %w", err))
	}
	reached := map[string]string{
		"0.0.0.0":          "127.0.0.1",
		"[::ffff:0.0.0.0]": "127.0.0.1",
		"[::]":             "127.0.0.1 [::1]",
		"0.0.0.0 [::]":     "127.0.0.1 [::1]",
		"[::] 0.0.0.0":     "127.0.0.1 [::1]",
		"[::] 127.0.0.2":   "[::1]",
	}
	if suffix != "" {
		reached["0.0.0.0,[::]"] = "127.0.0.1 [::1]"
	}
	for hosts, want := range reached {
		ns := newNamespace(t)
		config := diamwire.Config{Network: ns}
		for host := range strings.FieldsSeq(hosts) {
			config.Listen = append(config.Listen, "aaa://"+host+suffix)
		}
		startServer(t, config, diamwire.Peer{})
		var got []string
		for _, host := range []string{"127.0.0.1", "[::1]"} {
			uri, err := transport.ParseURI("aaa://" + host + suffix)
			rig.Must(t, err)
			if conn, err := ns.Dial(t.Context(), uri, nil); err == nil {
				got = append(got, host)
				conn.Close()
			}
		}
		rig.Equal(t, "what reaches "+hosts, strings.Join(got, " "), want)
	}
}

func TestPeerIsDialledFromItsPort(t *testing.T) {
	ns := newNamespace(t)
	listener := rig.Listen(t, ns, "aaa://127.0.0.1:3869")
	settings := diamwire.Peer{Host: serverHost, Connect: "aaa://127.0.0.1:3869", BindPort: 3868}
	client := startClient(t, diamwire.Config{Network: ns, Listen: []string{"aaa://0.0.0.0:3868"}}, settings)
	for _, want := range []string{"127.0.0.1:3868", "127.0.0.1:4000"} {
		p := peertest.Accept(t, listener, serverHost, realm)
		rig.Equal(t, "the client's address", p.Conn.RemoteAddr().String(), want)
		settings.BindPort = 4000
		rig.Must(t, client.SetPeer(t.Context(), settings))
	}
}

// A peer that crashes and comes back on the same ports restarts its association,
// and our socket stays open (RFC 9260 section 5.2.4).
func TestSCTPRestartIsALostLink(t *testing.T) {
	needSCTP(t)
	const primary, standby = "ocs1.example.net", "ocs2.example.net"
	ns, lost := newNamespace(t), make(chan error, 100)
	node := rig.Start(t, diamwire.Config{
		Host: clientHost, Realm: realm, Network: ns, Listen: []string{"aaa://127.0.0.1;transport=sctp"},
		Applications: []wire.Application{rig.Gy().Application}, RequestTimeout: time.Minute,
		Peers:  []diamwire.Peer{{Host: primary}, {Host: standby}},
		Routes: []route.Route{{Realm: realm, Peers: []string{primary}, Standby: []string{standby}}},
		OnPeer: func(e diamwire.PeerEvent) {
			if e.Err != nil {
				lost <- e.Err
			}
		},
	})
	dialFrom := func(port uint16) (net.Conn, error) {
		uri, _ := transport.ParseURI(node.Address())
		uri.Socket.FromPort = port
		return ns.Dial(t.Context(), uri, nil)
	}
	associate := func(host string, port uint16) *peertest.Peer {
		conn, err := dialFrom(port)
		rig.Must(t, err)
		return peertest.New(t, conn, host, realm)
	}
	first, spare := associate(primary, 4001), associate(standby, 4002)
	for _, p := range []*peertest.Peer{first, spare} {
		rig.WantResult(t, p.Exchange(p.CER(4)), wire.Success)
	}
	node.Await(primary, standby)
	outcome := make(chan error, 1)
	go func() {
		req := node.NewRequest(rig.Gy(), "session")
		req.Add(avp.DestinationRealm.With(realm))
		ans, err := node.Do(t.Context(), req)
		ans.Release()
		outcome <- err
	}()
	first.Expect(rig.Gy().Code)
	first.Exchange(first.Request(wire.Command{Code: wire.CodeDeviceWatchdog})) // which acknowledges the request
	time.Sleep(300 * time.Millisecond)                                         // and the kernel's delayed SACK, the answer

	ns.run("tc", "qdisc add dev lo root netem loss 100%")
	rig.Must(t, transport.NewConn(first.Conn).Abort())
	ns.run("tc", "qdisc del dev lo root")
	second, err := dialFrom(4001)
	if err == nil { // or else the node's ABORT came before the dial had returned
		defer second.Close()
		rig.Must(t, second.SetDeadline(time.Now().Add(30*time.Second)))
		_, err = second.Read(make([]byte, 100))
	}
	if !errors.Is(err, unix.ECONNRESET) {
		t.Fatalf("the restarted association ended with %v", err)
	}

	spare.Send(spare.Answer(spare.Expect(rig.Gy().Code), wire.Success))
	rig.Must(t, <-outcome)
	if err := <-lost; !strings.Contains(err.Error(), "the peer restarted the association") {
		t.Errorf("the link was lost with %v", err)
	}
	third := associate(primary, 4001)
	rig.WantResult(t, third.Exchange(third.CER(4)), wire.Success)
}

// The heartbeat of an accepted association shows whose timers it has.
func TestSCTPPeerHasItsOwnTimers(t *testing.T) {
	needSCTP(t)
	ns := newNamespace(t)
	server := startServer(t, diamwire.Config{
		Network: ns, Listen: []string{loopbackSCTP}, SCTP: transport.SCTPTimers{Heartbeat: 7 * time.Second, AssociationRetransmissions: 6},
	}, diamwire.Peer{SCTP: transport.SCTPTimers{Heartbeat: 9 * time.Second}})
	startClient(t, diamwire.Config{Network: ns, SCTP: transport.SCTPTimers{Heartbeat: 5 * time.Second, AssociationRetransmissions: 4}}, diamwire.Peer{Connect: server.Address()})
	server.Await(clientHost)
	var (
		table []byte
		err   error
	)
	ns.do(func() { table, err = os.ReadFile("/proc/thread-self/net/sctp/assocs") })
	rig.Must(t, err)
	retransmissions := map[int]string{} // by the heartbeat interval in the kernel's ticks
	for _, line := range strings.Split(strings.TrimSpace(string(table)), "\n")[1:] {
		fields := strings.Fields(line)
		ticks, err := strconv.Atoi(fields[len(fields)-11])
		rig.Must(t, err)
		retransmissions[ticks] = fields[len(fields)-8]
	}
	ticks := slices.Sorted(maps.Keys(retransmissions))
	if len(ticks) != 2 || ticks[0]*9 != ticks[1]*5 || retransmissions[ticks[0]] != "4" || retransmissions[ticks[1]] != "6" {
		t.Errorf("the associations are:\n%s", table)
	}
}

// RFC 3436 sections 3.2 and 6.2.
func TestTLSOverSCTPOnTheWire(t *testing.T) {
	firstAndInband(t, func(t *testing.T, inband bool) {
		ns, ca := newNamespace(t), testcert.New(t)
		capture := captureSCTP(t, ns)
		server := startServer(t, diamwire.Config{Network: ns, ListenTLSOverSCTP: []string{loopbackSCTP}, TLS: ca.Config(serverHost)}, diamwire.Peer{InbandTLS: inband})
		client := startClient(t, diamwire.Config{Network: ns, TLS: ca.Config(clientHost)}, diamwire.Peer{Connect: server.Address(), TLSOverSCTP: true, InbandTLS: inband})
		client.Await(serverHost)
		const size = 1000 // above any record of the handshake but the hellos, which are of another type
		echo(t, client, make([]byte, size))

		large, clear := 0, map[bool]bool{}
		for chunk := range dataChunks(t, capture) {
			data, protocol := chunk[16:], binary.BigEndian.Uint32(chunk[12:])
			switch whole := byte(3); {
			case chunk[1]&7 != whole || binary.BigEndian.Uint16(chunk[8:]) != 0:
				t.Fatalf("a chunk is not whole, in order and on stream 0: %x", chunk[:16])
			case protocol == 46 && binary.BigEndian.Uint16(data[6:]) == wire.CodeCapabilitiesExchange:
				clear[data[4]&0x80 != 0] = true
			case protocol != 0 || 5+int(binary.BigEndian.Uint16(data[3:])) != len(data):
				t.Fatalf("a chunk is not one TLS record with PPID 0: %x", chunk[:24])
			case data[0] == 23 && len(data) > size:
				large++
			}
			if large == 2 {
				break
			}
		}
		rig.Equal(t, "a CER and a CEA in clear text", len(clear) == 2, inband)
	})
}

func captureSCTP(t *testing.T, ns *namespace) (capture net.PacketConn) {
	var err error
	ns.do(func() { capture, err = net.ListenPacket("ip4:132", "127.0.0.1") })
	rig.Must(t, err)
	t.Cleanup(func() { capture.Close() })
	return capture
}

// dataChunks yields the DATA chunks that were captured, and fails the test if they run out.
func dataChunks(t *testing.T, capture net.PacketConn) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		rig.Must(t, capture.SetDeadline(time.Now().Add(10*time.Second)))
		for packet := make([]byte, 64<<10); ; {
			n, _, err := capture.ReadFrom(packet)
			rig.Must(t, err)
			for rest := packet[12:n]; len(rest) > 0; {
				size := int(binary.BigEndian.Uint16(rest[2:]))
				if rest[0] == 0 && !yield(rest[:size]) {
					return
				}
				rest = rest[(size+3)&^3:]
			}
		}
	}
}

// With Bind, a link with TLS has several paths like any other.
func TestTLSOverSCTPIsMultihomedOnlyWhenAsked(t *testing.T) {
	paths := newTwoPaths(t)
	uri, _ := transport.ParseURI("aaa://10.0.0.2,10.0.1.2;transport=sctp")
	uri.Socket.TLSOverSCTP = true
	listener, err := paths.far.Listen(uri)
	rig.Must(t, err)
	defer listener.Close()
	for want, from := range map[int][]netip.Addr{1: nil, 2: ips("10.0.0.1", "10.0.1.1")} {
		conn, err := paths.near.Dial(t.Context(), uri, from)
		rig.Must(t, err)
		rig.Equal(t, "local addresses", len(transport.NewConn(conn).LocalIPs()), want)
		conn.Close()
	}
}
