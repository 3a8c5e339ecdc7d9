package roster

// A peer that is up and has a new address is dialled there before it is left here.

import (
	"context"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/neighbour"
)

const (
	// trialTime is how long the old link stays in service while the new one is dialled.
	trialTime = 2 * time.Second
	// handOverTime is how long requests wait for a link to finish its own and make way.
	handOverTime = time.Second
)

// mayOverlap reports whether next can be dialled while old still has its link.
func mayOverlap(old, next *neighbour.Neighbour) bool {
	from, to := old.Settings().Connect, next.Settings().Connect
	return from != "" && to != "" && from != to && old.Origin == next.Origin && !old.IsRetired() && old.Peer.Link() != nil
}

// replace sees old out. If its successor is on trial, it first waits for how that ends.
func (r *Roster) replace(ctx context.Context, old, next *neighbour.Neighbour, onTrial bool) {
	if !onTrial || r.try(ctx, old, next, trialTime) {
		_ = old.Retire(ctx, avp.Rebooting) // what does not finish in time fails over
	}
}

// try gives a successor some time to come up, and reports whether old is then to leave.
func (r *Roster) try(ctx context.Context, old, next *neighbour.Neighbour, patience time.Duration) (wanted bool) {
	trial, cancel := context.WithTimeout(ctx, patience)
	_ = r.waitFor(trial, old.Host, func() bool { return next.Peer.Link() != nil || !next.IsExpected() || old.Latest() != next })
	cancel()
	wanted = r.endTrial(old, next)
	if next.IsAside() && old.Latest() != next {
		next.Leave(avp.Rebooting)
	}
	return wanted
}

// endTrial puts next in old's place, unless it has failed. It reports false if a later change has overtaken it.
func (r *Roster) endTrial(old, next *neighbour.Neighbour) (wanted bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case old.Latest() != next:
		return false
	case !next.IsAside(): // old has ended meanwhile
	case next.IsExpected():
		r.promote(next)
		old.SetAside(true)
		old.StopUsing()
	default:
		// The new address may be the same server's, which takes one link at a time (RFC 6733 section 5.6).
		again, err := r.newNeighbour(*next.Settings(), next.Origin, next.Names)
		if err != nil {
			again = nil
		} else {
			again.ExpectDial()
		}
		old.SetSuccessor(again)
	}
	return true
}

// promote has lookups find a successor from now on. It needs r.mu.
func (r *Roster) promote(next *neighbour.Neighbour) {
	defer next.Keep(time.Now().Add(trialTime)) // a dialled one lasts longer only if it is wanted
	if !next.IsAside() {
		r.insert(next)
		return
	}
	next.SetAside(false)
	status := next.Peer.Status()
	r.tell(next.Host, status.State, status.Err)
}

// Hurry says that requests wait for a host, until done is called. If its successor cannot
// be dialled while its old link lasts, that link's own requests soon fail over.
func (r *Roster) Hurry(host string) (done func()) {
	timer := time.AfterFunc(handOverTime, func() {
		if old := r.Named(host); old != nil && old.IsRetired() && old.Latest() != old {
			old.Peer.Stop(avp.Rebooting)
		}
	})
	return func() { timer.Stop() }
}
