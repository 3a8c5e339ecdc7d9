package transport

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ishidawataru/sctp"
	"golang.org/x/sys/unix"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Fatalf("got error %v, want one with %q", err, text)
	}
}

// listenSCTP skips the test on a kernel without SCTP, except under .ci/test-sctp.
func listenSCTP(t *testing.T, hosts ...string) (*sctpListener, URI) {
	t.Helper()
	uri := URI{Hosts: hosts, SCTP: true}
	listener, err := System{}.Listen(uri)
	if errors.Is(err, errors.ErrUnsupported) && os.Getenv("DIAMWIRE_NEED_SCTP") == "" {
		t.Skip("this kernel has no SCTP; .ci/test-sctp boots one that has")
	}
	check(t, err)
	t.Cleanup(func() { listener.Close() })
	uri.Port = listener.Addr().(sctpAddr).Port()
	return listener.(*sctpListener), uri
}

func connect(t *testing.T, listener net.Listener, to URI, from ...netip.Addr) (dialled, accepted *sctpConn) {
	t.Helper()
	adopt := func(conn net.Conn, err error) *sctpConn {
		t.Helper()
		check(t, err)
		t.Cleanup(func() { conn.Close() })
		check(t, conn.SetDeadline(time.Now().Add(time.Minute)))
		return conn.(*sctpConn)
	}
	return adopt(System{}.Dial(t.Context(), to, from)), adopt(listener.Accept())
}

func sctpPair(t *testing.T) (dialled, accepted *sctpConn) {
	t.Helper()
	listener, uri := listenSCTP(t, "127.0.0.1")
	return connect(t, listener, uri)
}

// message returns size bytes that are framed as a Diameter message.
func message(size int) []byte {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size), byte(size >> 8)}).Read(b)
	binary.BigEndian.PutUint32(b, 1<<24|uint32(size))
	return b
}

// sendRaw sends any bytes as one SCTP message.
func sendRaw(t *testing.T, c *sctpConn, b []byte) {
	t.Helper()
	check(t, c.control(func(fd int) error {
		_, err := unix.Write(fd, b)
		return err
	}))
}

func expect(t *testing.T, r io.Reader, want []byte) {
	t.Helper()
	got := make([]byte, len(want))
	_, err := io.ReadFull(r, got)
	check(t, err)
	if !bytes.Equal(got, want) {
		t.Fatalf("the %d bytes that arrived are not those sent", len(want))
	}
}

func option[T any](t *testing.T, c *sctpConn, name int) (value T) {
	t.Helper()
	b := make([]byte, binary.Size(value))
	check(t, c.control(func(fd int) error { return getOption(fd, name, b) }))
	_, err := binary.Decode(b, binary.NativeEndian, &value)
	check(t, err)
	return value
}

func TestKernelWithoutIt(t *testing.T) {
	listener, err := System{}.Listen(URI{Hosts: []string{"127.0.0.1"}, SCTP: true})
	if err == nil {
		listener.Close()
		t.Skip("this kernel has SCTP")
	}
	_, dialErr := System{}.Dial(t.Context(), URI{Hosts: []string{"127.0.0.1"}, Port: 1, SCTP: true}, nil)
	for _, err := range []error{err, dialErr} {
		wantError(t, err, "modprobe sctp")
		if !errors.Is(err, errors.ErrUnsupported) {
			t.Errorf("%v is not ErrUnsupported", err)
		}
	}
}

func TestSCTPOptions(t *testing.T) {
	dialled, accepted := sctpPair(t)
	for end, c := range map[string]*sctpConn{"dialled": dialled, "accepted": accepted} {
		if option[int32](t, c, sctp.SCTP_NODELAY) == 0 {
			t.Errorf("%s: SCTP_NODELAY is off", end)
		}
		if rto := option[rtoInfo](t, c, sctp.SCTP_RTOINFO); rto != (rtoInfo{First: 1000, Most: 2000, Least: 400}) {
			t.Errorf("%s: %+v", end, rto)
		}
		path := option[pathParameters](t, c, sctp.SCTP_PEER_ADDR_PARAMS)
		if path.HeartbeatInterval != 1000 || path.Retransmissions != 2 || path.Flags&flagHeartbeats == 0 {
			t.Errorf("%s: %+v", end, path)
		}
	}
}

