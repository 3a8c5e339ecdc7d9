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
	read, write oneWay
}

// oneWay is one direction's call, bound once so that it does not allocate.
type oneWay struct {
	buf  []byte
	done int
	err  syscall.Errno
	try  func(fd uintptr) (finished bool)
}

func direct(conn *net.TCPConn) net.Conn {
	raw, err := conn.SyscallConn()
	if err != nil {
		return conn
	}
	c := &directConn{TCPConn: conn, raw: raw}
	c.read.try, c.write.try = c.read.receive, c.write.send
	return c
}

func (t *oneWay) call(trap, fd, flags uintptr) (n int, errno syscall.Errno) {
	rest := t.buf[t.done:]
	for {
		r, _, errno := unix.RawSyscall6(trap, fd, uintptr(unsafe.Pointer(&rest[0])), uintptr(len(rest)), flags, 0, 0)
		if errno != unix.EINTR {
			return int(r), errno
		}
	}
}

func (t *oneWay) receive(fd uintptr) bool {
	n, errno := t.call(unix.SYS_RECVFROM, fd, 0)
	if t.err = errno; errno == 0 {
		t.done = n
	}
	return errno != unix.EAGAIN
}

func (t *oneWay) send(fd uintptr) bool {
	for t.done < len(t.buf) {
		n, errno := t.call(unix.SYS_SENDTO, fd, unix.MSG_NOSIGNAL)
		if t.err = errno; errno != 0 {
			return errno != unix.EAGAIN
		}
		t.done += n
	}
	return true
}

func (t *oneWay) run(b []byte, poll func(func(uintptr) bool) error, name string) (int, error) {
	if len(b) == 0 {
		return 0, nil
	}
	t.buf, t.done, t.err = b, 0, 0
	err := poll(t.try)
	if t.buf = nil; err == nil && t.err != 0 {
		err = os.NewSyscallError(name, t.err)
	}
	return t.done, err
}

func (c *directConn) Read(b []byte) (int, error) {
	n, err := c.read.run(b, c.raw.Read, "recvfrom")
	if n == 0 && err == nil && len(b) > 0 {
		err = io.EOF
	}
	return n, err
}

func (c *directConn) Write(b []byte) (int, error) { return c.write.run(b, c.raw.Write, "sendto") }
