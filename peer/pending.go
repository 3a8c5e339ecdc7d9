package peer

import (
	"context"
	"math/bits"
	"sync/atomic"
	"time"
)

const pageSize = 256

// pending holds the requests that await an answer. A Hop-by-Hop id is a slot's
// generation and index, so there is no map. Only the dispatcher's holder parks
// and scans; the reader claims at any time, and one claim wins.
type pending struct {
	indexBits uint
	pages     []atomic.Pointer[[pageSize]slot] // filled on demand

	size, cursor, skipped uint32
}

type slot struct {
	// key is free, claimed, or the request's two ids. The End-to-End id is there
	// to turn away an answer so late that the generation has come round again.
	key        atomic.Uint64
	envelope   *Envelope
	generation uint32

	// Copies, because a scan may not touch an envelope that it has not claimed.
	deadline time.Time
	context  context.Context
}

const (
	keyFree    = 0
	keyClaimed = 1
)

func (p *pending) init(requests int) {
	p.indexBits = uint(bits.Len(uint(max(requests, pageSize))))
	p.pages = make([]atomic.Pointer[[pageSize]slot], p.capacity()/pageSize)
}

// capacity is more than the link's bound, which leaves room for pushing out.
func (p *pending) capacity() uint32 { return 1 << p.indexBits }

// reserve returns a free slot and its next id. There must be one below capacity.
func (p *pending) reserve() (*slot, uint32) {
	for {
		if p.cursor == p.size {
			if p.skipped >= p.size/2 && p.size < p.capacity() {
				p.pages[p.size/pageSize].Store(new([pageSize]slot))
				p.size += pageSize
			} else {
				p.cursor = 0
			}
			p.skipped = 0
		}
		index := p.cursor
		p.cursor++
		s := &p.pages[index/pageSize].Load()[index%pageSize]
		if s.key.Load() != keyFree {
			p.skipped++
			continue
		}
		// Generation 0 is left to the base protocol's own requests.
		if s.generation++; s.generation<<p.indexBits == 0 {
			s.generation = 1
		}
		return s, s.generation<<p.indexBits | index
	}
}

// park publishes e. From here on it belongs to whoever claims it.
func (s *slot) park(e *Envelope) {
	s.envelope, s.deadline, s.context = e, e.Deadline, e.Context
	s.key.Store(uint64(e.Message.HopByHop())<<32 | uint64(e.Message.EndToEnd()))
}

func (s *slot) claim(key uint64) *Envelope {
	if key <= keyClaimed || !s.key.CompareAndSwap(key, keyClaimed) {
		return nil
	}
	e := s.envelope
	s.envelope = nil
	s.key.Store(keyFree)
	return e
}

// claim returns the request that an answer with these ids belongs to, or nil.
func (p *pending) claim(hopByHop, endToEnd uint32) *Envelope {
	index := hopByHop & (p.capacity() - 1)
	page := p.pages[index/pageSize].Load()
	if page == nil {
		return nil
	}
	s := &page[index%pageSize]
	key := s.key.Load()
	// Some stacks answer an End-to-End id of 0 with a random one.
	if uint32(key>>32) != hopByHop || uint32(key) != endToEnd && uint32(key) != 0 {
		return nil
	}
	return s.claim(key)
}

// scan claims each request for which fault gives an error, and passes it to fail.
func (p *pending) scan(fault func(time.Time, context.Context) error, fail func(*Envelope, error)) {
	for i := range p.size / pageSize {
		page := p.pages[i].Load()
		for j := range page {
			s := &page[j]
			key := s.key.Load()
			if key <= keyClaimed {
				continue
			}
			if err := fault(s.deadline, s.context); err != nil {
				if e := s.claim(key); e != nil {
					fail(e, err)
				}
			}
		}
	}
}