func TestSCTPAnySizeThroughAnyBuffer(t *testing.T) {
	for _, tc := range []struct{ buffer, largest int }{{1, 100}, {3, 100}, {512, 5000}, {4096, 70_000}, {64 << 10, 1 << 20}} {
		t.Run(strconv.Itoa(tc.buffer), func(t *testing.T) {
			dialled, accepted := sctpPair(t)
			random := rand.New(rand.NewPCG(1, 2))
			batch := slices.Concat(message(20), message(512), message(2048), message(tc.largest), message(tc.largest))
			for range 3 * slotCount {
				batch = append(batch, message(20+4*random.IntN(min(tc.largest/4, 1000)))...)
			}
			written := make(chan error)
			go func() {
				n, err := dialled.Write(batch)
				if n != len(batch) {
					err = errors.Join(err, io.ErrShortWrite)
				}
				written <- errors.Join(err, dialled.Close())
			}()
			var got bytes.Buffer
			_, err := io.CopyBuffer(struct{ io.Writer }{&got}, accepted, make([]byte, tc.buffer))
			check(t, errors.Join(err, <-written))
			if !bytes.Equal(got.Bytes(), batch) {
				t.Fatalf("got %d bytes that differ from the %d sent", got.Len(), len(batch))
			}
		})
	}
}

func TestSCTPMessageLargerThanTheWindow(t *testing.T) {
	listener, uri := listenSCTP(t, "127.0.0.1")
	check(t, listener.control(func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 100_000) }))
	dialled, accepted := connect(t, listener, uri)
	dialled.allowUnordered()
	_, err := dialled.Write(message(300_000))
	check(t, err)
	expect(t, accepted, message(300_000))
}

func TestSCTPSendBufferShrinksAgain(t *testing.T) {
	dialled, accepted := sctpPair(t)
	sendBuffer := func() (size int) {
		check(t, dialled.control(func(fd int) (err error) {
			size, err = unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF)
			return err
		}))
		return size
	}
	before := sendBuffer()
	large := message(before + 4096)
	_, err := dialled.Write(large)
	check(t, err)
	expect(t, accepted, large)
	if after := sendBuffer(); after != before {
		t.Errorf("the send buffer went from %d to %d", before, after)
	}
}

func TestSCTPMessageAboveTheSystemLimit(t *testing.T) {
	dialled, accepted := sctpPair(t)
	text, err := os.ReadFile("/proc/sys/net/core/wmem_max")
	check(t, err)
	limit, err := strconv.Atoi(strings.TrimSpace(string(text)))
	check(t, err)
	if 2*limit+4096 >= 1<<24 {
		t.Skip("net.core.wmem_max admits every Diameter message")
	}
	runtime.LockOSThread() // for good: the thread gives up its capabilities, and ends with the test
	check(t, unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &new([2]unix.CapUserData)[0]))
	largest := NewConn(dialled).MaxMessage()
	if largest != 2*limit {
		t.Errorf("MaxMessage = %d, want %d", largest, 2*limit)
	}
	_, err = dialled.Write(message(largest))
	check(t, err)
	expect(t, accepted, message(largest))
	_, err = dialled.Write(message(largest + 4))
	wantError(t, err, "net.core.wmem_max")
}

