package choose

import (
	"cmp"
	"math"

	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// KeepsSessions reports whether there is a route, and each of its sessions must stay with one peer.
func (r *Route) KeepsSessions() bool {
	return r != nil && r.Balance >= route.Sticky && len(r.Tiers) > 0
}

// FollowsSubscribers reports whether it keeps sessions, and their peer depends on whom they are for.
func (r *Route) FollowsSubscribers() bool { return r.KeepsSessions() && r.bySubscriber }

// HashKey returns what the route's balance hashes for a request, or nothing if it goes by turns.
func (r *Route) HashKey(s *Search, req *wire.Message) []byte {
	switch {
	case r.Balance < route.Sticky:
		return nil
	case r.Balance == route.Sticky:
	case s.IMSI != nil:
		return s.IMSI
	default:
		if imsi := route.IMSI(req); imsi != nil {
			return imsi
		}
	}
	return req.SessionID()
}

// FirstChoice returns the peer that every request with this [Route.HashKey] would go to if
// all were up, so that a session which is there needs no record. It returns nil
// if that cannot be told, as when an admitted peer has gone with its weight.
func (r *Route) FirstChoice(key []byte, directory neighbour.Directory) (best *neighbour.Neighbour) {
	tier, most := r.Tiers[0], math.Inf(-1)
	for i := range tier {
		nb := tier[i].Resolve(directory)
		if nb == nil || len(tier) == 1 {
			return nb
		}
		if score := route.Affinity(key, nb.Host, cmp.Or(tier[i].Weight, nb.Settings().Weight)); score > most {
			best, most = nb, score
		}
	}
	return best
}

// Lists reports whether host is among the route's peers.
func (r *Route) Lists(host []byte) bool {
	for _, tier := range r.Tiers {
		for i := range tier {
			if fold.Equal(tier[i].Host, host) {
				return true
			}
		}
	}
	return false
}
