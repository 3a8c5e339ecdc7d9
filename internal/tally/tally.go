// Package tally counts answers by command and result, in a bounded number of series.
package tally

import (
	"maps"
	"sync"
	"sync/atomic"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/wire"
)

// Peers choose the numbers in a key, so series are bounded. Commands that have
// never succeeded get only a part of them, which leaves the rest to real ones.
const (
	MaxSeries   = 1024
	MaxUnproven = 256
)

// Key names a series.
type Key struct {
	Application, Command uint32
	Result               wire.Result
	Vendor               uint32 // of an Experimental-Result
	Sent                 bool
	Other                bool // it stands for the series that found no room, and the numbers are 0
}

// KeyOf returns an answer's.
func KeyOf(ans *wire.Message, sent bool) Key {
	k := Key{Application: ans.Application(), Command: ans.Code(), Result: ans.Result(), Sent: sent}
	if !ans.Has(avp.ResultCode.ID()) {
		k.Vendor = ans.ExperimentalResult().Vendor
	}
	return k
}

// Table is safe for concurrent use, and its zero value is empty. It takes a lock only for a new series.
type Table struct {
	current atomic.Pointer[snapshot]
	mu      sync.Mutex
}

type snapshot struct {
	series   map[Key]*atomic.Uint64
	proven   map[command]bool
	unproven int
}

type command struct{ application, code uint32 }

// Add counts n answers.
func (t *Table) Add(k Key, n uint64) {
	count, k := t.current.Load().find(k)
	if count == nil {
		count = t.begin(k)
	}
	count.Add(n)
}

// All yields each series and its count.
func (t *Table) All(yield func(Key, uint64) bool) {
	if s := t.current.Load(); s != nil {
		for k, count := range s.series {
			if !yield(k, count.Load()) {
				return
			}
		}
	}
}

// find returns the key that k counts under, and its count if that has begun.
func (s *snapshot) find(k Key) (*atomic.Uint64, Key) {
	if s == nil {
		return nil, k
	}
	if count := s.series[k]; count != nil {
		return count, k
	}
	if len(s.series) >= MaxSeries || s.unproven >= MaxUnproven && !s.isProven(k) {
		k = Key{Sent: k.Sent, Other: true}
	}
	return s.series[k], k
}

func (s *snapshot) isProven(k Key) bool {
	return k.Result.IsSuccess() || s.proven[command{k.Application, k.Command}]
}

func (t *Table) begin(k Key) *atomic.Uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	old := t.current.Load()
	count, k := old.find(k)
	if count != nil {
		return count
	}
	next := &snapshot{series: make(map[Key]*atomic.Uint64), proven: make(map[command]bool)}
	if old != nil {
		next = &snapshot{maps.Clone(old.series), maps.Clone(old.proven), old.unproven}
	}
	if next.isProven(k) {
		next.proven[command{k.Application, k.Command}] = true
	} else {
		next.unproven++
	}
	next.series[k] = new(atomic.Uint64)
	t.current.Store(next)
	return next.series[k]
}

// Batch gathers one goroutine's counts, so that an answer costs no lookup and no atomic addition.
type Batch struct {
	used  int
	parts [8]struct {
		key Key
		n   uint64
	}
}

// Add counts an answer, which t shows by the next [Batch.Flush].
func (b *Batch) Add(t *Table, k Key) {
	for i := range b.parts[:b.used] {
		if b.parts[i].key == k {
			b.parts[i].n++
			return
		}
	}
	if b.used == len(b.parts) {
		b.Flush(t)
	}
	b.parts[b.used].key, b.parts[b.used].n = k, 1
	b.used++
}

// Flush moves the counts to t.
func (b *Batch) Flush(t *Table) {
	for i := range b.parts[:b.used] {
		t.Add(b.parts[i].key, b.parts[i].n)
	}
	b.used = 0
}
