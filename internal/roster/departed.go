package roster

import (
	"time"

	"github.com/diamwire/diamwire/internal/cache"
	"github.com/diamwire/diamwire/internal/neighbour"
)

// departedTime is how long a host that has gone is not taken for one behind a
// gateway. Requests for it come for as long as its sessions last.
const departedTime = 24 * time.Hour

// noteGone comes before a neighbour leaves the table, so that it is never unknown.
func (r *Roster) noteGone(nb *neighbour.Neighbour) {
	if status := nb.Peer.Status(); nb.Origin == neighbour.Dialled && status.RequestsSent+status.RequestsReceived == 0 {
		return // it may never have been within reach
	}
	r.gone.Put(cache.Key{NoCase: true, Name: nb.Name}, nb.Peer.WasLost(), 0, time.Now(), departedTime)
}

// LatelyKnew reports whether host has been a peer within the last day.
func (r *Roster) LatelyKnew(host []byte) bool {
	if r.gone.Empty() {
		return false
	}
	_, ok := r.gone.Get(cache.Key{NoCase: true, Name: host}, time.Now())
	return ok
}

// LatelyLost reports whether that peer's last link failed, with no DPR.
func (r *Roster) LatelyLost(host []byte) bool {
	lost, _ := r.gone.Get(cache.Key{NoCase: true, Name: host}, time.Now())
	return lost
}
