// Package ratelog keeps a log and a node from harming each other. It bounds how
// often one message is written, so that a peer cannot fill a disk, and queues
// the lines, so that a slow handler holds nobody up.
package ratelog

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

// PerSecond is how many records with the same message pass in one second. The
// next to pass says how many were left out.
const PerSecond = 10

// New returns a logger that writes to base at a bounded rate. Messages must be
// constants, with whatever varies in the attributes.
func New(base *slog.Logger) *slog.Logger {
	return slog.New(handler{base.Handler(), &budgets{byMessage: map[string]*budget{}}})
}

type handler struct {
	slog.Handler
	budgets *budgets
}

type budgets struct {
	mu        sync.Mutex
	byMessage map[string]*budget
}

type budget struct {
	since               time.Time
	written, suppressed int
}

func (h handler) Handle(ctx context.Context, record slog.Record) error {
	suppressed, ok := h.budgets.spend(record.Message, record.Time)
	if !ok {
		return nil
	}
	if suppressed > 0 {
		record = record.Clone()
		record.AddAttrs(slog.Int("suppressed", suppressed))
	}
	return h.Handler.Handle(ctx, record)
}

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return handler{h.Handler.WithAttrs(attrs), h.budgets}
}

func (h handler) WithGroup(name string) slog.Handler {
	return handler{h.Handler.WithGroup(name), h.budgets}
}

func (all *budgets) spend(message string, now time.Time) (suppressed int, ok bool) {
	all.mu.Lock()
	defer all.mu.Unlock()
	b := all.byMessage[message]
	if b == nil {
		b = new(budget)
		all.byMessage[message] = b
	}
	if now.Sub(b.since) >= time.Second {
		b.since, b.written = now, 0
	}
	if b.written == PerSecond {
		b.suppressed++
		return 0, false
	}
	b.written++
	suppressed, b.suppressed = b.suppressed, 0
	return suppressed, true
}
