package transport

import (
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"sync"
	"time"
	"unsafe"

	"github.com/ishidawataru/sctp"
	"golang.org/x/sys/unix"
)

// sctpConn is an association that sends one Diameter message, or one TLS record,
// in each SCTP message. It has no buffers: the kernel reads and writes its caller's.
type sctpConn struct {
	*sctpSocket
	local, remote sctpAddr
	in            sctpReader
	out           sctpWriter
}

func newSCTPConn(socket *sctpSocket, remote sctpAddr) *sctpConn {
	c := &sctpConn{sctpSocket: socket, local: socket.address(unix.Getsockname), remote: remote}
	c.in.try, c.out.try = c.in.receive, c.out.send
	c.in.unframed = socket.forTLS
	return c
}

// Read returns the bytes of as many messages as have arrived and fit.
func (c *sctpConn) Read(b []byte) (int, error) {
	n, err := c.in.run(c.raw.Read, b)
	if n > 0 {
		return n, nil // a failure will still be there for the next call
	}
	return 0, c.describe("read", err)
}

// Write sends a batch of whole messages.
func (c *sctpConn) Write(batch []byte) (int, error) {
	n, err := c.out.run(c.raw.Write, batch)
	return n, c.describe("write", err)
}

func (c *sctpConn) describe(op string, err error) error {
	if err == nil || errors.Is(err, io.EOF) {
		return err
	}
	return &net.OpError{Op: op, Net: "sctp", Source: c.local, Addr: c.remote, Err: c.pollError(err)}
}

func (c *sctpConn) LocalAddr() net.Addr                { return c.local }
func (c *sctpConn) RemoteAddr() net.Addr               { return c.remote }
func (c *sctpConn) SetDeadline(t time.Time) error      { return c.file.SetDeadline(t) }
func (c *sctpConn) SetReadDeadline(t time.Time) error  { return c.file.SetReadDeadline(t) }
func (c *sctpConn) SetWriteDeadline(t time.Time) error { return c.file.SetWriteDeadline(t) }

// SetLinger is as for TCP. After SetLinger(0), Close sends an ABORT.
func (c *sctpConn) SetLinger(seconds int) error {
	var linger unix.Linger
	if seconds >= 0 {
		linger = unix.Linger{Onoff: 1, Linger: int32(seconds)}
	}
	return c.control(func(fd int) error { return unix.SetsockoptLinger(fd, unix.SOL_SOCKET, unix.SO_LINGER, &linger) })
}

func (c *sctpConn) localIPs() (ips []netip.Addr) {
	err := c.control(func(fd int) (err error) {
		ips, err = associationIPs(fd)
		return err
	})
	if err != nil && c.local.IsValid() {
		return []netip.Addr{c.local.Addr()}
	}
	return ips
}

func (c *sctpConn) allowUnordered() {
	if !c.forTLS { // RFC 3436 section 6.2
		// If this fails, messages stay in order, which is always safe.
		_ = c.control(func(fd int) error { return setSending(fd, diameterPPID, sctp.SCTP_UNORDERED) })
	}
}

func (c *sctpConn) suitsTLS() bool { return c.forTLS }

func (c *sctpConn) startTLS() {
	c.out.mu.Lock()
	defer c.out.mu.Unlock()
	c.out.records = true
	// A socket that has failed says so at the next write.
	_ = c.control(func(fd int) error { return setSending(fd, unspecifiedPPID, 0) })
}

// slotCount is the most messages that one system call carries.
const slotCount = 32

// mmsghdr is struct mmsghdr.
type mmsghdr struct {
	unix.Msghdr
	size uint32
}

// sctpTransfer is the state of one direction of an association.
type sctpTransfer struct {
	mu sync.Mutex
	transfer

	headers [slotCount]mmsghdr
	slots   [slotCount]unix.Iovec
}

func (t *sctpTransfer) run(poll func(try func(uintptr) bool) error, buf []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	defer clear(t.slots[:]) // or an idle association would keep the buffer alive
	return t.transfer.run(poll, buf)
}

func (t *sctpTransfer) setSlot(i int, b []byte) {
	t.slots[i].Base = &b[0]
	t.slots[i].SetLen(len(b))
	t.headers[i] = mmsghdr{Msghdr: unix.Msghdr{Iov: &t.slots[i], Iovlen: 1}}
}

// call runs recvmmsg or sendmmsg on the first count slots, and returns how many it used.
func (t *sctpTransfer) call(trap, fd uintptr, count int, flags uintptr) (int, unix.Errno) {
	for {
		n, _, errno := unix.Syscall6(trap, fd, uintptr(unsafe.Pointer(&t.headers)), uintptr(count), flags, 0, 0)
		if errno == 0 {
			return int(n), 0
		} else if errno != unix.EINTR {
			return 0, errno
		}
	}
}

// statedLength reads the Message Length from the first four bytes of a message.
func statedLength(b []byte) int { return int(binary.BigEndian.Uint32(b) & 0xffffff) }
