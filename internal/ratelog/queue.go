package ratelog

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// Backlog is how many lines may await the handler. Further ones are dropped.
	Backlog = 1024
	// stuckAfter is how long one line may take before a flush gives the handler up.
	stuckAfter = 500 * time.Millisecond
	// flushTime bounds a whole flush.
	flushTime = time.Second
)

// Queue stands between a handler and those who log, so that they never wait for
// it. It has a goroutine only while it has lines.
type Queue struct {
	// Logger writes to the queue, at any rate.
	Logger  *slog.Logger
	dropped atomic.Uint64

	mu      sync.Mutex
	lines   []line
	emptied chan struct{} // nil while there is no goroutine
	began   time.Time     // of the line that is being written
}

type line struct {
	handler func() slog.Handler
	record  slog.Record
}

// NewQueue returns a queue in front of base, or the one that base writes to already.
func NewQueue(base *slog.Logger) *Queue {
	if h, ok := base.Handler().(*queued); ok && h.queue.Logger == base {
		return h.queue
	}
	q := new(Queue)
	q.Logger = slog.New(&queued{q, base.Handler})
	return q
}

// Dropped returns how many lines found no room, or failed to be written.
func (q *Queue) Dropped() uint64 { return q.dropped.Load() }

// Flush waits until the queue is empty, unless the handler is stuck or very slow.
func (q *Queue) Flush() {
	for end := time.Now().Add(flushTime); ; {
		q.mu.Lock()
		emptied, patience := q.emptied, min(time.Until(end), stuckAfter-time.Since(q.began))
		q.mu.Unlock()
		if emptied == nil || patience <= 0 {
			return
		}
		select {
		case <-emptied:
			return
		case <-time.After(patience):
		}
	}
}

func (q *Queue) put(l line) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.lines) == Backlog {
		q.dropped.Add(1)
		return
	}
	if q.lines = append(q.lines, l); q.emptied == nil {
		q.emptied, q.began = make(chan struct{}), time.Now()
		go q.writeAll()
	}
}

func (q *Queue) take() (l line, ok bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.lines) == 0 {
		close(q.emptied)
		q.lines, q.emptied = nil, nil
		return l, false
	}
	l, q.lines[0] = q.lines[0], line{}
	q.lines, q.began = q.lines[1:], time.Now()
	return l, true
}

func (q *Queue) writeAll() {
	for l, ok := q.take(); ok; l, ok = q.take() {
		if !l.write() {
			q.dropped.Add(1)
		}
	}
}

func (l line) write() (ok bool) {
	defer func() { _ = recover() }() // there is nowhere to report a log's panic
	h, ctx := l.handler(), context.Background()
	return !h.Enabled(ctx, l.record.Level) || h.Handle(ctx, l.record) == nil
}

// queued leaves every call of the real handler to the queue's goroutine, since
// Enabled and WithAttrs may need the lock that a stuck Handle holds.
type queued struct {
	queue *Queue
	real  func() slog.Handler
}

func (*queued) Enabled(context.Context, slog.Level) bool { return true }

func (h *queued) WithAttrs(attrs []slog.Attr) slog.Handler {
	return &queued{h.queue, sync.OnceValue(func() slog.Handler { return h.real().WithAttrs(attrs) })}
}

func (h *queued) WithGroup(name string) slog.Handler {
	return &queued{h.queue, sync.OnceValue(func() slog.Handler { return h.real().WithGroup(name) })}
}

func (h *queued) Handle(_ context.Context, record slog.Record) error {
	kept := slog.NewRecord(record.Time, record.Level, record.Message, record.PC)
	for attr := range record.Attrs {
		kept.AddAttrs(slog.Attr{Key: attr.Key, Value: detach(attr.Value)})
	}
	h.queue.put(line{h.real, kept})
	return nil
}

// detach copies a value that may be a view of a message, which will be gone when the line is written.
func detach(v slog.Value) slog.Value {
	if v = v.Resolve(); v.Kind() != slog.KindAny {
		return v
	}
	switch value := v.Any().(type) {
	case []byte:
		return slog.AnyValue(bytes.Clone(value))
	case error:
		return slog.AnyValue(&pastError{fmt.Sprint(value), value})
	}
	return v
}

// A pastError has the text that its cause had when it was logged.
type pastError struct {
	text  string
	cause error
}

func (e *pastError) Error() string { return e.text }
func (e *pastError) Unwrap() error { return e.cause }
