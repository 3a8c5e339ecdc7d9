// Package trace writes a node's messages to pcapng files. Links only copy a
// message to a bounded inbox; one goroutine does the rest.
package trace

import (
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire"
)

const (
	inboxBytes   = 4 << 20
	inboxRecords = 16 << 10
	// closeTime is how long Close waits for a disk that does not answer.
	closeTime = 2 * time.Second
)

// Settings have been checked. A transaction is written if it passes every filter that is set.
type Settings struct {
	Path     string
	FileSize int
	Files    int

	Peers  []string // hosts or patterns
	IMSI   []string // prefixes
	Failed bool

	// Host is the node's, and Patience how long a request may go unanswered.
	Host     string
	Patience time.Duration
}

func (s *Settings) filters() bool { return len(s.Peers) > 0 || len(s.IMSI) > 0 || s.Failed }

// Counts are of messages, and may span several tracers.
type Counts struct {
	Written, Dropped atomic.Uint64
}

// A record is a message, whose Bytes may have been cut.
type record struct {
	diamwire.Traced
	size       int
	subscriber bool // it is a request that passes the IMSI filter
}

// records are copies, which share one buffer.
type records struct {
	list  []record
	bytes []byte
}

func (rs *records) add(r record) {
	at := len(rs.bytes)
	rs.bytes = append(rs.bytes, r.Bytes...)
	r.Bytes = rs.bytes[at:]
	rs.list = append(rs.list, r)
}

func (rs *records) reset() {
	clear(rs.list)
	rs.list, rs.bytes = rs.list[:0], rs.bytes[:0]
}

func newInbox() records { return records{make([]record, 0, inboxRecords), make([]byte, 0, inboxBytes)} }

// Tracer is safe for concurrent use.
type Tracer struct {
	settings    *Settings
	counts      *Counts
	subscribers *subscribers // nil without that filter
	wake        chan struct{}
	done        chan struct{}

	mu     sync.Mutex
	inbox  records
	closed bool
}

// Begin begins a new file, after it has moved the earlier ones up. Only then does the tracer need closing.
func (t *Tracer) Begin(log *slog.Logger) error {
	out, err := openFiles(t.settings, t.counts, log)
	if err != nil {
		return err
	}
	go t.run(newSieve(t.settings, t.counts, out.write), out)
	return nil
}

// New returns a tracer that holds what it is shown, and touches no file until [Tracer.Begin].
func New(settings *Settings, counts *Counts) *Tracer {
	return &Tracer{settings: settings, counts: counts, subscribers: newSubscribers(settings), wake: make(chan struct{}, 1), done: make(chan struct{}), inbox: newInbox()}
}

// Show is a node's trace hook. It never waits for the disk.
func (t *Tracer) Show(m diamwire.Traced) {
	r := record{Traced: m, size: len(m.Bytes)}
	if t.subscribers != nil && !t.subscribers.mayWant(&r) {
		return
	}
	r.Bytes = r.Bytes[:min(r.size, maxRecord)]
	t.mu.Lock()
	first := len(t.inbox.list) == 0
	switch {
	case t.closed:
	case len(t.inbox.list) == inboxRecords || len(t.inbox.bytes)+len(r.Bytes) > inboxBytes:
		t.counts.Dropped.Add(1)
	default:
		t.inbox.add(r)
	}
	if t.mu.Unlock(); first {
		t.signal()
	}
}

func (t *Tracer) signal() {
	select {
	case t.wake <- struct{}{}:
	default:
	}
}

// Close writes what is left. A request that still awaits its answer has not failed.
func (t *Tracer) Close() {
	t.mu.Lock()
	t.closed = true
	t.mu.Unlock()
	t.signal()
	select {
	case <-t.done:
	case <-time.After(closeTime):
	}
}

func (t *Tracer) run(s *sieve, out *files) {
	defer close(t.done)
	defer out.closeFile()
	sweep := time.NewTicker(time.Second)
	defer sweep.Stop()
	for taken, closed := newInbox(), false; !closed; taken.reset() {
		select {
		case <-t.wake:
		case <-sweep.C:
		}
		now := time.Now() // first, so that no answer in time is still in the inbox
		t.mu.Lock()
		taken, t.inbox, closed = t.inbox, taken, t.closed
		t.mu.Unlock()
		for i := range taken.list {
			s.add(&taken.list[i])
		}
		s.expire(now)
		out.flush()
	}
}
