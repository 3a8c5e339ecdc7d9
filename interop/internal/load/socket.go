package load

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/diamwire/diamwire/wire"
)

// readSize is how much one read may return.
const readSize = 64 << 10

func loopback() [4]byte { return [4]byte{127, 0, 0, 1} }

// listen returns a listening socket on loopback, and its address.
func listen() (int, netip.AddrPort, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, netip.AddrPort{}, err
	}
	err = errors.Join(unix.Bind(fd, &unix.SockaddrInet4{Addr: loopback()}), unix.Listen(fd, unix.SOMAXCONN))
	name, nameErr := unix.Getsockname(fd)
	if err := errors.Join(err, nameErr); err != nil {
		unix.Close(fd)
		return 0, netip.AddrPort{}, err
	}
	return fd, netip.AddrPortFrom(netip.AddrFrom4(loopback()), uint16(name.(*unix.SockaddrInet4).Port)), nil
}

func dial(to netip.AddrPort) (int, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, err
	}
	if err := unix.Connect(fd, &unix.SockaddrInet4{Addr: to.Addr().As4(), Port: int(to.Port())}); err != nil {
		unix.Close(fd)
		return 0, err
	}
	return fd, nil
}

// socket is a non-blocking connection that is registered with an epoll instance.
type socket struct {
	fd, epoll int
	partial   []byte       // the start of a message whose end has not come
	unsent    bytes.Buffer // what the kernel had no room for
	tls       *tunnel      // nil in clear text
}

func newSocket(fd, epoll int) (socket, error) {
	s := socket{fd: fd, epoll: epoll}
	return s, errors.Join(
		unix.SetNonblock(fd, true),
		unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NODELAY, 1),
		s.watch(unix.EPOLL_CTL_ADD, unix.EPOLLIN))
}

func (s *socket) watch(op int, events uint32) error {
	return unix.EpollCtl(s.epoll, op, s.fd, &unix.EpollEvent{Events: events, Fd: int32(s.fd)})
}

// read reads once, using scratch, and passes each whole message to handle.
// Sockets share scratch, so that a thousand of them stay in the cache.
func (s *socket) read(scratch []byte, handle func(msg []byte) error) error {
	if s.tls != nil {
		return s.readTLS(scratch, handle)
	}
	return s.frame(descriptor(s.fd), scratch, handle)
}

// descriptor reads from a socket.
type descriptor int

func (fd descriptor) Read(b []byte) (int, error) {
	n, err := unix.Read(int(fd), b)
	if n == 0 {
		return 0, io.EOF
	}
	return max(n, 0), err
}

func (s *socket) frame(from io.Reader, scratch []byte, handle func(msg []byte) error) error {
	buf, kept := scratch, len(s.partial)
	if kept+readSize <= len(scratch) {
		copy(buf, s.partial)
	} else {
		s.partial = slices.Grow(s.partial, readSize)
		buf = s.partial
	}
	n, err := from.Read(buf[kept : kept+readSize])
	if err != nil {
		return err
	}
	rest := buf[:kept+n]
	for len(rest) >= wire.HeaderSize {
		size := int(uint24(rest))
		if rest[0] != 1 || size < wire.HeaderSize {
			return fmt.Errorf("broken header %x", rest[:wire.HeaderSize])
		}
		if size > len(rest) {
			break
		}
		if err := handle(rest[:size]); err != nil {
			return err
		}
		rest = rest[size:]
	}
	s.partial = append(s.partial[:0], rest...)
	return nil
}

// write never blocks: what does not fit is kept for flush.
func (s *socket) write(b []byte) error {
	if s.tls != nil && len(b) > 0 {
		if _, err := s.tls.conn.Write(b); err != nil {
			return err
		}
		b = s.tls.out.Next(s.tls.out.Len())
	}
	if len(b) == 0 || s.unsent.Len() > 0 {
		s.unsent.Write(b)
		return nil
	}
	n, err := s.writeSome(b)
	if err != nil || n == len(b) {
		return err
	}
	s.unsent.Write(b[n:])
	return s.watch(unix.EPOLL_CTL_MOD, unix.EPOLLIN|unix.EPOLLOUT)
}

func (s *socket) flush() error {
	n, err := s.writeSome(s.unsent.Bytes())
	s.unsent.Next(n)
	if err != nil || s.unsent.Len() > 0 {
		return err
	}
	return s.watch(unix.EPOLL_CTL_MOD, unix.EPOLLIN)
}

func (s *socket) writeSome(b []byte) (int, error) {
	n, err := unix.Write(s.fd, b)
	if errors.Is(err, unix.EAGAIN) {
		return 0, nil
	}
	return max(n, 0), err
}
