package peer

import (
	"math/bits"
	"sync/atomic"

	"github.com/diamwire/diamwire/internal/budget"
	"github.com/diamwire/diamwire/internal/levels"
	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/internal/poison"
	"github.com/diamwire/diamwire/wire"
)

// A run is the unit of hand-over: the requests, or the answers, from one read
// that go to one link at one priority, laid out as they will be written.
//
// It belongs to a batch until it is pushed, and then to whoever holds the link's
// dispatcher. Once its requests are pending, the last of them to end frees it.
type run struct {
	link  *Link
	place levels.Node[*run]
	class uint8

	buf   []byte
	large *wire.Message // holds buf, for a message that no run has room for

	// For requests.
	account    *budget.Account
	charged    budget.Load // to it
	statesHold int
	terms      Terms
	entries    []entry
	first      int // those before it were pushed out of the queue
	// holds counts the bytes of the pending requests, and one for anyone else who
	// reads buf. It is kept only if the run is shared among several of these.
	holds  atomic.Int32
	shared bool

	// While it is in a batch: all that the batch has for its link, up to this run.
	loadAhead   budget.Load
	levelsAhead uint32

	// For answers.
	results [classes]uint16 // how many there are, by the class of their result
	backlog int             // what it counts for in its link's
}

// An entry is one request in a run.
type entry struct {
	offset, size uint32
	hopByHop     uint32
	marks        uint8
	state        any
	done         func(*wire.Message, error)
}

// Runs come in sizes of 9/8 of a power of two, so that the largest has room for
// a whole read and its Route-Records. Class 0 has no buffer.
const (
	smallestRun = 288
	largestRun  = smallestRun << (local.RunClasses - 2)
	// entrySpacing is how many bytes of a run there are for each entry.
	entrySpacing = 128

	// In memory. A request also takes a pending slot, of which half are kept free.
	entrySize, runSize, slotsSize = 40, 256, 2 * 64

	// packAbove is the backlog past which a link's small runs of answers are packed together.
	packAbove = 256 << 10
)

func classFor(size int) uint8 {
	return uint8(1 + bits.Len(uint(min(size, largestRun)-1)/smallestRun))
}

func (l *Link) takeRun(class, level uint8) *run {
	r, _ := l.local.Runs[class].Get().(*run)
	if r == nil {
		size := smallestRun << class >> 1
		if class == 0 {
			size = 0
		}
		r = &run{class: class, buf: make([]byte, 0, size), entries: make([]entry, 0, max(size/entrySpacing, 1))}
		r.place.Value = r
	}
	if poison.Enabled {
		poison.Live.Add(1)
	}
	r.link, r.place.Level, r.place.Sender = l, level, l.local.Own.Sender
	return r
}

func (r *run) free() {
	if r.account != nil {
		r.account.Charge(r.terms.Priority, -r.charged)
	} else if r.backlog != 0 {
		r.link.addBacklog(-r.backlog)
	}
	if r.large != nil {
		r.large.Release()
		r.large, r.buf = nil, nil
	}
	if poison.Enabled {
		poison.Live.Add(-1)
		poison.Spoil(r.buf[:cap(r.buf)])
	}
	pool := &r.link.local.Runs[r.class]
	clear(r.entries)
	r.link, r.terms, r.buf, r.entries = nil, Terms{}, r.buf[:0], r.entries[:0]
	r.first, r.shared, r.results = 0, false, [classes]uint16{}
	r.account, r.statesHold, r.backlog = nil, 0, 0
	pool.Put(r)
}

// release gives up holds on a run whose requests are pending.
func (r *run) release(holds uint32) {
	if !r.shared || r.holds.Add(-int32(holds)) == 0 {
		r.free()
	}
}

// pin adds a hold unless the last has gone. The run may have been reused since
// the caller learnt of it, which the caller must then rule out.
func (r *run) pin() bool {
	for holds := r.holds.Load(); holds > 0; holds = r.holds.Load() {
		if r.holds.CompareAndSwap(holds, holds+1) {
			return true
		}
	}
	return false
}

func (r *run) hasRequests() bool { return len(r.entries) > 0 }

