package transport

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"syscall"
	"time"
)

func (s System) dialTCP(ctx context.Context, to URI, from []netip.Addr) (net.Conn, error) {
	dialer := net.Dialer{Resolver: s.Resolver, KeepAlive: -1} // the watchdog does that job
	port := to.Socket.FromPort
	if len(from) > 0 {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(from[0], port))
	} else if port != 0 {
		dialer.LocalAddr = &net.TCPAddr{Port: int(port)}
	}
	if port != 0 {
		dialer.Control = func(_, _ string, socket syscall.RawConn) error { return share(socket) }
	}
	var failures []error
	for i, host := range to.Hosts {
		// A silent host must not use up the time of those after it.
		if deadline, ok := ctx.Deadline(); ok {
			dialer.Timeout = time.Until(deadline) / time.Duration(len(to.Hosts)-i)
		}
		conn, err := dialer.DialContext(ctx, "tcp", hostPort(host, to.Port))
		if err == nil {
			return conn, nil
		}
		failures = append(failures, err)
	}
	return nil, errors.Join(failures...)
}

func (System) listenTCP(on URI) (net.Listener, error) {
	if len(on.Hosts) > 1 {
		return nil, fmt.Errorf("listen on %v: only SCTP can listen on several hosts at once; give each its own address", on)
	}
	config := net.ListenConfig{KeepAlive: -1}
	config.SetMultipathTCP(false) // its sockets lack TCP_NOTSENT_LOWAT on older kernels
	network := "tcp"              // for which Go makes either wildcard take both families
	if ip, _ := netip.ParseAddr(on.Hosts[0]); isIPv4Wildcard(ip) {
		network = "tcp4"
	} else if ip.IsUnspecified() && on.Socket.IPv6Only {
		network = "tcp6"
	}
	listener, err := config.Listen(context.Background(), network, hostPort(on.Hosts[0], on.Port))
	if tcp, ok := listener.(*net.TCPListener); ok {
		if socket, err := tcp.SyscallConn(); err == nil {
			_ = share(socket) // failing that, a dial from this port says that it is in use
		}
	}
	return listener, err
}

func share(socket syscall.RawConn) (err error) {
	failed := socket.Control(func(fd uintptr) { err = sharePort(fd) })
	return errors.Join(failed, err)
}

func hostPort(host string, port uint16) string {
	return net.JoinHostPort(host, strconv.Itoa(int(port)))
}
