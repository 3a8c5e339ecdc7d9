package roster

// Changes that the application makes to the configured peers.

import (
	"context"
	"fmt"

	"github.com/diamwire/diamwire/avp"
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
	old, onTrial, err := r.set(nb)
	switch {
	case old == nil:
	case onTrial && neighbour.IsHandling(ctx, r.local):
		r.local.Life.Spawn(func() {
			ctx, cancel := context.WithTimeout(r.local.Life.Context, trialTime+r.local.RequestTimeout)
			defer cancel()
			r.replace(ctx, old, nb, true)
		})
	default:
		r.replace(ctx, old, nb, onTrial)
	}
	return err
}

// set puts nb into effect, or returns the neighbour that must leave for that.
func (r *Roster) set(nb *neighbour.Neighbour) (inTheWay *neighbour.Neighbour, onTrial bool, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	defer r.watch.wake(nb.Host) // an earlier trial may be over
	settings, old := nb.Settings(), r.Find(nb.Name)
	if r.started && settings.Connect != "" {
		nb.ExpectDial()
	}
	switch {
	case r.phase() > life.Running:
		return nil, false, refusal.ErrShutdown
	case settings.IsPattern():
		r.setPattern(*settings)
	case old == nil:
		r.insert(nb)
	case old.Origin == neighbour.Static && !old.IsRetired() && old.Settings().ConnectsLike(settings):
		old.SetSuccessor(nil)
		old.Reconfigure(settings)
	case !r.started:
		r.forget(old)
		r.insert(nb)
	default:
		if onTrial = mayOverlap(old, nb); onTrial {
			nb.SetAside(true)
			r.insert(nb)
		} else {
			old.StopUsing()
		}
		old.SetSuccessor(nb)
		return old, onTrial, nil
	}
	return nil, false, nil
}

// Remove is diamwire.Node.RemovePeer.
func (r *Roster) Remove(ctx context.Context, host string) error {
	r.mu.Lock()
	wasPattern, nb, idle := r.dropPattern(host), r.Named(host), !r.started
	cause := avp.DoNotWantToTalkToYou
	if nb != nil {
		heir := r.heirOf(nb)
		if nb.SetSuccessor(heir); heir != nil {
			cause = avp.Rebooting
		}
		nb.StopUsing()
		r.watch.wake(host)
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
	return nb.Retire(ctx, cause)
}