func (r *run) hasRoom(size int) bool {
	return size <= cap(r.buf)-len(r.buf) && len(r.entries) < cap(r.entries) && r.large == nil
}

func (r *run) bytes(e *entry) []byte { return r.buf[e.offset : e.offset+e.size] }

// unsent returns what a queued run has to write.
func (r *run) unsent() []byte {
	if r.first == 0 {
		return r.buf
	}
	return r.buf[r.entries[r.first].offset:]
}

func (r *run) unsentLoad() budget.Load { return budget.LoadOf(len(r.entries)-r.first, len(r.unsent())) }

// isOrphan reports whether nobody is left to take the answers to its requests.
func (r *run) isOrphan() bool { return r.terms.From != nil && r.terms.From.dead.Load() }

// charge counts a finished run of requests against its sender, until it is freed.
func (r *run) charge(account *budget.Account) {
	r.account, r.charged = account, budget.LoadOf(len(r.entries), r.footprint())
	account.Charge(r.terms.Priority, r.charged)
}

// footprint returns the memory that it holds.
func (r *run) footprint() int {
	size := runSize + cap(r.entries)*entrySize + len(r.entries)*slotsSize + r.statesHold
	if r.large != nil {
		return size + cap(r.large.AVPs())
	}
	return size + cap(r.buf)
}

// isSparse reports whether these many bytes would be better off in a smaller run.
func (r *run) isSparse(used int) bool { return r.class > 2 && used*4 < cap(r.buf) }

// put appends a message, and takes it over. One that was staged here is in place already.
func (r *run) put(m *wire.Message) (offset int) {
	if r.class == 0 {
		r.large = m.Own()
		r.buf = r.large.Bytes()
		return 0
	}
	offset = len(r.buf)
	b := m.Bytes()
	r.buf = r.buf[:offset+len(b)]
	if &r.buf[offset] != &b[0] {
		copy(r.buf[offset:], b)
	}
	m.Release()
	return offset
}

// enter notes the request that has been put at offset.
func (r *run) enter(offset, size int, stub *Stub) {
	r.entries = r.entries[:len(r.entries)+1]
	e := &r.entries[len(r.entries)-1]
	e.offset, e.size, e.hopByHop, e.marks, e.state, e.done = uint32(offset), uint32(size), stub.HopByHop, stub.Marks, stub.State, stub.Done
	r.statesHold += int(stub.StateHolds)
}

// snug returns a run that a batch has finished, in a size that suits it.
func (r *run) snug() *run {
	used := max(len(r.buf), len(r.entries)*entrySpacing*9/8)
	if !r.isSparse(used) {
		return r
	}
	small := r.link.takeRun(classFor(used), r.place.Level)
	small.buf, small.entries = append(small.buf, r.buf...), append(small.entries, r.entries...)
	small.terms, small.results, small.statesHold, small.place.Sender = r.terms, r.results, r.statesHold, r.place.Sender
	r.free()
	return small
}

// extract copies a pending request to a run of its own.
func (r *run) extract(e *entry) *run {
	alone := r.link.takeRun(classFor(int(e.size)), r.place.Level)
	alone.terms, alone.buf, alone.entries = r.terms, append(alone.buf, r.bytes(e)...), append(alone.entries, *e)
	alone.entries[0].offset, alone.statesHold = 0, r.statesHold/len(r.entries)
	alone.charge(r.account)
	return alone
}

// pack returns the run to queue for these answers, or nil if they have joined
// those before them. Errors come one to a run, whose overhead would dwarf them.
func (r *run) pack(before *run) *run {
	if before == nil || before.hasRequests() || len(r.buf) >= gatherBelow/4 || r.place.Level == levelFirst || r.link.backlog.Load() < packAbove {
		return r
	}
	into := before
	if !before.hasRoom(len(r.buf)) {
		into = r.link.takeRun(classFor(2*gatherBelow), r.place.Level)
		into.place.Sender, into.backlog = r.place.Sender, into.footprint()
		r.link.addBacklog(into.backlog)
	}
	into.buf = append(into.buf, r.buf...)
	for class, n := range r.results {
		into.results[class] += n
	}
	if r.free(); into == before {
		return nil
	}
	return into
}
