package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"time"

	"github.com/ishidawataru/sctp"
	"golang.org/x/sys/unix"
)

func (s System) dialSCTP(ctx context.Context, to URI, from []netip.Addr) (net.Conn, error) {
	ips, err := s.resolve(ctx, to.Hosts)
	// One path is enough, and the peer will tell us of the others. The kernel passes
	// over a silent address by itself, but gives up at one that refuses.
	for ; len(ips) > 0; ips = ips[1:] {
		conn, failure := associate(ctx, ips, to, from)
		if failure == nil {
			return conn, nil
		}
		if call, ok := errors.AsType[*os.SyscallError](failure); !ok || call.Syscall != "connect" {
			err = errors.Join(err, failure)
			break
		}
		err = errors.Join(err, fmt.Errorf("%v: %w", ips[0], failure))
	}
	return nil, fmt.Errorf("dial %v: %w", to, err)
}

// resolve returns the addresses of those hosts that have any, and the errors of the rest.
func (s System) resolve(ctx context.Context, hosts []string) (ips []netip.Addr, failures error) {
	for _, host := range hosts {
		ip, err := netip.ParseAddr(host)
		found := []netip.Addr{ip}
		if err != nil {
			found, err = s.Resolver.LookupNetIP(ctx, "ip", host)
			failures = errors.Join(failures, err)
		}
		for _, ip := range found {
			if ip = ip.Unmap(); !slices.Contains(ips, ip) {
				ips = append(ips, ip)
			}
		}
	}
	return ips, failures
}

func isIPv6(ip netip.Addr) bool { return ip.Unmap().Is6() }

func associate(ctx context.Context, to []netip.Addr, uri URI, from []netip.Addr) (*sctpConn, error) {
	port, fromPort := uri.Port, uri.Socket.FromPort
	socket, err := openSCTP(slices.ContainsFunc(to, isIPv6) || slices.ContainsFunc(from, isIPv6), uri.Socket)
	if errors.Is(err, unix.EAFNOSUPPORT) && slices.ContainsFunc(to, netip.Addr.Is4) { // a kernel without IPv6
		to = slices.DeleteFunc(slices.Clone(to), isIPv6)
		socket, err = openSCTP(false, uri.Socket)
	}
	if err != nil {
		return nil, err
	}
	if uri.Socket.TLSOverSCTP && len(from) == 0 {
		// On one stream freeDiameter reads the kernel's news of a second path as
		// TLS, and drops the link. So only those who ask for several get them.
		from = sourceFor(to, port)
	}
	if fromPort != 0 && len(from) == 0 {
		from = []netip.Addr{socket.address(unix.Getsockname).Addr()} // its family's wildcard
	}
	err = socket.control(func(fd int) error {
		if fromPort != 0 {
			if err := sharePort(uintptr(fd)); err != nil {
				return err
			}
		}
		if len(from) > 0 {
			if err := setAddresses(fd, sctp.SCTP_SOCKOPT_BINDX_ADD, from, fromPort); err != nil {
				return fmt.Errorf("bind to %v, port %d: %w", from, fromPort, err)
			}
		}
		return os.NewSyscallError("connect", setAddresses(fd, sctp.SCTP_SOCKOPT_CONNECTX, to, port))
	})
	if errors.Is(err, unix.EINPROGRESS) {
		err = socket.awaitConnect(ctx)
	}
	if err != nil {
		_ = socket.Close()
		return nil, err
	}
	// getpeername would give the last address, and the first is the primary.
	return newSCTPConn(socket, sctpAddr{netip.AddrPortFrom(to[0], port)}), nil
}

// sourceFor returns the local address that leads to the first of these with a route, if any has.
func sourceFor(to []netip.Addr, port uint16) []netip.Addr {
	for _, ip := range to {
		if probe, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(ip, port))); err == nil {
			_ = probe.Close() // it has sent nothing
			return []netip.Addr{probe.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap()}
		}
	}
	return nil
}

func (s *sctpSocket) awaitConnect(ctx context.Context) error {
	stop := context.AfterFunc(ctx, func() { _ = s.file.SetWriteDeadline(time.Unix(1, 0)) })
	err := s.raw.Write(func(fd uintptr) bool {
		// The poller may wake early, and getpeername succeeds even then.
		for {
			ready, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN | unix.POLLOUT}}, 0)
			if !errors.Is(err, unix.EINTR) {
				return ready > 0
			}
		}
	})
	if !stop() {
		return ctx.Err()
	}
	return cmp.Or(err, s.control(func(fd int) error {
		errno, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_ERROR)
		if errno != 0 {
			err = unix.Errno(errno)
		}
		return os.NewSyscallError("connect", err)
	}))
}

type sctpListener struct {
	*sctpSocket
	local sctpAddr
}

func (s System) listenSCTP(on URI) (_ net.Listener, err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("listen on %v: %w", on, err)
		}
	}()
	ips, err := s.resolve(context.Background(), on.Hosts)
	if err != nil {
		return nil, err
	}
	if slices.ContainsFunc(ips, isIPv4Wildcard) && slices.Contains(ips, netip.IPv6Unspecified()) {
		ips = []netip.Addr{netip.IPv6Unspecified()} // a socket takes one wildcard, and this one covers both
	}
	socket, err := openSCTP(slices.ContainsFunc(ips, isIPv6), on.Socket)
	if err != nil {
		return nil, err
	}
	err = socket.control(func(fd int) error {
		// A restarted node must not wait for its old associations to end.
		if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1); err != nil {
			return os.NewSyscallError("setsockopt", err)
		}
		if err := setAddresses(fd, sctp.SCTP_SOCKOPT_BINDX_ADD, ips, on.Port); err != nil {
			return os.NewSyscallError("bind", err)
		}
		if err := unix.Listen(fd, unix.SOMAXCONN); err != nil {
			return os.NewSyscallError("listen", err)
		}
		_ = sharePort(uintptr(fd)) // failing that, a dial from this port says that it is in use
		return nil
	})
	if err != nil {
		_ = socket.Close()
		return nil, err
	}
	return &sctpListener{socket, socket.address(unix.Getsockname)}, nil
}

func (l *sctpListener) Addr() net.Addr { return l.local }

func (l *sctpListener) Accept() (net.Conn, error) {
	var (
		accepted int
		failed   error
	)
	err := l.raw.Read(func(fd uintptr) bool {
		for {
			accepted, _, failed = unix.Accept4(int(fd), unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC)
			if !errors.Is(failed, unix.EINTR) && !errors.Is(failed, unix.ECONNABORTED) {
				return !errors.Is(failed, unix.EAGAIN)
			}
		}
	})
	if err = cmp.Or(l.pollError(err), failed); err != nil {
		return nil, &net.OpError{Op: "accept", Net: "sctp", Addr: l.local, Err: err}
	}
	socket := newSCTPSocket(accepted, l.forTLS)
	return newSCTPConn(socket, socket.address(unix.Getpeername)), nil
}
