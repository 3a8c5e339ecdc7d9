package roster

import (
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/neighbour"
)

// Expired implements [neighbour.Watcher]. A peer that a lookup or a redirect has
// named does not outlast its certificate (RFC 6733 section 13.1). One that a realm
// still lists is dialled again, since it may have a new one by now.
func (r *Roster) Expired(nb *neighbour.Neighbour, at time.Time) {
	listed := r.wanted != nil && r.wanted(nb.Host)
	if nb.Origin != neighbour.Dialled && !listed || nb.IsRetired() || nb.IsAside() || nb.Latest() != nb {
		return
	}
	r.local.Log.Warn("peer's certificate has expired, so its link is closed", "peer", nb.Host, "expired", at.Format(time.RFC3339))
	r.local.Life.Spawn(func() {
		if listed && nb.Origin == neighbour.Dialled {
			r.Redial(nb, *nb.Settings(), nb.Names)
			return
		}
		r.mu.Lock()
		if nb.Latest() == nb {
			nb.SetSuccessor(r.heirOf(nb))
		}
		r.mu.Unlock()
		nb.RetireSoon(avp.Rebooting)
	})
}
