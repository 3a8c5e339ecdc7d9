package capture

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"
)

// From RFC 9260 section 3.3.1, RFC 8260 section 2.1 and RFC 6733 section 11.5.
const (
	chunkData        = 0
	chunkInterleaved = 64
	flagEnds         = 1
	flagBegins       = 2
	flagUnordered    = 4
	payloadDiameter  = 46
	payloadDTLS      = 47
)

const (
	// maxSpans bounds the gaps that may yet be filled.
	maxSpans = 256
	// maxFragments has room for the largest message.
	maxFragments = 20 << 20
	// fragmentLife is how many chunks may pass before a message's first fragment is given up.
	fragmentLife = 1 << 15
)

// An association is one direction of one. Its chunks may take any of its paths.
type association struct {
	conversation
	path      Path // the latest
	seen      []span
	fragments []chunk // in order of message and index
	held      int
}

// A span is a run of TSNs that have come, as numbers that do not wrap.
type span struct {
	from, to int64
	at       Stamp // of from
}

// A chunk is a message, or a fragment of one.
type chunk struct {
	tsn int64
	// The fragments of a message have the same number here, and indexes in a row.
	message, index int64
	flags          byte
	data           []byte
	cut            bool
	at             Stamp
}

func (r *reader) sctp(p *packet) {
	header := p.data
	if !r.skip(p, 12) {
		return
	}
	path := p.path("sctp", be16(header), be16(header[2:]))
	key := flowKey{path.Source, path.Destination, true, binary.BigEndian.Uint32(header[4:])}
	if key.tag != 0 { // it names the association on every path; tools that make packets up leave it 0
		key.a, key.b = portOnly(key.a), portOnly(key.b)
	}
	a, ok := r.flows.use(key).(*association)
	if !ok {
		a = &association{conversation: conversation{reader: r, diameter: path.hasPort(diameterPort)}}
		r.flows.add(key, a)
	}
	a.path = path
	for rest := p.data; len(rest) >= 4; {
		length := be16(rest[2:])
		if length < 4 || length > len(rest)+p.missing {
			a.report(r.now, path, true, "a chunk states a length of %d, with %d bytes left in the packet", length, len(rest)+p.missing)
			break
		}
		if rest[0] == chunkData || rest[0] == chunkInterleaved {
			a.data(rest[:min(length, len(rest))], length > len(rest))
		}
		rest = rest[min((length+3)&^3, len(rest)):]
	}
	if p.missing > 0 {
		a.report(r.now, path, true, "the snap length cut %d bytes off the packet", p.missing)
	}
}

func (a *association) data(raw []byte, cut bool) {
	size := 16
	if raw[0] == chunkInterleaved {
		size = 20
	}
	if len(raw) < size {
		if !cut {
			a.report(a.reader.now, a.path, true, "a DATA chunk of %d bytes is shorter than its header", len(raw))
		}
		return
	}
	c := chunk{flags: raw[1], data: raw[size:], cut: cut, at: a.reader.now}
	var fresh bool
	if c.tsn, fresh = a.see(binary.BigEndian.Uint32(raw[4:])); !fresh {
		return
	}
	payload := binary.BigEndian.Uint32(raw[size-4:])
	if c.index = c.tsn; raw[0] == chunkInterleaved {
		c.message = 1<<56 | int64(c.flags&flagUnordered)<<48 | int64(be16(raw[8:]))<<32 | int64(binary.BigEndian.Uint32(raw[12:]))
		if c.index = 0; c.flags&flagBegins == 0 {
			c.index, payload = int64(payload), 0 // the one field has either
		}
	}
	a.diameter = a.diameter || payload == payloadDiameter
	if payload == payloadDTLS {
		a.diameter = true
		a.encrypted(c.at, a.path)
	}
	if c.flags&(flagBegins|flagEnds) == flagBegins|flagEnds {
		a.whole(c.data, c.at, a.path)
	} else {
		a.join(c)
	}
}

