package peer

import (
	"context"
	"encoding/binary"
	"math/bits"
	"sync/atomic"

	"github.com/diamwire/diamwire/internal/local"
)

const (
	pageSize = 256
	// A link keeps so many slots, and gives up the rest after so many sweeps that found them unused.
	keptSlots, shrinkAfter = 4 * pageSize, 20
)

// pending finds the requests that await an answer, each inside its run. A
// Hop-by-Hop id is a slot's generation and index, so there is no map. Only the
// dispatcher's holder parks, scans and tidies; the reader claims at any time,
// and one claim wins.
type pending struct {
	indexBits uint
	pages     []atomic.Pointer[[pageSize]slot] // filled on demand

	size, cursor, skipped uint32
	sweeps                uint8
	slackSweeps           int    // in a row that found few slots taken
	generation            uint32 // the latest of any slot that was given up
}

// All of a slot but its key is written only by the dispatcher's holder.
type slot struct {
	// key is free, claimed, or the request's two ids. The End-to-End id is there
	// to turn away an answer so late that the generation has come round again.
	key        atomic.Uint64
	run        *run
	moved      *run // takes run's place when the key has keyMoved flipped
	generation uint32
	entry      uint16
	parkedIn   uint8 // the sweep

	// Copies, because a scan may not touch a run that it has no hold on.
	deadline local.Tick
	context  context.Context
}

const (
	keyFree    = 0
	keyClaimed = 1
	// keyMoved is the lowest bit of the index, which the slot's place tells anyway.
	keyMoved = 1 << 32
)

func (p *pending) init(requests int) {
	p.indexBits = uint(bits.Len(uint(2*max(requests, pageSize) - 1)))
	p.pages = make([]atomic.Pointer[[pageSize]slot], p.capacity()/pageSize)
}

// capacity is at least twice the link's bound, which senders that hold little may exceed.
func (p *pending) capacity() uint32 { return 1 << (p.indexBits & 31) }

// reserve returns a free slot and its next id. There must be one below capacity.
func (p *pending) reserve() (*slot, uint32) {
	for {
		if p.cursor == p.size {
			p.wrap()
		}
		index := p.cursor
		p.cursor++
		s := &p.pages[index/pageSize].Load()[index%pageSize]
		if s.key.Load() != keyFree {
			p.skipped++
			continue
		}
		// Generation 0 is left to the base protocol's own requests.
		if s.generation += p.capacity(); s.generation == 0 {
			s.generation = p.capacity()
		}
		return s, s.generation | index
	}
}

// wrap goes round again, or adds a page if the last round found half the slots taken.
func (p *pending) wrap() {
	if p.skipped >= p.size/2 && p.size < p.capacity() {
		page := new([pageSize]slot)
		for i := range page {
			page[i].generation = p.generation
		}
		p.pages[p.size/pageSize].Store(page)
		p.size += pageSize
	} else {
		p.cursor = 0
	}
	p.skipped = 0
}

// park gives a run's requests their ids, there and in out, which is what will be
// written of it. From here on each belongs to whoever claims it. If the writer
// reads the run itself, it gets a hold.
func (p *pending) park(r *run, out []byte, writerHolds bool) {
	first, entries, buf := r.first, r.entries[r.first:], r.buf
	deadline, ctx, skipped := r.terms.Deadline, r.terms.Context, entries[0].offset
	if r.shared = writerHolds || len(entries) > 1; writerHolds {
		r.holds.Store(int32(len(out)) + 1)
	} else if r.shared {
		r.holds.Store(int32(len(out)))
	}
	for i := range entries {
		s, id := p.reserve()
		s.run, s.entry, s.parkedIn, s.deadline, s.context = r, uint16(first+i), p.sweeps, deadline, ctx
		offset := entries[i].offset
		ids := buf[offset+12 : offset+20]
		endToEnd := binary.BigEndian.Uint32(ids[4:])
		binary.BigEndian.PutUint32(ids, id)
		binary.BigEndian.PutUint32(out[offset-skipped+12:], id)
		s.key.Store(uint64(id)<<32 | uint64(endToEnd))
	}
}

