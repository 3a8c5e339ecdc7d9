// Package fault keeps the book of the errors that a node answers by itself: what
// a peer is told of each, how many there were, and which are worth a log line.
package fault

import (
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/wire"
)

const (
	// LinesPerSecond is for each kind, so that a flood of one hides no other.
	LinesPerSecond = 3
	// maxKinds leaves room for the results of the application's validator. Further ones count as result 0.
	maxKinds = 256
)

// Text returns the Error-Message for a result that has no better. It tells a
// peer nothing that the result does not.
func Text(result wire.Result) string {
	switch result {
	case wire.CommandUnsupported:
		return "the command is not supported"
	case wire.ApplicationUnsupported:
		return "the application is not supported"
	case wire.TooBusy:
		return "too busy"
	case wire.LoopDetected:
		return "the request has been here before"
	case wire.InvalidHdrBits:
		return "the header's flags are not valid"
	case wire.UnknownPeer:
		return "the host is not accepted as a peer"
	case wire.InvalidProxyPathStack:
		return "the explicit path is not valid here"
	case wire.ERNotAvailable:
		return "explicit routing is not available"
	case wire.AVPUnsupported:
		return "an AVP is not supported"
	case wire.InvalidAVPValue:
		return "an AVP has an invalid value"
	case wire.MissingAVP:
		return "an AVP is missing"
	case wire.AVPNotAllowed:
		return "an AVP is not allowed"
	case wire.AVPOccursTooManyTimes:
		return "an AVP occurs too many times"
	case wire.InvalidAVPLength:
		return "an AVP has an invalid length"
	case wire.NoCommonApplication:
		return "there is no application in common"
	case wire.NoCommonSecurity:
		return "there is no security in common"
	case wire.UnsupportedVersion:
		return "the version is not supported"
	case wire.InvalidMessageLength:
		return "the message has an invalid length"
	}
	return "the request could not be served"
}

// Book is safe for concurrent use, and its zero value is empty. A kind that it
// has seen before costs no lock and no allocation.
type Book struct {
	pages atomic.Pointer[map[kind]*page]
	mu    sync.Mutex // for replacing pages
}

type kind struct {
	result wire.Result
	text   string
}

type page struct {
	count  atomic.Uint64
	logged atomic.Uint64 // the count at the last line
	second atomic.Int64  // that lines is for
	lines  atomic.Int32
}

// Note counts an error, whose text must be one of a few. It reports whether to
// log it, and how many of its kind have gone without since the last that was.
func (b *Book) Note(result wire.Result, text string, now time.Duration) (log bool, unlogged uint64) {
	p := b.page(kind{result, text})
	count := p.count.Add(1)
	if second := int64(now / time.Second); p.second.Load() < second && p.second.Swap(second) < second {
		p.lines.Store(0)
	}
	if p.lines.Load() >= LinesPerSecond || p.lines.Add(1) > LinesPerSecond {
		return false, 0
	}
	return true, count - 1 - min(p.logged.Swap(count), count-1)
}

// Count is Note for an error that has a log line of its own.
func (b *Book) Count(result wire.Result, text string) { b.page(kind{result, text}).count.Add(1) }

// Counts returns how many errors there have been, by result.
func (b *Book) Counts() map[wire.Result]uint64 {
	counts := make(map[wire.Result]uint64)
	for k, p := range b.all() {
		counts[k.result] += p.count.Load()
	}
	return counts
}

func (b *Book) all() map[kind]*page {
	if pages := b.pages.Load(); pages != nil {
		return *pages
	}
	return nil
}

func (b *Book) page(k kind) *page {
	pages := b.all()
	if len(pages) >= maxKinds && pages[k] == nil {
		k = kind{}
	}
	if p := pages[k]; p != nil {
		return p
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	more := map[kind]*page{k: new(page)}
	maps.Copy(more, b.all()) // it may have come meanwhile
	b.pages.Store(&more)
	return more[k]
}
