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
	if len(ips) > 0 { // one path is enough, and the peer will tell us of the others
		var conn *sctpConn
		if conn, err = associate(ctx, ips, to.Port, from); err == nil {
			return conn, nil
		}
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

func associate(ctx context.Context, to []netip.Addr, port uint16, from []netip.Addr) (*sctpConn, error) {
	socket, err := openSCTP(slices.ContainsFunc(to, isIPv6) || slices.ContainsFunc(from, isIPv6))
	if errors.Is(err, unix.EAFNOSUPPORT) && slices.ContainsFunc(to, netip.Addr.Is4) { // a kernel without IPv6
		to = slices.DeleteFunc(to, isIPv6)
		socket, err = openSCTP(false)
	}
	if err != nil {
		return nil, err
	}
	err = socket.control(func(fd int) error {
		if len(from) > 0 {
			if err := setAddresses(fd, sctp.SCTP_SOCKOPT_BINDX_ADD, from, 0); err != nil {
				return fmt.Errorf("bind to %v: %w", from, err)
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
	socket, err := openSCTP(slices.ContainsFunc(ips, isIPv6))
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
		return os.NewSyscallError("listen", unix.Listen(fd, unix.SOMAXCONN))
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
	socket := newSCTPSocket(accepted)
	return newSCTPConn(socket, socket.address(unix.Getpeername)), nil
}
