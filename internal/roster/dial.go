package roster

// Peers that a redirect or a lookup names.

import (
	"context"
	"time"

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

// WaitDialled waits until a peer that is being dialled is up, or has failed.
// It goes by the host, since Set may replace the neighbour meanwhile.
func (r *Roster) WaitDialled(ctx context.Context, host []byte) {
	defer time.AfterFunc(handOverTime, func() { r.makeWay(host) }).Stop()
	_ = r.waitFor(ctx, string(host), func() bool {
		nb := r.Find(host)
		if nb == nil {
			return true
		}
		latest := nb.Latest()
		return latest.Settings().Connect == "" || latest == nb && (nb.Peer.Link() != nil || nb.HasFailed())
	})
}