// claim takes the request whose key this was, unless the key has changed.
func (s *slot) claim(key uint64, index uint32) Sent {
	if !s.key.CompareAndSwap(key, keyClaimed) {
		return Sent{}
	}
	var req Sent
	if isMoved(key, index) {
		req = Sent{s.moved, &s.moved.entries[0], true}
	} else {
		req = Sent{s.run, &s.run.entries[s.entry], true}
	}
	s.key.Store(keyFree)
	return req
}

func isMoved(key uint64, index uint32) bool { return (uint32(key>>32)^index)&1 != 0 }

// claim returns the request that an answer with these ids belongs to, if any.
func (p *pending) claim(hopByHop, endToEnd uint32) Sent {
	index := hopByHop & (p.capacity() - 1)
	page := p.pages[index/pageSize].Load()
	if page == nil {
		return Sent{}
	}
	for s := &page[index%pageSize]; ; { // again if it was moved meanwhile
		key := s.key.Load()
		// Some stacks answer an End-to-End id of 0 with a random one.
		if key <= keyClaimed || uint32(key>>32)|1 != hopByHop|1 || uint32(key) != endToEnd && uint32(key) != 0 {
			return Sent{}
		}
		if req := s.claim(key, index); req.run != nil {
			return req
		}
	}
}

// endToEndOf returns the other id of the request that is pending with this one, if any.
func (p *pending) endToEndOf(hopByHop uint32) (endToEnd uint32, ok bool) {
	index := hopByHop & (p.capacity() - 1)
	page := p.pages[index/pageSize].Load()
	if page == nil {
		return 0, false
	}
	key := page[index%pageSize].key.Load()
	return uint32(key), key > keyClaimed && uint32(key>>32)|1 == hopByHop|1
}

func (p *pending) slots(yield func(uint32, *slot) bool) {
	for i := range p.size / pageSize {
		page := p.pages[i].Load()
		for j := range page {
			if !yield(i*pageSize+uint32(j), &page[j]) {
				return
			}
		}
	}
}

// scan claims each request for which fault gives an error, and passes it to fail.
func (p *pending) scan(fault func(local.Tick, context.Context) error, fail func(Sent, error)) {
	for index, s := range p.slots {
		key := s.key.Load()
		if key <= keyClaimed {
			continue
		}
		if err := fault(s.deadline, s.context); err != nil {
			if req := s.claim(key, index); req.run != nil {
				fail(req, err)
			}
		}
	}
}

// tidy lets go of what ended requests left in their slots, and moves each request
// that has outlasted a sweep out of a run that is mostly answered, so that it
// does not pin the run. It reports whether nothing is left to tidy.
func (p *pending) tidy() (idle bool) {
	var taken uint32
	for index, s := range p.slots {
		key := s.key.Load()
		if key == keyFree {
			if s.run != nil || s.moved != nil {
				s.run, s.moved, s.context = nil, nil, nil
			}
			continue
		}
		if taken++; key != keyClaimed && !isMoved(key, index) && s.parkedIn != p.sweeps {
			s.moveIfStraggling(key)
		}
	}
	p.sweeps++
	p.shrink(taken)
	return taken == 0 && p.size <= keptSlots
}

// shrink gives up the pages that a burst left, once few slots have been needed for a while.
func (p *pending) shrink(taken uint32) {
	if p.slackSweeps++; p.size <= keptSlots || taken > p.size/16 {
		p.slackSweeps = 0
	}
	if p.slackSweeps < shrinkAfter {
		return
	}
	for p.cursor, p.skipped = 0, 0; p.size > max(keptSlots, 4*taken); p.size -= pageSize {
		last := &p.pages[p.size/pageSize-1]
		for i, page := 0, last.Load(); i < pageSize; i++ {
			if page[i].key.Load() != keyFree {
				return
			}
			p.generation = max(p.generation, page[i].generation)
		}
		last.Store(nil)
	}
}

func (s *slot) moveIfStraggling(key uint64) {
	r := s.run
	if !r.pin() {
		return
	}
	defer r.release(1)
	if s.key.Load() != key || !r.isSparse(int(r.holds.Load())) {
		return
	}
	e := &r.entries[s.entry]
	s.moved = r.extract(e)
	if s.key.CompareAndSwap(key, key^keyMoved) {
		s.run = nil
		r.release(e.size)
	} else {
		s.moved.free()
	}
}
