package transport

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"time"
)

func (s System) dialTCP(ctx context.Context, to URI, from []netip.Addr) (net.Conn, error) {
	dialer := net.Dialer{Resolver: s.Resolver, KeepAlive: -1} // the watchdog does that job
	if len(from) > 0 {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(from[0], 0))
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
	return config.Listen(context.Background(), "tcp", hostPort(on.Hosts[0], on.Port))
}

func hostPort(host string, port uint16) string {
	return net.JoinHostPort(host, strconv.Itoa(int(port)))
}
