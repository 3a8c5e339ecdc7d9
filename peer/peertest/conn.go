package peertest

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"time"
)

// window is how many bytes may be in flight in one direction.
const window = 64 << 10

var errReset = errors.New("connection reset by peer")

// cable is what the two ends of a connection share.
type cable struct {
	mu      sync.Mutex
	changed sync.Cond
	stalled bool
	cut     bool
}

// conn is one end. Unlike a net.Pipe it has a buffer, as a socket does.
type conn struct {
	*cable
	other       *conn
	at          address
	onClose     func()
	unread      bytes.Buffer
	closed      bool
	written     uint64
	read, write deadline
}

type deadline struct {
	at    time.Time
	timer *time.Timer
}

func newPair(from, to address) (near, far *conn) {
	shared := new(cable)
	shared.changed.L = &shared.mu
	near, far = &conn{cable: shared, at: from}, &conn{cable: shared, at: to}
	near.other, far.other = far, near
	return near, far
}

func (c *cable) change(apply func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	apply()
	c.changed.Broadcast()
}

func (c *cable) stall(stalled bool) { c.change(func() { c.stalled = stalled }) }
func (c *cable) reset()             { c.change(func() { c.cut = true }) }

func (c *conn) fault(d *deadline) error {
	switch {
	case c.closed:
		return net.ErrClosed
	case c.cut:
		return errReset
	case !d.at.IsZero() && !time.Now().Before(d.at):
		return os.ErrDeadlineExceeded
	}
	return nil
}

func (c *conn) Read(b []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for {
		switch err := c.fault(&c.read); {
		case err != nil:
			return 0, err
		case c.stalled:
		case c.unread.Len() > 0:
			c.changed.Broadcast()
			return c.unread.Read(b)
		case c.other.closed:
			return 0, io.EOF
		}
		c.changed.Wait()
	}
}

func (c *conn) Write(b []byte) (written int, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for written < len(b) {
		switch err, room := c.fault(&c.write), window-c.other.unread.Len(); {
		case err != nil:
			return written, err
		case c.other.closed && !c.stalled:
			return written, errReset
		case room > 0:
			n, _ := c.other.unread.Write(b[written:min(len(b), written+room)])
			written, c.written = written+n, c.written+uint64(n)
			c.changed.Broadcast()
		default:
			c.changed.Wait()
		}
	}
	return written, nil
}

// Progress is for transport.Conn.
func (c *conn) Progress() uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.written
}

func (c *conn) Close() error {
	_ = c.SetDeadline(time.Time{})
	c.change(func() { c.closed = true })
	if c.onClose != nil {
		c.onClose()
	}
	return nil
}

func (c *conn) LocalAddr() net.Addr  { return c.at }
func (c *conn) RemoteAddr() net.Addr { return c.other.at }

func (c *conn) SetDeadline(t time.Time) error {
	return errors.Join(c.SetReadDeadline(t), c.SetWriteDeadline(t))
}

func (c *conn) SetReadDeadline(t time.Time) error  { return c.set(&c.read, t) }
func (c *conn) SetWriteDeadline(t time.Time) error { return c.set(&c.write, t) }

func (c *conn) set(d *deadline, t time.Time) error {
	c.change(func() {
		if d.timer != nil {
			d.timer.Stop()
		}
		if d.at = t; !t.IsZero() {
			d.timer = time.AfterFunc(time.Until(t), func() { c.change(func() {}) })
		}
	})
	return nil
}