func TestSCTPReadsManyAtOnce(t *testing.T) {
	dialled, accepted := sctpPair(t)
	batch := bytes.Repeat(message(100), 2*slotCount+1)
	_, err := dialled.Write(batch)
	check(t, errors.Join(err, dialled.Close()))
	// The shutdown follows the last message, so all of them are waiting by then.
	check(t, accepted.raw.Read(func(fd uintptr) bool {
		ready, _ := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLRDHUP}}, 10_000)
		return ready > 0
	}))
	if n, err := accepted.Read(make([]byte, 64<<10)); n != len(batch) || err != nil {
		t.Fatalf("one read gave %d of %d bytes, %v", n, len(batch), err)
	}
}

func TestSCTPAnyStreamAndPPID(t *testing.T) {
	listener, uri := listenSCTP(t, "127.0.0.1")
	check(t, listener.control(func(fd int) error {
		return setOption(fd, sctp.SCTP_INITMSG, sctp.InitMsg{NumOstreams: 1000, MaxInstreams: 1})
	}))
	ours, theirs := connect(t, listener, uri) // we have 1,000 streams in and one out
	for _, info := range []sctp.SndInfo{{SID: 0}, {SID: 1, PPID: 46}, {SID: 999, PPID: 7, Flags: sctp.SCTP_UNORDERED}} {
		check(t, theirs.control(func(fd int) error { return setOption(fd, optionDefaultSendInfo, info) }))
		sendRaw(t, theirs, message(40))
		expect(t, ours, message(40))
		_, err := ours.Write(message(60))
		check(t, err)
		expect(t, theirs, message(60))
	}
}

func TestSCTPNotificationsAreNotData(t *testing.T) {
	for _, buffer := range []int{8, 4096} {
		dialled, accepted := sctpPair(t)
		// Asking for "sender dry" on an idle association raises it at once.
		check(t, accepted.control(func(fd int) error {
			if err := setOption(fd, sctp.SCTP_EVENTS, sctp.EventSubscribe{Association: 1, Shutdown: 1, SenderDry: 1}); err != nil {
				return err
			}
			_, _, flags, _, err := unix.Recvmsg(fd, make([]byte, 64), nil, unix.MSG_PEEK)
			if flags&sctp.MSG_NOTIFICATION == 0 {
				t.Error("no notification is waiting")
			}
			return err
		}))
		sendRaw(t, dialled, message(40))
		check(t, dialled.Close())
		var got bytes.Buffer
		_, err := io.CopyBuffer(struct{ io.Writer }{&got}, accepted, make([]byte, buffer))
		if err != nil || !bytes.Equal(got.Bytes(), message(40)) {
			t.Errorf("got %x, %v", got.Bytes(), err)
		}
	}
}

func TestSCTPSizeDisagrees(t *testing.T) {
	for _, tc := range []struct {
		bad  []byte
		want string
	}{
		{message(40)[:36], "of 36 bytes states a Diameter length of 40"},
		{slices.Concat(message(40), message(40)), "of 80 bytes states a Diameter length of 40"},
		{slices.Concat(message(40), message(9000)), "more than 512 bytes states a Diameter length of 40"},
		{slices.Concat(message(512), []byte{0}), "more than 512 bytes states a Diameter length of 512"},
		{[]byte{1, 0}, "of 2 bytes is too short"},
	} {
		dialled, accepted := sctpPair(t)
		sendRaw(t, dialled, tc.bad)
		sendRaw(t, dialled, message(24))
		for range 2 { // the stream cannot be followed any further
			n, err := accepted.Read(make([]byte, 4096))
			if wantError(t, err, tc.want); n != 0 {
				t.Errorf("%s: %d bytes were passed on", tc.want, n)
			}
		}
	}
}

func TestSCTPWriteTakesWholeMessages(t *testing.T) {
	for _, tail := range [][]byte{message(40)[:36], message(40)[:3], make([]byte, 20)} {
		dialled, accepted := sctpPair(t)
		if n, err := dialled.Write(slices.Concat(message(24), tail)); n != 24 || !errors.Is(err, errPartMessage) {
			t.Errorf("wrote %d, %v", n, err)
		}
		expect(t, accepted, message(24))
	}
}

