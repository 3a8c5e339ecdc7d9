package choose

import (
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/internal/local"
)

const (
	// retryCost is how many good answers pay for a retry.
	retryCost = 5
	// A budget begins with firstRetries, and can save up mostRetries.
	firstRetries, mostRetries = 100, 1000
	// Once those are spent there is a reserve, which refills by itself. Each sender
	// may draw a little on it, so that a noisy one cannot spend a quiet one's retries.
	reserveSize, reserveEvery     = 100, 100 * time.Millisecond
	allowanceSize, allowanceEvery = 20, 500 * time.Millisecond
)

// Budget bounds the retries that a route's requests share, so that they cannot
// multiply an overload. It is safe for concurrent use, and ready as it is.
type Budget struct {
	earned  atomic.Int64 // in good answers, beside firstRetries
	reserve bucket
}

// Allowance is what one sender may draw on reserves. It is ready as it is.
type Allowance struct{ bucket }

// Earn credits good answers. It writes nothing to a budget that is full.
func (b *Budget) Earn(answers int) {
	if room := (mostRetries-firstRetries)*retryCost - b.earned.Load(); room > 0 {
		b.earned.Add(min(int64(answers), room))
	}
}

// Refund gives back a retry that has added no load.
func (b *Budget) Refund() { b.Earn(retryCost) }

// Allows reports whether [Budget.Spend] would succeed.
func (b *Budget) Allows(sender *Allowance, now local.Tick) bool {
	return pays(b.earned.Load()) || sender.has(now, allowanceSize, allowanceEvery) && b.reserve.has(now, reserveSize, reserveEvery)
}

// Spend pays for a sender's retry, if it can.
func (b *Budget) Spend(sender *Allowance, now local.Tick) bool {
	for earned := b.earned.Load(); pays(earned); earned = b.earned.Load() {
		if b.earned.CompareAndSwap(earned, earned-retryCost) {
			return true
		}
	}
	return sender.take(now, allowanceSize, allowanceEvery) && b.reserve.take(now, reserveSize, reserveEvery)
}

func pays(earned int64) bool { return earned+firstRetries*retryCost >= retryCost }

// A bucket holds up to size tokens, and regains one at a time.
type bucket struct{ fullAt atomic.Int64 }

func (b *bucket) has(now local.Tick, size int, every time.Duration) bool {
	return b.fullAt.Load() <= int64(now.Add(time.Duration(size-1)*every))
}

func (b *bucket) take(now local.Tick, size int, every time.Duration) bool {
	for at := b.fullAt.Load(); b.has(now, size, every); at = b.fullAt.Load() {
		if b.fullAt.CompareAndSwap(at, max(at, int64(now))+int64(every)) {
			return true
		}
	}
	return false
}
