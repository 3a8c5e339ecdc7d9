package engine

// What the hosts that a redirect has had dialled are trusted with.

import (
	"slices"

	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/follow"
	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/route"
)

// reach returns the neighbour for a host on offer, dialling it if that is allowed, or nil.
func (t *transaction) reach(target follow.Target) *neighbour.Neighbour {
	e := t.engine
	nb := e.Roster.Find(target.Host)
	if nb != nil && nb.Origin != neighbour.Dialled {
		return nb
	}
	life, mayDial := t.detour.MayDial(target.Host)
	if !mayDial {
		return nb
	}
	if nb != nil {
		return e.Roster.Dial(*nb.Settings(), nil, life)
	}
	settings, ok := t.detour.SettingsFor(target)
	if !ok {
		return nil
	}
	e.offeredMu.Lock()
	defer e.offeredMu.Unlock()
	e.settleOffered(&settings)
	settings.Inherit(t.guarded)
	if nb = e.Roster.Dial(settings, nil, life); nb != nil && nb.Origin == neighbour.Dialled {
		e.keepOffered(nb)
	}
	return nb
}

// settleOffered gives a host its trust, and the guards that it would have if it connected to us.
func (e *Engine) settleOffered(settings *neighbour.Settings) {
	settings.GuardLike(new(e.Roster.PatternFor(settings.Host)))
	settings.Priority = e.priorityOfOffered(settings.Host)
}

// priorityOfOffered returns the trust of the first route that dials a host with
// any, or else the policy that the host would have if it connected to us.
func (e *Engine) priorityOfOffered(host string) route.PriorityPolicy {
	for _, r := range e.routes.Load().Routes() {
		if r.DialTrust != route.TrustNone && fold.Match(r.DialHosts, host) {
			return route.PriorityPolicy{Trust: r.DialTrust}
		}
	}
	return e.Roster.PatternFor(host).Priority
}

// keepOffered needs e.offeredMu.
func (e *Engine) keepOffered(nb *neighbour.Neighbour) {
	if len(e.offered) == cap(e.offered) {
		e.offered = slices.DeleteFunc(e.offered, (*neighbour.Neighbour).IsRetired)
	}
	e.offered = append(e.offered, nb)
}

// ReviewTrust holds those hosts to the routes and patterns that are now in force.
func (e *Engine) ReviewTrust() {
	e.offeredMu.Lock()
	defer e.offeredMu.Unlock()
	e.offered = slices.DeleteFunc(e.offered, (*neighbour.Neighbour).IsRetired)
	for _, nb := range e.offered {
		settings := *nb.Settings()
		e.settleOffered(&settings)
		nb.Reconfigure(&settings)
	}
}
