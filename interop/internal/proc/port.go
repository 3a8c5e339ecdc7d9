package proc

import (
	"net"
	"net/netip"
)

// FreeAddr returns a loopback address whose TCP port was free a moment ago,
// for a program that must be told where to listen.
func FreeAddr() (netip.AddrPort, error) {
	l, err := net.Listen("tcp4", "127.0.0.1:0")
	if err != nil {
		return netip.AddrPort{}, err
	}
	defer l.Close()
	return netip.ParseAddrPort(l.Addr().String())
}
