package engine

// How long a request may take, how long each peer gets of that, and whether it is tried again.

import (
	"cmp"
	"slices"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/choose"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/internal/refusal"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/wire"
)

// Retries has the counts that diamwire.Stats describes.
type Retries struct {
	Made, Denied, GivenUp atomic.Uint64
}

// timeoutOf returns how long the requests of a route may take. r may be nil.
func (e *Engine) timeoutOf(r *choose.Route) time.Duration {
	if r == nil || r.Timeout == 0 {
		return e.local.RequestTimeout
	}
	return r.Timeout
}

func (e *Engine) budgetOf(r *choose.Route) *choose.Budget {
	if r == nil {
		return &e.budget
	}
	return &r.Budget
}

func (t *transaction) allowance() *choose.Allowance {
	if t.from == nil {
		return &t.engine.allowance
	}
	return &t.from.allowance
}

// hasTryTimeout reports whether the request's route limits each try, and another may follow.
func (t *transaction) hasTryTimeout() bool {
	return t.route != nil && t.route.TryTimeout != 0 && !t.noFailover
}

// try is handOver for the peer that was picked.
func (t *transaction) try(b *peer.Batch, next choose.Hop, trailer avp.List) bool {
	if next.Neighbour.Health.IsWary(t.Began) || t.losses != 0 {
		t.noteSending(b, next)
	}
	if t.strikes == 0 && !t.hasTryTimeout() {
		return t.handOver(b, next.Link, trailer)
	}
	now := t.Began // which the requests of one run must share
	if b == nil || t.hasHistory() {
		now = t.engine.local.Now()
	}
	if t.hasTryTimeout() {
		t.limitTry(b, next.Neighbour, now)
	}
	if t.strikes > 0 {
		t.triedAt = now
		portOf(next.Link).suspects.Add(1)
	}
	if t.handOver(b, next.Link, trailer) {
		return true
	}
	t.endTry(portOf(next.Link))
	return false
}

// limitTry brings the deadline forward, unless nothing could follow the try.
func (t *transaction) limitTry(b *peer.Batch, to *neighbour.Neighbour, now local.Tick) {
	if end := now.Add(t.route.TryTimeout); end < t.Deadline && t.route.Budget.Allows(t.allowance(), now) && t.hasOtherThan(b, to) {
		t.Deadline, t.lastDeadline = end, t.Deadline
	}
}

// endTry undoes what try did, for a request that a port no longer has.
func (t *transaction) endTry(p *port) {
	if t.lastDeadline != 0 {
		t.Deadline, t.lastDeadline = t.lastDeadline, 0
	}
	if t.strikes > 0 {
		t.hadCompany = p.suspects.Add(-1) > 0
	}
}

// hasOtherThan reports whether the request could be retried after this peer.
func (t *transaction) hasOtherThan(b *peer.Batch, nb *neighbour.Neighbour) bool {
	before := t.search
	defer func() { t.search = before }()
	if fold.Equal(t.req.DestinationHost(), nb.Host) || !t.search.Avoid(nb) {
		return false
	}
	_, err := t.peek(b)
	return err == nil
}

// isRetriedAfter reports whether the request's route has it offered to another peer after this Result-Code.
func (t *transaction) isRetriedAfter(result wire.Result) bool {
	if t.route == nil || t.route.RetryOn == nil {
		return result == wire.TooBusy && !t.isBusyHome() || result == wire.UnableToDeliver
	}
	return slices.Contains(t.route.RetryOn, result)
}

// retry offers the request to another peer, if there is one and the budget allows.
// If it reports true the request has gone on, and is no longer the caller's.
func (t *transaction) retry(b *peer.Batch) bool {
	e := t.engine
	if !t.mayGoElsewhere() || !t.hasOtherThan(b, t.to) {
		return false
	}
	if !e.budgetOf(t.route).Spend(t.allowance(), e.local.Now()) {
		e.Retries.Denied.Add(1)
		return false
	}
	t.search.Avoid(t.to)
	e.Retries.Made.Add(1)
	return t.dispatch(b) == nil
}

// timedOut takes a request whose try has run out to another peer, if its own time has not.
func (t *transaction) timedOut() error {
	t.to.Health.TimedOut(t.subject(), t.Began)
	if t.engine.local.Now() >= t.Deadline {
		return refusal.ErrTimeout
	}
	t.markIfSent()
	t.search.Withdrawn = true
	if t.retried = false; t.retry(nil) { // the first peer may be at work on it, so nothing is refunded
		return nil
	}
	return refusal.ErrTimeout
}

// markIfSent gives the T flag to a request that may have reached a peer (RFC 6733 section 3).
func (t *transaction) markIfSent() {
	if t.sent.Written {
		t.req.SetFlags(t.req.Flags() | wire.FlagRetransmitted)
	}
}

// patience is how long the request's route expects an answer to take at most.
func (t *transaction) patience() time.Duration {
	if t.route == nil {
		return t.engine.local.RequestTimeout
	}
	return cmp.Or(t.route.TryTimeout, t.engine.timeoutOf(t.route))
}
