package choose

import (
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/internal/local"
)

const (
	// retryCost is how many good answers pay for a retry.
	retryCost = 5
	// A budget begins with freeRetries, and regains one of them each freeEvery.
	freeRetries, freeEvery = 100, 100 * time.Millisecond
	// mostRetries is how many it can save up.
	mostRetries = 1000
)

// Budget bounds the retries that a route's requests share, so that they cannot
// multiply an overload. It is safe for concurrent use, and ready as it is.
type Budget struct {
	earned atomic.Int64 // in good answers
	freeAt atomic.Int64 // the tick when it has all its free retries again
}

// Earn credits good answers. It writes nothing to a budget that is full.
func (b *Budget) Earn(answers int) {
	if room := mostRetries*retryCost - b.earned.Load(); room > 0 {
		b.earned.Add(min(int64(answers), room))
	}
}

// Refund gives back a retry that has added no load.
func (b *Budget) Refund() { b.Earn(retryCost) }

// Allows reports whether [Budget.Spend] would succeed.
func (b *Budget) Allows(now local.Tick) bool {
	return b.earned.Load() >= retryCost || hasFree(b.freeAt.Load(), now)
}

// Spend pays for a retry, if it can.
func (b *Budget) Spend(now local.Tick) bool {
	for earned := b.earned.Load(); earned >= retryCost; earned = b.earned.Load() {
		if b.earned.CompareAndSwap(earned, earned-retryCost) {
			return true
		}
	}
	for at := b.freeAt.Load(); hasFree(at, now); at = b.freeAt.Load() {
		if b.freeAt.CompareAndSwap(at, max(at, int64(now))+int64(freeEvery)) {
			return true
		}
	}
	return false
}

func hasFree(freeAt int64, now local.Tick) bool {
	return freeAt <= int64(now.Add((freeRetries-1)*freeEvery))
}
