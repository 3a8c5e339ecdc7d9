package transport

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync/atomic"
	"syscall"
	"unsafe"

	"github.com/ishidawataru/sctp"
	"golang.org/x/sys/unix"
)

const optionDefaultSendInfo = 34 // SCTP_DEFAULT_SNDINFO, which package sctp lacks

// Payload protocol ids. RFC 6733 section 2.1.1 has one for clear text and one
// for DTLS, and none for TLS.
const (
	diameterPPID    = 46
	unspecifiedPPID = 0
)

// receiveWindow has room for a message of the default size limit. One that is
// larger than the window arrives in parts, each of which awaits a delayed SACK.
const receiveWindow = 1<<20 + 256<<10

var errNoSCTP = fmt.Errorf(`this kernel has no SCTP (%w): load it with "modprobe sctp", on the host if this is a container, or use TCP`, errors.ErrUnsupported)

// sctpAddr is one address of an SCTP endpoint.
type sctpAddr struct{ netip.AddrPort }

func (sctpAddr) Network() string { return "sctp" }

// sctpSocket is a non-blocking one-to-one socket on the runtime's poller.
type sctpSocket struct {
	file   *os.File
	raw    syscall.RawConn
	closed atomic.Bool
	forTLS bool // see Socket.TLSOverSCTP
}

// openSCTP returns a socket with its options set, which those that it accepts inherit.
func openSCTP(ipv6 bool, settings Socket) (*sctpSocket, error) {
	family := unix.AF_INET
	if ipv6 {
		family = unix.AF_INET6
	}
	fd, err := unix.Socket(family, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.IPPROTO_SCTP)
	if errors.Is(err, unix.EPROTONOSUPPORT) || errors.Is(err, unix.ESOCKTNOSUPPORT) {
		return nil, errNoSCTP
	} else if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	setBuffer(fd, unix.SO_RCVBUFFORCE, unix.SO_RCVBUF, receiveWindow)
	err = errors.Join(
		unix.SetsockoptInt(fd, sctp.SOL_SCTP, sctp.SCTP_NODELAY, 1),
		setOption(fd, sctp.SCTP_EVENTS, sctp.EventSubscribe{Association: 1}), // nothing else shows a restart
		setTimers(fd, settings.Timers),
		setSending(fd, diameterPPID, 0),
	)
	if err == nil && settings.TLSOverSCTP {
		// Each pair of streams would have a TLS connection of its own (RFC 3436 section 5).
		err = setOption(fd, sctp.SCTP_INITMSG, sctp.InitMsg{NumOstreams: 1, MaxInstreams: 1})
	}
	if err == nil && ipv6 {
		only := 0
		if settings.IPv6Only {
			only = 1
		}
		err = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, only)
	}
	if err != nil {
		_ = unix.Close(fd)
		return nil, os.NewSyscallError("setsockopt", err)
	}
	return newSCTPSocket(fd, settings.TLSOverSCTP), nil
}

// setBuffer sizes a socket's buffer, which the kernel makes twice as large. The
// forcing option passes the system's limit, but needs CAP_NET_ADMIN. Failing
// that, the buffer is as large as the limit allows.
func setBuffer(fd, forcing, plain, size int) {
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, forcing, size) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, plain, size)
	}
}

func newSCTPSocket(fd int, forTLS bool) *sctpSocket {
	file := os.NewFile(uintptr(fd), "sctp")
	raw, _ := file.SyscallConn() // fails only for a nil file
	return &sctpSocket{file: file, raw: raw, forTLS: forTLS}
}

func (s *sctpSocket) Close() error {
	if s.closed.Swap(true) {
		return net.ErrClosed
	}
	return s.file.Close()
}

// control runs f while the descriptor cannot be closed.
func (s *sctpSocket) control(f func(fd int) error) (err error) {
	if failed := s.raw.Control(func(fd uintptr) { err = f(int(fd)) }); failed != nil {
		return s.pollError(failed)
	}
	return err
}

// pollError gives the error that package net would, for one from the poller.
func (s *sctpSocket) pollError(err error) error {
	if err != nil && s.closed.Load() {
		return net.ErrClosed
	}
	return err
}

// address returns what unix.Getsockname or unix.Getpeername finds, if anything.
func (s *sctpSocket) address(get func(fd int) (unix.Sockaddr, error)) (address sctpAddr) {
	_ = s.control(func(fd int) error {
		found, err := get(fd)
		switch found := found.(type) {
		case *unix.SockaddrInet4:
			address.AddrPort = netip.AddrPortFrom(netip.AddrFrom4(found.Addr), uint16(found.Port))
		case *unix.SockaddrInet6:
			address.AddrPort = netip.AddrPortFrom(netip.AddrFrom16(found.Addr).Unmap(), uint16(found.Port))
		}
		return err
	})
	return address
}

// setOption passes a structure to the kernel, without padding between its fields.
func setOption[T any](fd, option int, value T) error {
	b, err := binary.Append(nil, binary.NativeEndian, value)
	if err != nil {
		return err
	}
	return unix.SetsockoptString(fd, sctp.SOL_SCTP, option, string(b))
}

// getOption overwrites b, in which the kernel first reads which association is meant.
func getOption(fd, option int, b []byte) error {
	size := uint32(len(b))
	_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), sctp.SOL_SCTP, uintptr(option),
		uintptr(unsafe.Pointer(&b[0])), uintptr(unsafe.Pointer(&size)), 0)
	if errno != 0 {
		return errno
	}
	return nil
}

// setSending has every later message go on stream 0 with a payload protocol id,
// whose bytes the kernel sends as they are.
func setSending(fd int, protocol byte, flags uint16) error {
	ppid := binary.NativeEndian.Uint32([]byte{0, 0, 0, protocol})
	return setOption(fd, optionDefaultSendInfo, sctp.SndInfo{Flags: flags, PPID: ppid})
}

// setAddresses binds or connects to several addresses at once. Package sctp's
// own calls for that do nothing on 386, and hide their pointers from the runtime.
func setAddresses(fd, option int, ips []netip.Addr, port uint16) error {
	list := sctp.SCTPAddr{Port: int(port)}
	for _, ip := range ips {
		list.IPAddrs = append(list.IPAddrs, net.IPAddr{IP: ip.AsSlice(), Zone: ip.Zone()})
	}
	return unix.SetsockoptString(fd, sctp.SOL_SCTP, option, string(list.ToRawSockAddrBuf()))
}

// associationIPs returns the local addresses that the peer has been told of.
func associationIPs(fd int) (ips []netip.Addr, err error) {
	// An association id of 0 would ask about the socket, which may be bound to
	// everything. A one-to-one socket takes any other for its own association.
	b := make([]byte, 16<<10)
	binary.NativeEndian.PutUint32(b, 1)
	if err := getOption(fd, sctp.SCTP_GET_LOCAL_ADDRS, b); err != nil {
		return nil, err
	}
	count, list := binary.NativeEndian.Uint32(b[4:]), b[8:]
	for range count {
		if binary.NativeEndian.Uint16(list) == unix.AF_INET {
			ips, list = append(ips, netip.AddrFrom4([4]byte(list[4:]))), list[unix.SizeofSockaddrInet4:]
		} else {
			ips, list = append(ips, netip.AddrFrom16([16]byte(list[8:])).Unmap()), list[unix.SizeofSockaddrInet6:]
		}
	}
	return ips, nil
}
