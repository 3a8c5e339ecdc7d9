package transport

import (
	"context"
	"encoding/binary"
	"io"
	"net"
	"net/netip"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"
)

// listen returns a listener on a free port, and the address to dial it by.
func listen(t *testing.T, uri URI) (net.Listener, URI) {
	t.Helper()
	listener, err := System{}.Listen(uri)
	check(t, err)
	t.Cleanup(func() { listener.Close() })
	uri.Port = netip.MustParseAddrPort(listener.Addr().String()).Port()
	return listener, uri
}

func TestUnsentBytesAreLimited(t *testing.T) {
	listener, uri := listen(t, URI{Hosts: []string{"127.0.0.1"}})
	dialled, err := System{}.Dial(t.Context(), uri, nil)
	check(t, err)
	accepted, err := listener.Accept()
	check(t, err)
	for _, conn := range []net.Conn{dialled, accepted} {
		defer NewConn(conn).Close()
		raw, err := conn.(*net.TCPConn).SyscallConn()
		check(t, err)
		check(t, raw.Control(func(fd uintptr) {
			if got, err := unix.GetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT); got != 32<<10 {
				t.Errorf("TCP_NOTSENT_LOWAT is %d, %v", got, err)
			}
		}))
	}
}

func TestTCPTriesHostsInTurnFromTheBoundAddress(t *testing.T) {
	_, uri := listen(t, URI{Hosts: []string{"127.0.0.2"}})
	uri.Hosts = []string{"127.0.0.3", "127.0.0.2"}
	from := netip.MustParseAddr("127.0.0.4")
	conn, err := System{}.Dial(t.Context(), uri, []netip.Addr{from})
	check(t, err)
	defer conn.Close()
	if ips := NewConn(conn).LocalIPs(); len(ips) != 1 || ips[0] != from {
		t.Errorf("dialled from %v", ips)
	}
	_, err = System{}.Listen(uri)
	wantError(t, err, "only SCTP can listen on several hosts")
}

func TestTCPResolvesAtEachDial(t *testing.T) { testResolvesAtEachDial(t, false) }

func testResolvesAtEachDial(t *testing.T, overSCTP bool) {
	var current atomic.Pointer[netip.Addr]
	system := System{Resolver: &net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (net.Conn, error) {
		ours, theirs := net.Pipe()
		go answerDNS(theirs, *current.Load())
		return ours, nil
	}}}
	for _, host := range []string{"127.0.0.2", "127.0.0.3"} {
		current.Store(new(netip.MustParseAddr(host)))
		listener, uri := listen(t, URI{Hosts: []string{host}, SCTP: overSCTP})
		uri.Hosts = []string{"hss.diamwire.test."}
		conn, err := system.Dial(t.Context(), uri, nil)
		check(t, err)
		if got, want := conn.RemoteAddr().String(), listener.Addr().String(); got != want {
			t.Errorf("reached %s, not %s", got, want)
		}
		conn.Close()
	}
}

// answerDNS answers one query, framed as over TCP, with ip and an hour to live.
func answerDNS(conn net.Conn, ip netip.Addr) {
	defer conn.Close()
	var size uint16
	if binary.Read(conn, binary.BigEndian, &size) != nil {
		return
	}
	m := make([]byte, size)
	if _, err := io.ReadFull(conn, m); err != nil {
		return
	}
	end := 12
	for m[end] != 0 {
		end += 1 + int(m[end])
	}
	m = m[:end+5] // the header and the question
	copy(m[2:], []byte{0x85, 0x80, 0, 1, 0, 0, 0, 0, 0, 0})
	if isA := m[end+2] == 1; isA {
		m[7] = 1
		m = append(append(m, 0xc0, 12, 0, 1, 0, 1, 0, 0, 0x0e, 0x10, 0, 4), ip.AsSlice()...)
	}
	_, _ = conn.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(m))), m...))
}
