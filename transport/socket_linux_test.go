package transport

import (
	"crypto/tls"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/ishidawataru/sctp"
	"golang.org/x/sys/unix"

	"github.com/diamwire/diamwire/internal/test/testcert"
)

func TestTCPFixedPort(t *testing.T) { testFixedPort(t, false) }

func TestSCTPFixedPort(t *testing.T) {
	listenSCTP(t, "127.0.0.1")
	testFixedPort(t, true)
}

// One port serves a listener and links to two peers at once, and a link again after its close.
func testFixedPort(t *testing.T, overSCTP bool) {
	loopback := URI{Hosts: []string{"127.0.0.1"}, SCTP: overSCTP}
	ours, own := listen(t, loopback)
	for _, from := range [][]netip.Addr{nil, {netip.MustParseAddr("127.0.0.1")}} {
		theirs, to := listen(t, loopback)
		to.Socket.FromPort = own.Port
		for _, again := range []bool{true, false} {
			dialled, err := System{}.Dial(t.Context(), to, from)
			for end := time.Now().Add(5 * time.Second); errors.Is(err, unix.EADDRNOTAVAIL) && time.Now().Before(end); {
				dialled, err = System{}.Dial(t.Context(), to, from) // the last packets of the close are on their way
			}
			check(t, err)
			accepted, err := theirs.Accept()
			check(t, err)
			t.Cleanup(func() { dialled.Close(); accepted.Close() })
			if got := netip.MustParseAddrPort(accepted.RemoteAddr().String()).Port(); got != own.Port {
				t.Fatalf("dialled from port %d, not %d", got, own.Port)
			}
			if again {
				check(t, dialled.Close())
				_, err = io.ReadAll(accepted)
				check(t, errors.Join(err, accepted.Close()))
			}
		}
	}
	visitor, err := System{}.Dial(t.Context(), own, nil)
	check(t, err)
	defer visitor.Close()
	accepted, err := ours.Accept()
	check(t, err)
	defer accepted.Close()
	if _, err := (System{}).Listen(own); !errors.Is(err, unix.EADDRINUSE) {
		t.Errorf("a second listener on the port: %v", err)
	}
}

func TestSCTPGoesOnAfterRefusals(t *testing.T) {
	listener, uri := listenSCTP(t, "127.0.0.1")
	uri.Hosts = []string{"127.0.0.3", "127.0.0.4", "127.0.0.1"}
	if dialled, _ := connect(t, listener, uri); dialled.remote.Addr().String() != "127.0.0.1" {
		t.Errorf("reached %v", dialled.remote)
	}
	uri.Hosts = uri.Hosts[:2]
	_, err := System{}.Dial(t.Context(), uri, nil)
	wantError(t, err, "127.0.0.3: connect: connection refused\n127.0.0.4: connect: connection refused")
}

func TestSCTPTimersAreSet(t *testing.T) {
	agreed := SCTPTimers{ // in whole ticks of any kernel's clock
		RTOInitial: 300 * time.Millisecond, RTOMin: 160 * time.Millisecond, RTOMax: 900 * time.Millisecond,
		Heartbeat: 5 * time.Second, SACKDelay: 40 * time.Millisecond, PathRetransmissions: 3, AssociationRetransmissions: 8,
	}
	plain, uri := listenSCTP(t, "127.0.0.2", "127.0.0.3")
	uri.Socket.Timers = agreed
	dialled, changed := connect(t, plain, uri, netip.MustParseAddr("127.0.0.4"), netip.MustParseAddr("127.0.0.5"))
	check(t, NewConn(changed).SetSCTPTimers(agreed))
	uri.Port = 0
	listener, uri := listen(t, uri)
	_, inherited := connect(t, listener, uri)
	for end, c := range map[string]*sctpConn{"dialled": dialled, "changed": changed, "inherited": inherited} {
		rto, path := option[rtoInfo](t, c, sctp.SCTP_RTOINFO), option[pathParameters](t, c, sctp.SCTP_PEER_ADDR_PARAMS)
		got := []uint32{
			rto.First, rto.Least, rto.Most, path.HeartbeatInterval, path.SACKDelay,
			uint32(path.Retransmissions), uint32(option[associationParameters](t, c, sctp.SCTP_ASSOCINFO).Retransmissions),
		}
		if want := []uint32{300, 160, 900, 5000, 40, 3, 8}; !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", end, got, want)
		}
	}
}

