package ratelog

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(b []byte) (int, error) { return f(b) }

func queueTo(w writerFunc) *Queue { return NewQueue(slog.New(slog.NewTextHandler(w, nil))) }

// stuck blocks in every method.
type stuck chan struct{}

func (s stuck) Enabled(context.Context, slog.Level) bool  { <-s; return true }
func (s stuck) Handle(context.Context, slog.Record) error { <-s; return nil }
func (s stuck) WithAttrs([]slog.Attr) slog.Handler        { <-s; return s }
func (s stuck) WithGroup(string) slog.Handler             { <-s; return s }

func TestStuckHandlerCostsOnlyLines(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		handler, began := make(stuck), time.Now()
		defer close(handler)
		q := NewQueue(slog.New(handler))
		q.Logger.Info("first")
		synctest.Wait()
		for range Backlog + 7 {
			q.Logger.With("peer", "a").WithGroup("link").Info("more")
		}
		q.Flush()
		q.Flush()
		if took := time.Since(began); q.Dropped() != 7 || took != stuckAfter {
			t.Errorf("%d lines were dropped, and it took %v", q.Dropped(), took)
		}
	})
}

func TestFlushGivesUpOnASlowHandler(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, began := queueTo(func(b []byte) (int, error) { time.Sleep(stuckAfter / 2); return len(b), nil }), time.Now()
		for range 20 {
			q.Logger.Info("slow")
		}
		if q.Flush(); time.Since(began) != flushTime {
			t.Errorf("it took %v", time.Since(began))
		}
		time.Sleep(time.Minute)
	})
}

type viewError []byte

func (e viewError) Error() string { return string(e) }

func TestLinesArriveInOrderAsTheyWere(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		q := queueTo(func(b []byte) (int, error) {
			time.Sleep(time.Millisecond)
			_, rest, _ := strings.Cut(string(b), "msg=")
			return out.WriteString(rest)
		})
		view := []byte("old")
		q.Logger.Info("one")
		q.Logger.Debug("below the level")
		NewQueue(q.Logger).Logger.With("peer", "a").Info("two", "bytes", view, "reason", viewError(view))
		copy(view, "new")
		if q.Flush(); out.String() != "one\ntwo peer=a bytes=\"old\" reason=old\n" || q.Dropped() != 0 {
			t.Errorf("%d were dropped, and the rest are:\n%s", q.Dropped(), &out)
		}
	})
}

func TestFailedWritesAreCounted(t *testing.T) {
	for name, write := range map[string]writerFunc{
		"an error": func([]byte) (int, error) { return 0, io.ErrClosedPipe },
		"a panic":  func([]byte) (int, error) { panic(errors.ErrUnsupported) },
	} {
		synctest.Test(t, func(t *testing.T) {
			q := queueTo(write)
			q.Logger.Info("one")
			q.Logger.Info("two")
			if q.Flush(); q.Dropped() != 2 {
				t.Errorf("%s: %d were dropped", name, q.Dropped())
			}
		})
	}
}
