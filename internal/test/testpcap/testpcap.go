// Package testpcap makes packets and capture files for tests, without the
// library that reads them.
package testpcap

import (
	"bytes"
	"encoding/binary"
	"io"
	"net/netip"
	"slices"
	"time"

	"github.com/diamwire/diamwire/internal/test/fixture"
)

// Start is the time of a file's first packet. The others follow a millisecond apart.
var Start = time.Date(2030, 1, 31, 12, 0, 0, 0, time.UTC)

// Flags of TCP, and of an SCTP DATA chunk.
const (
	FIN, SYN, RST, ACK = 1, 2, 4, 16
	Ends, Begins       = 1, 2
)

// Words returns numbers in network order.
func Words(words ...uint32) (b []byte) {
	for _, w := range words {
		b = binary.BigEndian.AppendUint32(b, w)
	}
	return b
}

func pad(b []byte) []byte { return append(b, make([]byte, -len(b)&3)...) }

// Request is a CCR with these ids and a Session-Id, of a size that is a multiple of 4.
func Request(id uint32, size int) []byte {
	return append(Words(1<<24|uint32(size), 0xc0<<24|272, 4, id, id, 263, 0x40<<24|uint32(size-20)), bytes.Repeat([]byte{'a' + byte(id%26)}, size-28)...)
}

// Answer is [Request] without the R bit.
func Answer(id uint32, size int) []byte {
	m := Request(id, size)
	m[4] = 0x40
	return m
}

// A Path is one direction between two ends.
type Path struct{ From, To netip.AddrPort }

// Between parses two ends.
func Between(from, to string) Path {
	return Path{netip.MustParseAddrPort(from), netip.MustParseAddrPort(to)}
}

// Back is the other direction.
func (p Path) Back() Path { return Path{p.To, p.From} }

// IP returns a packet of the path's family.
func (p Path) IP(protocol byte, payload []byte) []byte {
	header := Words(0x45<<24|uint32(20+len(payload)), 0, 64<<24|uint32(protocol)<<16)
	if p.From.Addr().Is6() {
		header = Words(6<<28, uint32(len(payload))<<16|uint32(protocol)<<8|64)
	}
	return slices.Concat(header, p.From.Addr().AsSlice(), p.To.Addr().AsSlice(), payload)
}

// Fragments splits a packet from [Path.IP], at a size that is a multiple of 8.
func (p Path) Fragments(packet []byte, size int) (all [][]byte) {
	protocol, payload := packet[9], packet[20:]
	if p.From.Addr().Is6() {
		protocol, payload = packet[6], packet[40:]
	}
	for at := 0; at < len(payload); at += size {
		part, more := payload[at:min(at+size, len(payload))], uint32(0)
		if at+size < len(payload) {
			more = 1
		}
		if p.From.Addr().Is6() {
			all = append(all, p.IP(44, append(Words(uint32(protocol)<<24|uint32(at)|more, 7), part...)))
		} else {
			all = append(all, slices.Replace(p.IP(protocol, part), 4, 8, Words(7<<16|more<<13|uint32(at/8))...))
		}
	}
	return all
}

func (p Path) ports() uint32 { return uint32(p.From.Port())<<16 | uint32(p.To.Port()) }

// TCP returns a segment in its IP packet.
func (p Path) TCP(flags, sequence, ack uint32, data []byte) []byte {
	return p.IP(6, append(Words(p.ports(), sequence, ack, 5<<28|flags<<16|0xffff, 0), data...))
}

// SCTP returns a bundle of chunks in its IP packet.
func (p Path) SCTP(tag uint32, chunks ...[]byte) []byte {
	return p.IP(132, append(Words(p.ports(), tag, 0), slices.Concat(chunks...)...))
}

// Data returns a DATA chunk.
func Data(flags, tsn, protocol uint32, data []byte) []byte {
	return pad(append(Words(flags<<16|uint32(16+len(data)), tsn, 0, protocol), data...))
}

// Pcap returns a file. A packet that is longer than snap is cut, unless snap is 0.
func Pcap(link uint32, snap int, packets ...[]byte) []byte {
	file := Words(0xa1b2c3d4, 2<<16|4, 0, 0, 65535, link)
	for i, p := range packets {
		file = appendRecord(file, i, snap, p)
	}
	return file
}

func appendRecord(file []byte, i, snap int, packet []byte) []byte {
	kept := packet
	if snap > 0 {
		kept = packet[:min(snap, len(packet))]
	}
	return append(append(file, Words(uint32(Start.Unix())+uint32(i/1000), uint32(i%1000*1000), uint32(len(kept)), uint32(len(packet)))...), kept...)
}

// Block returns a block of pcapng.
func Block(kind uint32, body []byte) []byte {
	body = pad(slices.Clone(body))
	return slices.Concat(Words(kind, uint32(12+len(body))), body, Words(uint32(12+len(body))))
}

// Pcapng returns a section with one interface.
func Pcapng(link uint32, packets ...[]byte) []byte {
	file := append(Block(0x0a0d0d0a, Words(0x1a2b3c4d, 1<<16, 1<<32-1, 1<<32-1)), Block(1, Words(link<<16, 0))...)
	for i, p := range packets {
		at := Start.UnixMicro() + 1000*int64(i)
		file = append(file, Block(6, append(Words(0, uint32(at>>32), uint32(at), uint32(len(p)), uint32(len(p))), p...))...)
	}
	return file
}

// Generate writes a pcap of raw IP with the packets that next gives, until it gives none.
func Generate(to io.Writer, next func() [][]byte) error {
	file := Pcap(101, 0)
	for count := 0; ; {
		packets := next()
		for _, p := range packets {
			file, count = appendRecord(file, count, 0, p), count+1
		}
		if len(file) > 64<<10 || len(packets) == 0 {
			if _, err := to.Write(file); err != nil || len(packets) == 0 {
				return err
			}
			file = file[:0]
		}
	}
}

// Exchanges is for [Generate]: so many of the benchmark's CCR over TCP, each echoed as its answer.
func Exchanges(count int) func() [][]byte {
	path, m, sent := Between("192.0.2.1:40000", "192.0.2.2:3868"), fixture.CCR(), 0
	return func() [][]byte {
		if sent++; sent > count {
			return nil
		}
		copy(m[12:], Words(uint32(sent), uint32(sent)))
		end := uint32(sent * len(m))
		start := end - uint32(len(m))
		m[4] = 0xc0
		request := path.TCP(ACK, start, start, m)
		m[4] = 0x40
		return [][]byte{request, path.Back().TCP(ACK, start, end, m)}
	}
}
