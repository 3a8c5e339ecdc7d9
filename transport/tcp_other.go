//go:build !linux || race

package transport

import (
	"net"
	"sync/atomic"
)

// piece is the most that one call writes, since only its return shows progress.
const piece = 32 << 10

type piecewiseConn struct {
	*net.TCPConn
	pieces atomic.Uint64
}

func direct(conn *net.TCPConn) net.Conn { return &piecewiseConn{TCPConn: conn} }

func (c *piecewiseConn) Write(b []byte) (written int, err error) {
	for n := 0; written < len(b) && err == nil; written += n {
		n, err = c.TCPConn.Write(b[written:min(written+piece, len(b))])
		c.pieces.Add(1)
	}
	return written, err
}

// Progress is for [Conn.Progress].
func (c *piecewiseConn) Progress() uint64 { return c.pieces.Load() }