func TestDefaultTimersGiveWay(t *testing.T) {
	const ms = time.Millisecond
	for set, want := range map[SCTPTimers][3]time.Duration{
		{}:                      {400 * ms, 1000 * ms, 2000 * ms},
		{RTOMax: 200 * ms}:      {200 * ms, 200 * ms, 200 * ms},
		{RTOMin: 3000 * ms}:     {3000 * ms, 3000 * ms, 3000 * ms},
		{RTOInitial: 100 * ms}:  {100 * ms, 100 * ms, 2000 * ms},
		{RTOInitial: 5000 * ms}: {400 * ms, 5000 * ms, 5000 * ms},
	} {
		if got := set.withDefaults(); [3]time.Duration{got.RTOMin, got.RTOInitial, got.RTOMax} != want {
			t.Errorf("%+v became %+v", set, got)
		}
	}
}

// A small buffer cuts a notification into pieces.
func TestRestartIsSeenInAnyPieces(t *testing.T) {
	for state, want := range map[sctp.SCTPState]error{sctp.SCTP_COMM_UP: nil, sctp.SCTP_RESTART: errRestarted} {
		notice := associationChange(state)
		for size := 1; size <= len(notice); size++ {
			var r sctpReader
			pieces := slices.Collect(slices.Chunk(notice, size))
			for _, piece := range pieces[:len(pieces)-1] {
				check(t, r.take(piece, sctp.MSG_NOTIFICATION))
			}
			if err := r.take(pieces[len(pieces)-1], sctp.MSG_NOTIFICATION|unix.MSG_EOR); !errors.Is(err, want) {
				t.Errorf("state %d in pieces of %d: %v", state, size, err)
			}
		}
	}
}

func associationChange(state sctp.SCTPState) []byte {
	b := make([]byte, 20)
	binary.NativeEndian.PutUint16(b, uint16(sctp.SCTP_ASSOC_CHANGE))
	binary.NativeEndian.PutUint16(b[8:], uint16(state))
	return b
}

// scattering sends a stream in SCTP messages that keep to no record's bounds.
type scattering struct {
	net.Conn
	t *testing.T
}

func (s scattering) Write(b []byte) (int, error) {
	for piece := range slices.Chunk(b, 333) {
		sendRaw(s.t, s.Conn.(*sctpConn), piece)
	}
	return len(b), nil
}

func TestSCTPReadsTLSAsAStream(t *testing.T) {
	listenSCTP(t, "127.0.0.1")
	listener, uri := listen(t, URI{Hosts: []string{"127.0.0.1"}, SCTP: true, Socket: Socket{TLSOverSCTP: true}})
	uri.Socket = Socket{} // the peer asks for the kernel's ten streams
	dialled, accepted := connect(t, listener, uri)
	if err := dialled.control(func(fd int) error {
		return errors.Join(setOption(fd, optionDefaultSendInfo, sctp.SndInfo{SID: 1}), func() error { _, err := unix.Write(fd, []byte{1}); return err }())
	}); !errors.Is(err, unix.EINVAL) {
		t.Fatalf("a send on a second stream: %v", err)
	}
	check(t, dialled.control(func(fd int) error { return setSending(fd, 0, 0) }))
	dialled.in.unframed = true

	ca := testcert.New(t)
	config := ca.Config("mme.example")
	config.ServerName = "hss.example"
	written := make(chan error)
	go func() { _, err := tls.Client(scattering{dialled, t}, config).Write(message(3000)); written <- err }()
	server := NewConn(accepted)
	check(t, errors.Join(server.SecureServer(t.Context(), ca.Config("hss.example"), nil), <-written))
	expect(t, server, message(3000))
}
