package slp

// Requests and their retransmission (RFC 2608 sections 6.1 to 6.3).

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"syscall"
	"time"
)

const (
	port         = 427
	multicastTTL = 255
	datagramSize = 1400
	// datagramRoom is for an agent that has been given a greater MTU.
	datagramRoom = 9000
	maxStream    = 256 << 10 // of a reply over TCP

	maxResponders = 16
	maxRounds     = 3
)

var errSilent = errors.New("no valid reply in time")

func group() netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{239, 255, 255, 253}), port)
}

// newXID avoids 0, which is for unsolicited advertisements.
func newXID() uint16 {
	var b [2]byte
	_, _ = rand.Read(b[:]) // it cannot fail
	return max(binary.BigEndian.Uint16(b[:]), 1)
}

// firstWait is such that a request and one retransmission, which waits twice as long, take the timeout.
func (r *Resolver) firstWait() time.Duration { return r.timeout() / 3 }

// open ties a socket's life to ctx, since its deadline times the retransmissions.
func open(ctx context.Context, conn net.Conn) (done func()) {
	stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
	return func() {
		stop()
		_ = conn.Close()
	}
}

// unicast returns an agent's reply. Each request has a new socket, so that a forger must guess the port too.
func (r *Resolver) unicast(ctx context.Context, agent netip.AddrPort, q request, rounds int) (*reply, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "udp", agent.String())
	if err != nil {
		return nil, err
	}
	defer open(ctx, conn)()
	q.xid = newXID()
	buffer, failure := make([]byte, datagramRoom), errSilent
	for round := range rounds {
		if _, err := conn.Write(q.bytes()); err != nil {
			return nil, err
		}
		_ = conn.SetReadDeadline(time.Now().Add(r.firstWait() << round))
		for {
			size, err := conn.Read(buffer)
			if errors.Is(err, os.ErrDeadlineExceeded) {
				break
			} else if err != nil {
				return nil, err
			}
			// A bad reply does not end the wait, or anybody could spoil a lookup.
			switch got := r.accept(buffer[:size], q); {
			case got == nil:
			case got.code == agentBusy:
				failure = got.code
			case got.code != 0:
				return nil, got.code
			default:
				return r.whole(ctx, agent, q, got)
			}
		}
	}
	return nil, failure
}

// whole asks again over TCP for a reply that has overflowed. If that fails, the entries that did fit will do.
func (r *Resolver) whole(ctx context.Context, agent netip.AddrPort, q request, cut *reply) (*reply, error) {
	if !cut.overflow {
		return cut, nil
	}
	q.multicast, q.responders = false, nil
	got, err := r.overTCP(ctx, agent, q)
	switch {
	case err == nil:
		return got, nil
	case len(cut.entries) > 0:
		return cut, nil
	}
	return nil, fmt.Errorf("the reply overflowed, and over TCP: %w", err)
}

func (r *Resolver) overTCP(ctx context.Context, agent netip.AddrPort, q request) (*reply, error) {
	ctx, cancel := context.WithTimeout(ctx, r.timeout())
	defer cancel()
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", agent.String())
	if err != nil {
		return nil, err
	}
	defer open(ctx, conn)()
	if _, err := conn.Write(q.bytes()); err != nil {
		return nil, err
	}
	raw := make([]byte, lengthEnd)
	if _, err := io.ReadFull(conn, raw); err != nil {
		return nil, err
	}
	if length := int((&cursor{rest: raw[2:]}).number(3)); lengthEnd < length && length <= maxStream {
		raw = append(raw, make([]byte, length-lengthEnd)...)
		size, _ := io.ReadFull(conn, raw[lengthEnd:]) // the parser notices what is missing
		raw = raw[:lengthEnd+size]
	}
	switch got := r.accept(raw, q); {
	case got == nil || got.overflow:
		return nil, errSilent
	case got.code != 0:
		return nil, got.code
	default:
		return got, nil
	}
}

// converge multicasts a request until no more agents answer, or enough reports true after a round.
func (r *Resolver) converge(ctx context.Context, q request, heard func(netip.AddrPort, request, *reply), enough func() bool) error {
	conn, err := r.multicastSocket()
	if err != nil {
		return err
	}
	defer open(ctx, conn)()
	q.xid, q.multicast = newXID(), true
	buffer := make([]byte, datagramRoom)
	for round := range maxRounds {
		if _, err := conn.WriteToUDPAddrPort(q.bytes(), group()); err != nil {
			return err
		}
		_ = conn.SetReadDeadline(time.Now().Add(r.firstWait() << round))
		before := len(q.responders)
		for len(q.responders) < maxResponders {
			size, from, err := conn.ReadFromUDPAddrPort(buffer)
			if errors.Is(err, os.ErrDeadlineExceeded) {
				break
			} else if err != nil {
				return err
			}
			ip := from.Addr().Unmap()
			if slices.Contains(q.responders, ip.String()) {
				continue
			}
			if got := r.accept(buffer[:size], q); got != nil && got.code == 0 {
				q.responders = append(q.responders, ip.String())
				heard(netip.AddrPortFrom(ip, port), q, got) // whatever address it may name, only it is asked
			}
		}
		if len(q.responders) == maxResponders || round > 0 && len(q.responders) == before || enough() {
			break
		}
	}
	return nil
}

func (r *Resolver) multicastSocket() (*net.UDPConn, error) {
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: r.Interface.AsSlice()})
	if err != nil {
		return nil, err
	}
	raw, err := conn.SyscallConn()
	if err == nil {
		_ = raw.Control(func(fd uintptr) { // it fails only on a closed socket
			if err = setOption(syscall.SetsockoptInt, fd, syscall.IP_MULTICAST_TTL, multicastTTL); err == nil && r.Interface.IsValid() {
				err = setOption(syscall.SetsockoptInet4Addr, fd, syscall.IP_MULTICAST_IF, r.Interface.As4())
			}
		})
	}
	if err != nil {
		_ = conn.Close()
		return nil, err
	}
	return conn, nil
}

// setOption hides that a socket is an int on some systems, and a handle on others.
func setOption[S ~int | ~uintptr, V int | [4]byte](set func(S, int, int, V) error, fd uintptr, option int, value V) error {
	return set(S(fd), syscall.IPPROTO_IP, option, value)
}
