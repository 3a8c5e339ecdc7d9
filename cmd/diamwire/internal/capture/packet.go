package capture

import (
	"encoding/binary"
	"fmt"
	"net/netip"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

const (
	linkTypeExportedPDU layers.LinkType = 252
	// maxNesting bounds the labels and tunnels around one packet.
	maxNesting = 16
)

// headers are decoded into again and again, so that a packet allocates nothing.
type headers struct {
	ip4 layers.IPv4
	tcp layers.TCP
	gre layers.GRE
	gtp layers.GTPv1U
}

// A packet is what is left of a record as its headers come off.
type packet struct {
	data                []byte
	source, destination netip.Addr
	missing             int // bytes that IP states, but that were not captured
	depth               int
	// guessed is true inside a tunnel that is known only by its UDP port.
	guessed bool
}

func be16(b []byte) int { return int(binary.BigEndian.Uint16(b)) }

// skip takes a header off, or reports that it is not all there.
func (r *reader) skip(p *packet, size int) bool {
	if len(p.data) < size {
		r.damaged(p)
		return false
	}
	p.data = p.data[size:]
	return true
}

func (r *reader) damaged(p *packet) {
	if !p.guessed {
		r.count(r.now, true, "the packet's headers are cut or damaged")
	}
}

func (r *reader) link(rec record) {
	p := &packet{data: rec.data}
	switch rec.link {
	case layers.LinkTypeEthernet:
		r.framed(p, 14, 12)
	case layers.LinkTypeLinuxSLL:
		r.framed(p, 16, 14)
	case layers.LinkTypeLinuxSLL2:
		r.framed(p, 20, 0)
	case layers.LinkTypeNull, layers.LinkTypeLoop: // the family's number depends on the system
		if r.skip(p, 4) {
			r.ip(p)
		}
	case layers.LinkTypeRaw, layers.LinkTypeIPv4, layers.LinkTypeIPv6, 12, 14: // the last two are BSD's numbers for raw IP
		r.ip(p)
	case linkTypeExportedPDU:
		r.exported(rec)
	default:
		r.count(r.now, true, fmt.Sprintf("link type %d cannot be read; capture on Ethernet, or on Linux with -i any", rec.link))
	}
}

// framed takes off a header that has an EtherType in it.
func (r *reader) framed(p *packet, size, typeAt int) {
	if header := p.data; r.skip(p, size) {
		r.network(p, layers.EthernetType(be16(header[typeAt:])))
	}
}

func (r *reader) network(p *packet, kind layers.EthernetType) {
	if p.depth++; p.depth > maxNesting {
		r.damaged(p)
		return
	}
	switch header := p.data; kind {
	case layers.EthernetTypeIPv4, layers.EthernetTypeIPv6:
		r.ip(p)
	case layers.EthernetTypeDot1Q, layers.EthernetTypeQinQ, 0x9100:
		r.framed(p, 4, 2)
	case layers.EthernetTypeTransparentEthernetBridging:
		r.framed(p, 14, 12)
	case layers.EthernetTypeERSPAN:
		if r.skip(p, 8) {
			r.framed(p, 14, 12)
		}
	case layers.EthernetTypeMPLSUnicast:
		switch {
		case !r.skip(p, 4):
		case header[2]&1 == 0: // more labels follow
			r.network(p, kind)
		case len(p.data) > 0 && p.data[0]>>4 == 0: // a pseudowire's control word
			if p.guessed = true; r.skip(p, 4) {
				r.framed(p, 14, 12)
			}
		default:
			r.ip(p)
		}
	}
}

func (r *reader) ip(p *packet) {
	switch {
	case len(p.data) >= 20 && p.data[0]>>4 == 4:
		r.ip4(p)
	case len(p.data) >= 40 && p.data[0]>>4 == 6:
		r.ip6(p)
	default:
		r.damaged(p)
	}
}

func (r *reader) ip4(p *packet) {
	ip := &r.headers.ip4
	if ip.DecodeFromBytes(p.data, gopacket.NilDecodeFeedback) != nil {
		r.damaged(p)
		return
	}
	p.source, p.destination = netip.AddrFrom4([4]byte(ip.SrcIP)), netip.AddrFrom4([4]byte(ip.DstIP))
	p.data, p.missing = ip.Payload, max(int(ip.Length)-len(p.data), 0)
	more := ip.Flags&layers.IPv4MoreFragments != 0
	if r.defragment(p, ip.Protocol, uint32(ip.Id), 8*int(ip.FragOffset), more) {
		r.transport(p, ip.Protocol)
	}
}

func (r *reader) ip6(p *packet) {
	length, next := be16(p.data[4:]), layers.IPProtocol(p.data[6])
	p.source, p.destination = netip.AddrFrom16([16]byte(p.data[8:])), netip.AddrFrom16([16]byte(p.data[24:]))
	p.data, p.missing = p.data[40:], 0
	if length != 0 { // segmentation offload may leave it out
		p.data, p.missing = p.data[:min(length, len(p.data))], max(length-len(p.data), 0)
	}
	r.transport(p, next)
}

func (r *reader) transport(p *packet, protocol layers.IPProtocol) {
	if p.depth++; p.depth > maxNesting {
		r.damaged(p)
		return
	}
	switch header := p.data; protocol {
	case layers.IPProtocolTCP:
		r.tcp(p)
	case layers.IPProtocolSCTP:
		r.sctp(p)
	case layers.IPProtocolUDP:
		if p.guessed = true; r.skip(p, 8) {
			r.tunnel(p, be16(header), be16(header[2:]))
		}
	case layers.IPProtocolIPv4, layers.IPProtocolIPv6:
		r.ip(p)
	case layers.IPProtocolGRE:
		r.gre(p)
	case layers.IPProtocolESP:
		r.count(r.now, false, "IPsec hides what this packet holds")
	case layers.IPProtocolIPv6HopByHop, layers.IPProtocolIPv6Routing, layers.IPProtocolIPv6Destination:
		if r.skip(p, 8) && r.skip(p, 8*int(header[1])) {
			r.transport(p, layers.IPProtocol(header[0]))
		}
	case layers.IPProtocolAH:
		if r.skip(p, 8) && r.skip(p, 4*int(header[1])) {
			r.transport(p, layers.IPProtocol(header[0]))
		}
	case layers.IPProtocolIPv6Fragment:
		if !r.skip(p, 8) {
			return
		}
		next := layers.IPProtocol(header[0])
		if r.defragment(p, next, binary.BigEndian.Uint32(header[4:]), be16(header[2:])&^7, header[3]&1 != 0) {
			r.transport(p, next)
		}
	}
}

func (r *reader) gre(p *packet) {
	gre := &r.headers.gre
	if gre.DecodeFromBytes(p.data, gopacket.NilDecodeFeedback) != nil {
		r.damaged(p)
		return
	}
	const erspan3 = 0x22eb
	switch p.data = gre.Payload; {
	case gre.Protocol == layers.EthernetTypeERSPAN && !gre.SeqPresent: // type I has no header
		r.framed(p, 14, 12)
	case gre.Protocol == erspan3:
		if header := p.data; r.skip(p, 12) && r.skip(p, 8*int(header[11]&1)) {
			r.framed(p, 14, 12)
		}
	default:
		r.network(p, gre.Protocol)
	}
}

// tunnel opens what mirror ports, overlay networks and mobile cores put in UDP.
func (r *reader) tunnel(p *packet, source, destination int) {
	const vxlan, linuxVXLAN, geneve, gtpUser, sctp = 4789, 8472, 6081, 2152, 9899
	switch header := p.data; {
	case destination == vxlan, destination == linuxVXLAN:
		if r.skip(p, 8) {
			r.framed(p, 14, 12)
		}
	case destination == geneve:
		if r.skip(p, 8) && r.skip(p, 4*int(header[0]&0x3f)) {
			r.network(p, layers.EthernetType(be16(header[2:])))
		}
	case destination == gtpUser:
		gtp := &r.headers.gtp
		*gtp = layers.GTPv1U{}
		if gtp.DecodeFromBytes(p.data, gopacket.NilDecodeFeedback) == nil && gtp.MessageType == 0xff {
			p.data = gtp.Payload
			r.ip(p)
		}
	case source == sctp, destination == sctp:
		r.sctp(p)
	}
}

func (p *packet) path(transport string, source, destination int) Path {
	return Path{transport, netip.AddrPortFrom(p.source, uint16(source)), netip.AddrPortFrom(p.destination, uint16(destination))}
}
