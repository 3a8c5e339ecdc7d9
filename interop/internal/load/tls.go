package load

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"net"

	"golang.org/x/sys/unix"
)

// tunnel runs crypto/tls between two buffers, so that a socket still makes one
// system call for each batch and never blocks. It is the connection under conn.
type tunnel struct {
	net.Conn // nil: crypto/tls needs only Read and Write here
	conn     *tls.Conn
	in, out  bytes.Buffer // cipher text
	greeting *socket      // set during the handshake, which does block
}

// secure shakes hands as side, which is [tls.Client] or [tls.Server].
func (s *socket) secure(side func(net.Conn, *tls.Config) *tls.Conn, config *tls.Config) error {
	t := &tunnel{greeting: s}
	t.conn = side(t, config)
	if err := t.conn.Handshake(); err != nil {
		return fmt.Errorf("TLS handshake: %w", err)
	}
	s.tls, t.greeting = t, nil
	return nil
}

func (t *tunnel) Write(b []byte) (int, error) {
	if t.greeting != nil {
		return len(b), t.greeting.write(b)
	}
	return t.out.Write(b)
}

// Read runs dry with EAGAIN, which crypto/tls takes as temporary.
func (t *tunnel) Read(b []byte) (int, error) {
	if t.greeting != nil {
		return readByte(t.greeting.fd, b)
	}
	if t.in.Len() == 0 {
		return 0, unix.EAGAIN
	}
	return t.in.Read(b)
}

// readByte waits for one byte. Reading more could take what follows the
// handshake, and epoll would then never report it.
func readByte(fd int, b []byte) (int, error) {
	for {
		ready, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, int(patience.Milliseconds()))
		switch {
		case errors.Is(err, unix.EINTR):
		case err != nil:
			return 0, err
		case ready == 0:
			return 0, fmt.Errorf("nothing came in %v", patience)
		default:
			return descriptor(fd).Read(b[:1])
		}
	}
}

// readTLS reads once, and frames every whole record.
func (s *socket) readTLS(scratch []byte, handle func(msg []byte) error) error {
	n, err := descriptor(s.fd).Read(scratch[:readSize])
	s.tls.in.Write(scratch[:n])
	for err == nil {
		err = s.frame(s.tls.conn, scratch, handle)
	}
	if errors.Is(err, unix.EAGAIN) {
		return nil
	}
	return err
}