func TestSCTPDeadlines(t *testing.T) {
	dialled, accepted := sctpPair(t)
	check(t, accepted.SetReadDeadline(time.Now().Add(10*time.Millisecond)))
	if _, err := accepted.Read(make([]byte, 100)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("read: %v", err)
	}
	check(t, accepted.SetReadDeadline(time.Time{}))
	check(t, dialled.SetWriteDeadline(time.Now().Add(time.Second)))
	batch := bytes.Repeat(message(32<<10), 512)
	n, err := dialled.Write(batch)
	if !errors.Is(err, os.ErrDeadlineExceeded) || n == 0 || n%(32<<10) != 0 {
		t.Fatalf("wrote %d, %v", n, err)
	}
	expect(t, accepted, batch[:n])
}

func TestSCTPCloseAndAbort(t *testing.T) {
	listener, uri := listenSCTP(t, "127.0.0.1")
	dialled, accepted := connect(t, listener, uri)
	ended := make(chan error)
	go func() { _, err := listener.Accept(); ended <- err }()
	go func() { _, err := dialled.Read(make([]byte, 100)); ended <- err }()
	check(t, errors.Join(NewConn(dialled).Abort(), listener.Close()))
	if _, err := accepted.Read(make([]byte, 100)); !errors.Is(err, unix.ECONNRESET) {
		t.Errorf("after an abort: %v", err)
	}
	for range 2 {
		if err := <-ended; !errors.Is(err, net.ErrClosed) {
			t.Errorf("after a close: %v", err)
		}
	}
	if _, err := (System{}).Dial(t.Context(), uri, nil); !errors.Is(err, unix.ECONNREFUSED) {
		t.Errorf("with no listener: %v", err)
	}
}

func TestSCTPDialIsCancelled(t *testing.T) {
	listener, uri := listenSCTP(t, "127.0.0.1")
	check(t, listener.control(func(fd int) error {
		dropAll := unix.SockFprog{Len: 1, Filter: &unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K}}
		return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &dropAll)
	}))
	ctx, cancel := context.WithCancel(t.Context())
	time.AfterFunc(50*time.Millisecond, cancel)
	if _, err := (System{}).Dial(ctx, uri, nil); !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
}

func TestSCTPLocalIPs(t *testing.T) {
	for _, hosts := range [][]string{{"127.0.0.2", "127.0.0.3"}, {"::1"}, {"127.0.0.2", "::1"}} {
		var want []netip.Addr
		for _, host := range hosts {
			want = append(want, netip.MustParseAddr(host))
		}
		listener, uri := listenSCTP(t, hosts...)
		dialled, accepted := connect(t, listener, uri, want...)
		for _, c := range []*sctpConn{dialled, accepted} {
			if got := slices.SortedFunc(slices.Values(NewConn(c).LocalIPs()), netip.Addr.Compare); !slices.Equal(got, want) {
				t.Errorf("got %v, want %v", got, want)
			}
		}
		if got, want := dialled.RemoteAddr().String(), hostPort(hosts[0], uri.Port); got != want {
			t.Errorf("the remote address is %s, not %s", got, want)
		}
	}
	unbound, _ := sctpPair(t)
	if ips := unbound.localIPs(); !slices.Contains(ips, netip.MustParseAddr("127.0.0.1")) || slices.ContainsFunc(ips, netip.Addr.IsUnspecified) {
		t.Errorf("an unbound socket has %v", ips)
	}
}

func TestSCTPResolvesAtEachDial(t *testing.T) {
	listenSCTP(t, "127.0.0.1")
	testResolvesAtEachDial(t, true)
}

func TestSCTPRefusesTLS(t *testing.T) {
	dialled, accepted := sctpPair(t)
	for _, err := range []error{NewConn(dialled).SecureClient(t.Context(), nil, "a.example"), NewConn(accepted).SecureServer(t.Context(), nil, nil)} {
		if !errors.Is(err, ErrTLSOverSCTP) {
			t.Error(err)
		}
	}
}