// see notes a TSN, and reports whether it is new.
func (a *association) see(number uint32) (tsn int64, fresh bool) {
	if tsn = int64(number); len(a.seen) > 0 {
		tsn = unwrap(number, a.seen[len(a.seen)-1].to)
	}
	i, _ := slices.BinarySearchFunc(a.seen, tsn, func(s span, tsn int64) int { return cmp.Compare(s.to, tsn) })
	switch {
	case i == len(a.seen) || tsn < a.seen[i].from-1:
		a.seen = slices.Insert(a.seen, i, span{tsn, tsn + 1, a.reader.now})
	case tsn == a.seen[i].from-1:
		a.seen[i].from, a.seen[i].at = tsn, a.reader.now
	case tsn < a.seen[i].to:
		return tsn, false
	case i+1 < len(a.seen) && a.seen[i+1].from == tsn+1:
		a.seen[i].to = a.seen[i+1].to
		a.seen = slices.Delete(a.seen, i+1, i+2)
	default:
		a.seen[i].to++
	}
	if len(a.seen) > maxSpans {
		a.closeGap()
	}
	return tsn, true
}

// closeGap gives up the oldest.
func (a *association) closeGap() {
	before, after := a.seen[0], &a.seen[1]
	a.report(after.at, a.path, true, "a gap: %d chunks before this packet are not in the capture", after.from-before.to)
	after.from = before.from
	a.seen = slices.Delete(a.seen, 0, 1)
}

func (a *association) join(c chunk) {
	i, _ := slices.BinarySearchFunc(a.fragments, c, func(x, y chunk) int {
		return cmp.Or(cmp.Compare(x.message, y.message), cmp.Compare(x.index, y.index))
	})
	c.data = bytes.Clone(c.data)
	a.fragments = slices.Insert(a.fragments, i, c)
	a.held += len(c.data) + pieceOverhead
	if last := a.lastInRow(i); a.fragments[last].flags&flagEnds != 0 {
		for i > 0 && a.follows(i) {
			i--
		}
		if a.fragments[i].flags&flagBegins != 0 {
			a.release(i, last)
		}
	}
	for len(a.fragments) > 0 && (a.held > maxFragments || c.tsn-a.fragments[0].tsn > fragmentLife) {
		a.release(0, a.lastInRow(0))
	}
}

// follows reports whether a fragment carries on the one before it.
func (a *association) follows(i int) bool {
	before, c := &a.fragments[i-1], &a.fragments[i]
	return before.message == c.message && before.index+1 == c.index && before.flags&flagEnds == 0 && c.flags&flagBegins == 0
}

func (a *association) lastInRow(i int) int {
	for i+1 < len(a.fragments) && a.follows(i+1) {
		i++
	}
	return i
}

// release gives out a row of fragments, which may be only part of a message.
func (a *association) release(first, last int) {
	var (
		row  = a.fragments[first : last+1]
		data []byte
		at   Stamp
		cut  bool
	)
	for _, c := range row {
		if !cut {
			data, cut = append(data, c.data...), c.cut
		}
		if c.at.Packet > at.Packet {
			at = c.at
		}
		a.held -= len(c.data) + pieceOverhead
	}
	if row[0].flags&flagBegins != 0 {
		a.whole(data, at, a.path)
	} else { // if that is for a gap, the gap is the fault
		a.report(row[0].at, a.path, false, "skipped %d bytes of a message whose start is not in the capture", len(data))
	}
	if first == 0 { // without moving the rest
		clear(row)
		a.fragments = a.fragments[last+1:]
	} else {
		a.fragments = slices.Delete(a.fragments, first, last+1)
	}
	if len(a.fragments) == 0 {
		a.fragments = nil
	}
}

func (a *association) size() int { return a.held + cap(a.seen)*pieceOverhead/2 }

func (a *association) close() {
	for len(a.fragments) > 0 {
		a.release(0, a.lastInRow(0))
	}
	for len(a.seen) > 1 {
		a.closeGap()
	}
}
