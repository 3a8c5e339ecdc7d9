//go:build !race

package transport

import (
	"io"
	"net"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// directConn reads and writes a TCP socket without telling the scheduler. The
// socket never blocks, so there is nothing to hand the thread over for, and
// the runtime's monitor thread is not woken for each message. Waiting is still
// left to the poller. The race detector needs the ordinary calls.
type directConn struct {
	*net.TCPConn
	raw         syscall.RawConn
	read, write transfer
}

func direct(conn *net.TCPConn) net.Conn {
	raw, err := conn.SyscallConn()
	if err != nil {
		return conn
	}
	c := &directConn{TCPConn: conn, raw: raw}
	c.read.try, c.write.try = c.receive, c.send
	return c
}

func (c *directConn) Read(b []byte) (int, error)  { return c.read.run(c.raw.Read, b) }
func (c *directConn) Write(b []byte) (int, error) { return c.write.run(c.raw.Write, b) }

// Progress is for [Conn.Progress].
func (c *directConn) Progress() uint64 { return c.write.moved.Load() }

func (c *directConn) receive(fd uintptr) bool {
	t := &c.read
	switch n, errno := rawCall(unix.SYS_RECVFROM, fd, t.buf, 0); {
	case errno == unix.EAGAIN:
		return false
	case errno != 0:
		t.err = os.NewSyscallError("recvfrom", errno)
	case n == 0:
		t.err = io.EOF
	default:
		t.done = n
	}
	return true
}

func (c *directConn) send(fd uintptr) bool {
	for t := &c.write; t.done < len(t.buf) && t.err == nil; {
		switch n, errno := rawCall(unix.SYS_SENDTO, fd, t.buf[t.done:], unix.MSG_NOSIGNAL); errno {
		case 0:
			t.done += n
		case unix.EAGAIN:
			return t.mustWait()
		default:
			t.err = os.NewSyscallError("sendto", errno)
		}
	}
	return true
}

func rawCall(trap, fd uintptr, b []byte, flags uintptr) (int, syscall.Errno) {
	for {
		n, _, errno := unix.RawSyscall6(trap, fd, uintptr(unsafe.Pointer(&b[0])), uintptr(len(b)), flags, 0, 0)
		if errno != unix.EINTR {
			return int(n), errno
		}
	}
}
