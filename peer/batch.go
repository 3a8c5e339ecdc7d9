package peer

import (
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/budget"
	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/wire"
)

const (
	// lookback is how many of its latest runs a batch searches for one to join.
	lookback = 16
	// editRoom is what a staged message may grow by without moving again.
	editRoom = 1 << 10
	// batchBytes bounds what a batch builds before that is counted, since small requests can have large answers.
	batchBytes = 1 << 20
)

// Batch is the work that follows from one read. It reads the clock once, and
// touches what other goroutines share once for each run, when it is flushed.
// Where there is no read, a nil Batch stands for a run of one, pushed at once.
type Batch struct {
	link *Link // whose reader it is
	now  time.Time
	tick local.Tick

	runs   []*run // in the order that they were begun
	spread int    // how many the last batch had
	built  int    // the size of its runs
	counts tally

	quietUntil local.Tick // for explainUnmatched

	// What the answers have ended.
	ended    budget.Load
	answered *run
	holds    uint32 // on answered
	ownBytes int    // of the node's own requests
}

// Link returns the link whose reader it is.
func (b *Batch) Link() *Link { return b.link }

// Now returns the time of the read.
func (b *Batch) Now() time.Time {
	if b == nil {
		return time.Now()
	}
	return b.now
}

// Tick returns the time of the read.
func (b *Batch) Tick() local.Tick { return b.tick }

// Stage moves a borrowed message that is about to be edited to the tail of the
// latest run. If it then goes where the last message went, that was its one copy.
// It must be sent, kept or released before anything else of its kind is sent.
func (b *Batch) Stage(m *wire.Message) {
	if b == nil || len(b.runs) == 0 {
		return
	}
	if r := b.runs[len(b.runs)-1]; r.large == nil && r.hasRequests() == m.IsRequest() {
		m.MoveTo(r.buf[len(r.buf):min(len(r.buf)+m.Len()+editRoom, cap(r.buf))])
	}
}

// Outstanding is [Link.Outstanding], with the requests that the batch has yet to push.
func (b *Batch) Outstanding(l *Link) int {
	if r := b.latestRequests(l); r != nil {
		return l.Outstanding() + r.loadAhead.Count()
	}
	return l.Outstanding()
}

// Uncharged returns about how much memory its requests of this priority and above will be charged for.
func (b *Batch) Uncharged(priority avp.Priority) (bytes int) {
	if b == nil {
		return 0
	}
	for _, r := range b.runs[max(len(b.runs)-lookback, 0):] {
		if r.hasRequests() && r.terms.Priority <= priority {
			bytes += len(r.buf) + len(r.entries)*(entrySize+slotsSize) + r.statesHold
		}
	}
	return bytes
}

// latestRequests returns the last run of requests for a link, or nil.
func (b *Batch) latestRequests(l *Link) *run {
	if b == nil {
		return nil
	}
	for i := len(b.runs) - 1; i >= max(len(b.runs)-lookback, 0); i-- {
		if r := b.runs[i]; r.link == l && r.hasRequests() {
			return r
		}
	}
	return nil
}

// runFor returns the run that a message of this size joins. terms is nil for an answer.
func (b *Batch) runFor(l *Link, level uint8, terms *Terms, size int) *run {
	if b != nil {
		for i := len(b.runs) - 1; i >= max(len(b.runs)-lookback, 0); i-- {
			r := b.runs[i]
			if r.link != l || r.place.Level != level || r.hasRequests() != (terms != nil) {
				continue
			}
			if r.hasRoom(size) && (terms == nil || r.terms.admit(terms)) {
				return r
			}
			break // joining an earlier one would overtake this
		}
	}
	return b.begin(l, level, terms, size)
}

func (t *Terms) admit(other *Terms) bool {
	return t.From == other.From && t.Began == other.Began && t.Deadline == other.Deadline && t.Context == nil && other.Context == nil
}

// begin starts a run, sized for its share of what is left of the read.
func (b *Batch) begin(l *Link, level uint8, terms *Terms, size int) *run {
	var class uint8
	if size <= largestRun {
		if b != nil {
			rest := len(b.link.reader.Buffered())
			size += (rest + rest/16) / max(b.spread, 1)
		}
		class = classFor(size)
	}
	r := l.takeRun(class, level)
	if terms != nil {
		r.terms = *terms
	}
	if b != nil {
		b.built += size
		if b.runs = append(b.runs, r); b.link != l { // else it is the node that answers
			r.place.Sender = b.link.account.Sender
		}
	}
	return r
}

// countRequest notes one that the link's peer is owed an answer to.
func (b *Batch) countRequest() {
	if b.counts[requestsReceived] == 0 {
		b.link.peer.owed.Add(owedUncounted)
	}
	b.counts[requestsReceived]++
}

// countAnswer notes that a pending request has ended. Its run lasts until the next call.
func (b *Batch) countAnswer(req Sent, result wire.Result) {
	if req.run != b.answered {
		b.releaseAnswered()
		b.answered = req.run
	}
	b.holds += req.entry.size
	b.ended += budget.LoadOf(1, int(req.entry.size))
	b.counts.countAnswer(result, time.Duration(b.tick-req.run.terms.Began))
	if req.run.terms.From == nil { // its caller hears of it at once, and may want the room again
		b.unload()
		b.ownBytes += int(req.entry.size)
	}
}

// isFull reports whether the writers should go now, although there is more to read.
// The answer to one of the node's own requests commonly has the next one sent.
func (b *Batch) isFull() bool { return b.ownBytes >= writeSize*7/8 || b.built >= batchBytes }

func (b *Batch) releaseAnswered() {
	if b.answered != nil {
		b.answered.release(b.holds)
		b.answered, b.holds = nil, 0
	}
}

func (b *Batch) unload() {
	if b.ended != 0 {
		b.link.load.Add(-b.ended)
		b.ended = 0
	}
}

// flush publishes the batch: first the counts, so that whoever gets its messages sees them.
func (b *Batch) flush() {
	b.link.receiver.Flush()
	b.releaseAnswered()
	b.unload()
	if requests := b.counts[requestsReceived]; requests != 0 {
		b.link.peer.owed.Add(int64(requests) - owedUncounted)
	}
	b.link.peer.counters.flush(&b.counts)
	b.spread, b.ownBytes, b.built = 0, 0, 0
	var last *Link
	for i, r := range b.runs {
		l := r.link
		if l != last {
			b.spread, last = b.spread+1, l
		}
		if b.runs[i] = nil; l.push(r.snug()) {
			l.wake()
		}
	}
	b.runs = b.runs[:0]
}
