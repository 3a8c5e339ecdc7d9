package trace

import (
	"cmp"
	"encoding/binary"
	"net/netip"

	"github.com/gopacket/gopacket/layers"
)

// Wireshark's exported PDUs: some tags, and then a message for the dissector that they name.
const (
	linkTypeExportedPDU layers.LinkType = 252

	tagEnd             = 0
	tagProtocol        = 12
	tagSource4         = 20
	tagSource6         = 22 // each destination's is its source's plus one
	tagPortType        = 24
	tagSourcePort      = 25
	tagDestinationPort = 26

	portTypeSCTP, portTypeTCP = 1, 2

	// maxRecord is the most that Wireshark reads, tags and all.
	maxRecord = 256 << 10
)

func appendTags(b []byte, r *record) []byte {
	from, to := cmp.Or(r.Remote.Addr(), netip.IPv4Unspecified()), cmp.Or(r.Local.Addr(), netip.IPv4Unspecified())
	fromPort, toPort := r.Remote.Port(), r.Local.Port()
	if r.Sent {
		from, to, fromPort, toPort = to, from, toPort, fromPort
	}
	b = append(appendTag(b, tagProtocol, len("diameter")), "diameter"...)
	tag, skip := uint16(tagSource6), 0
	if from.Is4() && to.Is4() {
		tag, skip = tagSource4, 12
	}
	source, destination := from.As16(), to.As16()
	b = append(appendTag(b, tag, 16-skip), source[skip:]...)
	b = append(appendTag(b, tag+1, 16-skip), destination[skip:]...)
	portType := uint32(portTypeTCP)
	if r.SCTP {
		portType = portTypeSCTP
	}
	b = binary.BigEndian.AppendUint32(appendTag(b, tagPortType, 4), portType)
	b = binary.BigEndian.AppendUint32(appendTag(b, tagSourcePort, 4), uint32(fromPort))
	b = binary.BigEndian.AppendUint32(appendTag(b, tagDestinationPort, 4), uint32(toPort))
	return appendTag(b, tagEnd, 0)
}

func appendTag(b []byte, tag uint16, size int) []byte {
	return binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(b, tag), uint16(size))
}
