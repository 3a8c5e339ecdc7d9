//go:build !linux || race

package transport

import "net"

func direct(conn *net.TCPConn) net.Conn { return conn }
