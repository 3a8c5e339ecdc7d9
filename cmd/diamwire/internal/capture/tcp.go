package capture

import (
	"math"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

const (
	// maxAhead is how much a stream holds while it waits for a segment.
	maxAhead = 4 << 20
	// window is further than any segment or acknowledgement strays within one connection.
	window = 32 << 20
)

// A connection is the two streams between two ports.
type connection struct {
	conversation
	streams [2]stream
}

// A stream is one direction of a connection. Its positions are sequence numbers that do not wrap.
type stream struct {
	framer
	started, finished bool
	origin            int64 // the first position that was seen
	next              int64 // what the framer is to be given next
	sent              int64 // how far the sender is known to have got
	sentAt            Stamp
	segments          int
	ahead             pieces
	holes             []*hole
}

func (r *reader) tcp(p *packet) {
	tcp := &r.headers.tcp
	if tcp.DecodeFromBytes(p.data, gopacket.NilDecodeFeedback) != nil {
		r.damaged(p)
		return
	}
	path := p.path("tcp", int(tcp.SrcPort), int(tcp.DstPort))
	key, side := flowKey{a: path.Source, b: path.Destination}, 0
	if key.a.Compare(key.b) > 0 {
		key.a, key.b, side = key.b, key.a, 1
	}
	c, ok := r.flows.use(key).(*connection)
	if !ok {
		c = &connection{conversation: conversation{reader: r, diameter: path.hasPort(diameterPort)}}
		r.flows.add(key, c)
	}
	if tcp.RST { // its numbers may be anything, and its data is a remark
		c.streams[0].finished, c.streams[1].finished = true, true
		return
	}
	if tcp.ACK { // first, so that a request that waits behind a gap comes before its answer
		c.streams[1-side].acknowledge(tcp.Ack, r.now)
	}
	s, first := &c.streams[side], tcp.Seq
	if tcp.SYN {
		first++
	}
	if !s.continues(tcp, first) {
		if len(tcp.Payload)+p.missing == 0 && !tcp.SYN {
			return
		}
		s.close()
		if tcp.SYN && !tcp.ACK {
			c.tls = false
			if other := &c.streams[1-side]; other.finished {
				other.close()
			}
		}
		s.start(&c.conversation, path, int64(first), tcp.SYN)
	}
	s.add(piece{unwrap(first, s.next), tcp.Payload, p.missing, r.now})
	s.finished = s.finished || tcp.FIN
}

func (c *connection) size() (size int) {
	for i := range c.streams {
		s := &c.streams[i]
		size += cap(s.buffer) + s.ahead.size
		for _, h := range s.holes {
			size += h.size + pieceOverhead
		}
	}
	return size
}

func (c *connection) close() {
	c.streams[0].close()
	c.streams[1].close()
}

// continues reports whether a segment is of this stream, and not of a later one between the same ports.
func (s *stream) continues(tcp *layers.TCP, first uint32) bool {
	position := unwrap(first, s.next)
	switch {
	case !s.started:
		return false
	case tcp.SYN: // repeated, or overtaken by its data
		return !s.finished && position <= s.origin && position > s.origin-maxHole
	case s.finished && position > s.sent+window:
		return false
	}
	return position > s.next-window && position >= s.origin-maxAhead
}

func (s *stream) start(c *conversation, path Path, position int64, opening bool) {
	*s = stream{framer: framer{conversation: c, path: path}, started: true, origin: position, next: position, sent: position}
	if opening {
		s.footing = aligned
	} else {
		s.hole = &hole{from: beforeCapture, to: position}
		s.holes = append(s.holes, s.hole)
	}
}

func (s *stream) add(p piece) {
	s.reached(p.end()+int64(p.missing), p.at)
	if len(p.data)+p.missing == 0 {
		return
	}
	s.segments++
	if p.position < s.next {
		s.fillHoles(p)
	}
	if p.position > s.next {
		s.ahead.add(p)
	} else {
		s.deliver(p)
		s.catchUp()
	}
	for s.ahead.size > maxAhead {
		s.leap()
	}
	s.expireHoles()
}

func (s *stream) reached(position int64, at Stamp) {
	if position > s.sent {
		s.sent, s.sentAt = position, at
	}
}

// deliver gives the framer what is new in a piece that starts no later than next.
func (s *stream) deliver(p piece) {
	if p.end() > s.next {
		fresh := p.within(s.next, math.MaxInt64)
		s.next = p.end()
		s.feed(fresh.data, p.at)
	}
	if end := p.end() + int64(p.missing); end > s.next {
		s.settleOpenHole()
		s.flush()
		s.report(p.at, s.path, true, "the snap length cut %d bytes off the packet", p.missing)
		s.next = end
	}
}

func (s *stream) catchUp() {
	for len(s.ahead.list) > 0 && s.ahead.list[0].position <= s.next {
		s.deliver(s.ahead.pop())
	}
}

// acknowledge stops the wait for bytes that the receiver has, since they will not be sent again.
func (s *stream) acknowledge(number uint32, at Stamp) {
	position := unwrap(number, s.next)
	if !s.started || position > s.sent+window {
		return
	}
	if !s.finished {
		s.reached(position, at)
	}
	for len(s.ahead.list) > 0 && s.ahead.list[0].position < position {
		s.leap()
	}
}

// leap goes on from the first piece that waits, and leaves a hole.
func (s *stream) leap() {
	first := s.ahead.list[0]
	if s.hole == nil {
		s.reportSkipped()
		start := s.next - int64(len(s.buffer))
		s.hole = &hole{from: start, to: start, footing: s.footing}
		s.holes = append(s.holes, s.hole)
	}
	s.hole.extend(s.buffer, s.buffered)
	s.hole.to, s.hole.at, s.hole.since = first.position, first.at, s.segments
	s.buffer, s.footing, s.next = nil, lost, first.position
	s.catchUp()
}

func (s *stream) close() {
	if !s.started {
		return
	}
	for len(s.ahead.list) > 0 {
		s.leap()
	}
	for _, h := range s.holes {
		s.settle(h)
	}
	s.flush()
	if missing := s.sent - s.next; missing > 1 { // a FIN counts as one
		s.reportGap(s.sentAt, missing)
	}
	*s = stream{}
}

func (s *stream) reportGap(at Stamp, missing int64) {
	s.report(at, s.path, true, "a gap: %d bytes before this packet are not in the capture", missing)
}
