package capture

import (
	"bytes"
	"net/netip"
)

// The tags of Wireshark's exported PDUs, in which a node writes its traces.
const (
	tagEnd             = 0
	tagProtocol        = 12
	tagSource4         = 20
	tagDestination4    = 21
	tagSource6         = 22
	tagDestination6    = 23
	tagPortType        = 24
	tagSourcePort      = 25
	tagDestinationPort = 26
)

// exported reads a record that is some tags and then a message.
func (r *reader) exported(rec record) {
	var (
		p                   = &packet{data: rec.data}
		protocol            []byte
		transport           string
		source, destination int
	)
	for tag := -1; tag != tagEnd; {
		header := p.data
		if !r.skip(p, 4) || !r.skip(p, be16(header[2:])) {
			return
		}
		value, number := header[4:4+be16(header[2:])], 0
		if len(value) == 4 {
			number = be16(value[2:])
		}
		switch tag = be16(header); tag {
		case tagProtocol:
			protocol = bytes.TrimRight(value, "\x00")
		case tagSource4, tagSource6:
			p.source, _ = netip.AddrFromSlice(value)
		case tagDestination4, tagDestination6:
			p.destination, _ = netip.AddrFromSlice(value)
		case tagSourcePort:
			source = number
		case tagDestinationPort:
			destination = number
		case tagPortType:
			if names := [...]string{1: "sctp", 2: "tcp"}; number < len(names) {
				transport = names[number]
			}
		}
	}
	if string(protocol) != "diameter" {
		r.count(r.now, false, "this exported PDU is not marked as Diameter")
		return
	}
	c, path := conversation{reader: r, diameter: true}, p.path(transport, source, destination)
	if rec.cut {
		c.report(r.now, path, true, "the record was cut, after %d bytes of its message", len(p.data))
	}
	c.whole(p.data, r.now, path)
}
