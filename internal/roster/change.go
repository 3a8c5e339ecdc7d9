package roster

// Changes that the application makes to the configured peers.

import (
	"context"
	"fmt"
	"slices"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/life"
	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/internal/refusal"
)

// Set is diamwire.Node.SetPeer.
func (r *Roster) Set(ctx context.Context, settings neighbour.Settings) error {
	nb, err := r.newNeighbour(settings, neighbour.Static, nil)
	if err != nil {
		return err
	}
	old, err := r.set(nb)
	if old != nil {
		_ = old.Retire(ctx, avp.Rebooting) // what does not finish in time fails over
	}
	return err
}

// set puts nb into effect, or returns the neighbour that must leave for that.
func (r *Roster) set(nb *neighbour.Neighbour) (inTheWay *neighbour.Neighbour, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	settings, old := nb.Settings(), r.Find(nb.Name)
	if r.started && settings.Connect != "" {
		nb.ExpectDial()
	}
	switch {
	case r.phase() > life.Running:
		return nil, refusal.ErrShutdown
	case settings.IsPattern():
		r.dropPattern(settings.Host)
		r.patterns = append(r.patterns, *settings)
	case old == nil:
		r.insert(nb)
	case old.Origin == neighbour.Static && !old.IsRetired() && old.Settings().ConnectsLike(settings):
		old.Reconfigure(settings)
	case !r.started:
		r.forget(old)
		r.insert(nb)
	default:
		old.SetSuccessor(nb)
		return old, nil
	}
	return nil, nil
}

func (r *Roster) dropPattern(pattern string) (found bool) {
	before := len(r.patterns)
	r.patterns = slices.DeleteFunc(r.patterns, func(p neighbour.Settings) bool { return fold.Equal(p.Host, pattern) })
	return len(r.patterns) < before
}

// Remove is diamwire.Node.RemovePeer.
func (r *Roster) Remove(ctx context.Context, host string) error {
	r.mu.Lock()
	wasPattern, nb, idle := r.dropPattern(host), r.Named(host), !r.started
	if nb != nil {
		nb.SetSuccessor(nil)
	}
	if nb != nil && idle {
		r.forget(nb)
	}
	r.mu.Unlock()
	switch {
	case r.phase() > life.Running:
		return refusal.ErrShutdown
	case nb == nil && !wasPattern:
		return fmt.Errorf("diamwire: %q is not a peer", host)
	case nb == nil || idle:
		return nil
	}
	return nb.Retire(ctx, avp.DoNotWantToTalkToYou)
}
