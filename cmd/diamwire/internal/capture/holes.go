package capture

import (
	"math"
	"slices"
)

const (
	beforeCapture = math.MinInt64
	// A hole is given up when it holds maxHole, or after holeLife more segments.
	maxHole  = 256 << 10
	holeLife = 64
)

// A hole is a stretch that a stream has gone on without: from the start of the
// message that a gap broke, to the start of the next one that was found. Its
// bytes may yet come, since a capture can show an acknowledgement before its
// data. A stream that is joined in the middle has one for all that came before.
type hole struct {
	pieces
	from, to int64
	footing  footing // at from
	at       Stamp   // of the packet after the gap
	since    int     // the stream's count of segments then
}

func (h *hole) extend(data []byte, at Stamp) {
	if len(data) > 0 {
		h.add(piece{position: h.to, data: data, at: at})
		h.to += int64(len(data))
	}
}

// start is from, or for the time before the capture the earliest that has come.
func (h *hole) start() int64 {
	switch {
	case h.from != beforeCapture:
		return h.from
	case len(h.list) > 0:
		return h.list[0].position
	}
	return h.to
}

// fillHoles takes from a late piece what the stream went on without.
func (s *stream) fillHoles(p piece) {
	for _, h := range s.holes {
		late := p.within(h.from, h.to)
		if len(late.data) == 0 {
			continue
		}
		if len(h.list) == 0 {
			h.since = s.segments
		}
		h.add(late)
		if start := h.start(); h.cover(start, h.to) && (h.from != beforeCapture || startsMessage(h.join(start, min(start+telltale, h.to)))) {
			s.settle(h)
		}
	}
}

func (s *stream) expireHoles() {
	for _, h := range s.holes {
		if h.size > maxHole || s.segments-h.since > holeLife && h.start() < h.to {
			s.settle(h)
		}
	}
	s.holes = slices.DeleteFunc(s.holes, func(h *hole) bool { return h.from == h.to })
}

func (s *stream) settleOpenHole() {
	if s.hole != nil {
		s.settle(s.hole)
	}
}

// settle reads what a hole has, reports what it lacks, and leaves it empty.
func (s *stream) settle(h *hole) {
	f := framer{conversation: s.conversation, path: s.path, footing: h.footing}
	start := h.start()
	next := start
	gap := func(to int64, at Stamp) {
		if to > next {
			f.flush()
			s.reportGap(at, to-next)
			next = to
		}
	}
	for _, p := range h.list {
		gap(p.position, p.at)
		f.feed(p.within(next, h.to).data, p.at)
		next = max(next, p.end())
	}
	gap(h.to, h.at)
	if h == s.hole { // no message has been found since, so the stream goes on from here
		f.feed(s.buffer, s.buffered)
		s.framer = f
	} else {
		f.flush()
	}
	h.pieces, h.to = pieces{}, start
}
