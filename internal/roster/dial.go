package roster

// Peers that a redirect or a lookup names.

import (
	"context"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/life"
	"github.com/diamwire/diamwire/internal/neighbour"
)

// Dial returns the neighbour with this host, adding it if there is none. One that
// was added so lasts for at least life more. It returns nil if it cannot be added.
func (r *Roster) Dial(settings neighbour.Settings, certificateNames []string, life time.Duration) *neighbour.Neighbour {
	nb := r.Named(settings.Host)
	if nb == nil {
		var err error
		if nb, err = r.addDynamic(settings, neighbour.Dialled, certificateNames); err != nil {
			r.local.Log.Warn("peer cannot be dialled", "peer", settings.Host, "reason", err)
			return nil
		}
	}
	nb.Keep(time.Now().Add(life))
	return nb
}

// KeepWhile has each dialled neighbour outlast its life for as long as its host is
// wanted. When any other is removed, its host is dialled if it has a way. Call it before Start.
func (r *Roster) KeepWhile(wanted func(host string) bool, way Way) { r.wanted, r.way = wanted, way }

// A Way returns how a host is to be dialled, if a realm lists it.
type Way = func(host string) (settings neighbour.Settings, certificateNames []string, listed bool)

// heirOf returns the neighbour that is to be dialled once a configured or admitted one has gone, or nil.
func (r *Roster) heirOf(nb *neighbour.Neighbour) *neighbour.Neighbour {
	if r.way == nil || nb.Origin == neighbour.Dialled {
		return nil
	}
	settings, certificateNames, listed := r.way(nb.Host)
	if !listed {
		return nil
	}
	heir, err := r.newNeighbour(settings, neighbour.Dialled, certificateNames)
	if err != nil {
		return nil
	}
	heir.ExpectDial()
	return heir
}

// Redial moves a dialled neighbour's host to other settings, unless it is moving
// already. It does not wait, and reports false if that neighbour has gone.
func (r *Roster) Redial(old *neighbour.Neighbour, settings neighbour.Settings, certificateNames []string) bool {
	next, err := r.newNeighbour(settings, neighbour.Dialled, certificateNames)
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.Find(old.Name) != old {
		return false
	}
	if err != nil || old.Latest() != old || r.phase() > life.Draining {
		return true
	}
	next.ExpectDial()
	onTrial := mayOverlap(old, next)
	if old.SetSuccessor(next); onTrial {
		next.SetAside(true)
		r.insert(next)
	} else {
		old.StopUsing()
	}
	r.local.Life.Go(func() { // no caller waits, so the trial may last as long as the dial
		if !onTrial || r.try(r.local.Life.Context, old, next, r.local.Patience()) {
			old.RetireSoon(avp.Rebooting)
		}
	})
	return true
}

// WaitDialled waits until a peer that is being dialled is up, or has failed.
// It goes by the host, since Set may replace the neighbour meanwhile.
func (r *Roster) WaitDialled(ctx context.Context, host []byte) {
	defer r.Hurry(string(host))()
	_ = r.waitFor(ctx, string(host), func() bool {
		nb := r.Find(host)
		if nb == nil {
			return true
		}
		latest := nb.Latest()
		return latest.Settings().Connect == "" || latest == nb && (nb.Peer.Link() != nil || nb.HasFailed())
	})
}
