// Package testslp is an SLPv2 agent on loopback, for tests. It shares no code with the user agent.
package testslp

import (
	"encoding/binary"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
)

// Request is a SrvRqst or an AttrRqst.
type Request struct {
	Bytes                            []byte
	Network                          string // "udp", "tcp" or "multicast"
	Responders, Subject, Scopes, SPI string
}

// Parse takes a request apart.
func Parse(raw []byte, network string) Request {
	var fields [6]string
	for i, rest := 0, raw[12:]; i < len(fields); i++ {
		end := 2 + binary.BigEndian.Uint16(rest)
		fields[i], rest = string(rest[2:end]), rest[end:]
	}
	return Request{slices.Clone(raw), network, fields[1], fields[2], fields[3], fields[5]}
}

// ForAttributes tells an AttrRqst from a SrvRqst.
func (q Request) ForAttributes() bool { return q.Bytes[1] == 6 }

// Reply returns a message with the request's XID.
func (q Request) Reply(function byte, code uint16, body ...[]byte) []byte {
	m := slices.Concat([]byte{2, function, 0, 0, 0, 0, 0, 0, 0, 0}, q.Bytes[10:12], Text("en"), Short(int(code)), slices.Concat(body...))
	m[2], m[3], m[4] = byte(len(m)>>16), byte(len(m)>>8), byte(len(m))
	return m
}

// Services returns a SrvRply with these entries, or MSG_NOT_SUPPORTED for an AttrRqst.
func (q Request) Services(entries ...[]byte) [][]byte {
	if q.ForAttributes() {
		return [][]byte{q.Reply(7, 14)}
	}
	return [][]byte{q.Reply(2, 0, Short(len(entries)), slices.Concat(entries...))}
}

// Entry returns a URL entry.
func Entry(url string, lifetime int, blocks ...[]byte) []byte {
	return slices.Concat([]byte{0}, Short(lifetime), Text(url), Blocks(blocks...))
}

// Blocks puts their count before authentication blocks.
func Blocks(blocks ...[]byte) []byte {
	return append([]byte{byte(len(blocks))}, slices.Concat(blocks...)...)
}

// Short returns a 16-bit number.
func Short(n int) []byte { return binary.BigEndian.AppendUint16(nil, uint16(n)) }

// Text returns a string after its length.
func Text(s string) []byte { return append(Short(len(s)), s...) }

// Agent answers over UDP and TCP until the test ends.
type Agent struct {
	Address netip.AddrPort

	packets  net.PacketConn
	mu       sync.Mutex
	answer   func(Request) [][]byte
	requests []Request
}

// Start listens on a loopback address, whose port may be 0. answer is called for one request at a time.
func Start(tb testing.TB, address string, answer func(Request) [][]byte) *Agent {
	tb.Helper()
	for range 20 { // a free TCP port may be taken for UDP
		stream, err := net.Listen("tcp", address)
		if err != nil {
			tb.Fatal(err)
		}
		tb.Cleanup(func() { _ = stream.Close() })
		if packets, err := net.ListenPacket("udp", stream.Addr().String()); err == nil {
			tb.Cleanup(func() { _ = packets.Close() })
			a := &Agent{Address: netip.MustParseAddrPort(stream.Addr().String()), packets: packets, answer: answer}
			go a.servePackets()
			go a.serveStreams(stream)
			return a
		}
	}
	tb.Fatal("no port is free for both TCP and UDP")
	return nil
}

// Set changes how it answers.
func (a *Agent) Set(answer func(Request) [][]byte) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.answer = answer
}

// Requests returns those so far.
func (a *Agent) Requests() []Request {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.requests
}

func (a *Agent) replies(q Request) [][]byte {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.requests = append(a.requests, q)
	return a.answer(q)
}

// Hear answers a datagram, which may have come to another socket.
func (a *Agent) Hear(q Request, from net.Addr) {
	for _, raw := range a.replies(q) {
		_, _ = a.packets.WriteTo(raw, from)
	}
}

func (a *Agent) servePackets() {
	for buffer := make([]byte, 1400); ; {
		size, from, err := a.packets.ReadFrom(buffer)
		if err != nil {
			return
		}
		a.Hear(Parse(buffer[:size], "udp"), from)
	}
}

func (a *Agent) serveStreams(listener net.Listener) {
	for {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		raw := make([]byte, 1400)
		if _, err = io.ReadFull(conn, raw[:5]); err == nil {
			raw = raw[:binary.BigEndian.Uint16(raw[3:])]
			_, err = io.ReadFull(conn, raw[5:])
		}
		if err == nil {
			_, _ = conn.Write(slices.Concat(a.replies(Parse(raw, "tcp"))...))
		}
		_ = conn.Close()
	}
}
