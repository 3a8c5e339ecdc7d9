package capture

import (
	"net/netip"
	"slices"
	"time"

	"github.com/gopacket/gopacket/layers"
)

const (
	maxDatagrams    = 128
	maxDatagramSize = 128 << 10 // as held, with repeated fragments
	// datagramLife keeps a stale fragment from joining a later datagram with its id.
	datagramLife = 30 * time.Second
)

type datagramKey struct {
	source, destination netip.Addr
	protocol            layers.IPProtocol
	id                  uint32
}

// A datagram is an IP packet of which some fragments have come.
type datagram struct {
	datagramKey
	pieces
	first  Stamp
	length int64 // 0 until the last fragment has come
}

// datagrams are oldest first.
type datagrams []*datagram

// defragment reports whether p is a whole datagram, or has just become one.
func (r *reader) defragment(p *packet, protocol layers.IPProtocol, id uint32, offset int, more bool) bool {
	if offset == 0 && !more {
		return true
	}
	for len(r.datagrams) > 0 && (len(r.datagrams) > maxDatagrams || r.now.Time.Sub(r.datagrams[0].first.Time) > datagramLife) {
		r.dropDatagram(0)
	}
	key := datagramKey{p.source, p.destination, protocol, id}
	i := slices.IndexFunc(r.datagrams, func(d *datagram) bool { return d.datagramKey == key })
	if i < 0 {
		i, r.datagrams = len(r.datagrams), append(r.datagrams, &datagram{datagramKey: key, first: r.now})
	}
	d := r.datagrams[i]
	d.add(piece{position: int64(offset), data: p.data})
	if !more {
		d.length = int64(offset + len(p.data) + p.missing)
	}
	if d.length == 0 || !d.cover(0, d.length) {
		if d.size > maxDatagramSize {
			r.dropDatagram(i)
		}
		return false
	}
	p.data, p.missing = d.join(0, d.length), 0
	r.datagrams = slices.Delete(r.datagrams, i, i+1)
	return true
}

// dropDatagram gives one up. That is no fault in itself, since it may be of
// another protocol: a flow of Diameter reports the gap that it leaves.
func (r *reader) dropDatagram(i int) {
	if d := r.datagrams[i]; d.protocol == layers.IPProtocolTCP || d.protocol == layers.IPProtocolSCTP {
		r.count(d.first, false, "other fragments of this IP packet are not in the capture")
	}
	r.datagrams = slices.Delete(r.datagrams, i, i+1)
}

func (r *reader) dropDatagrams() {
	for len(r.datagrams) > 0 {
		r.dropDatagram(0)
	}
}
