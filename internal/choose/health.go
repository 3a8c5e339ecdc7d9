package choose

// Keeping requests from peers that are sick or reopening, while there is any other.

import (
	"slices"

	"github.com/diamwire/diamwire/internal/choose/health"
	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/wire"
)

// Subject returns what the health of a peer is judged by, for the search's request.
func (s *Search) Subject(req *wire.Message) health.Request {
	return health.Request{Sender: s.Sender(), Realm: req.DestinationRealm(), Application: req.Application()}
}

// Sender returns the host that the request came from, or nothing for the node's own.
func (s *Search) Sender() string {
	if s.From == nil {
		return ""
	}
	return s.From.Host
}

// IsSound reports whether h leads to a peer that is up, and is not sick for this
// request. Any other hop that a search finds is a last resort.
func (s *Search) IsSound(req *wire.Message, h Hop) bool {
	return h.Found() && !h.Link.IsReopening() && !s.shuns(req, h.Neighbour)
}

// HasSound reports whether any of a route's peers is sound, and may take the request.
func (s *Search) HasSound(req *wire.Message, r *Route, directory neighbour.Directory) bool {
	for nb := range r.Neighbours(directory) {
		if s.IsSound(req, s.Via(req, nb)) {
			return true
		}
	}
	return false
}

func (s *Search) shuns(req *wire.Message, nb *neighbour.Neighbour) bool {
	if !nb.Health.IsAnyOut() {
		return false
	}
	_, shunned := nb.Health.Shuns(s.Subject(req))
	return shunned
}

// A standard is the least that a search will take.
type standard uint8

const (
	sound standard = iota
	reopening
	sick
)

// meets reports whether a hop that was found is up to the search's standard.
func (s *Search) meets(req *wire.Message, h Hop) bool {
	return !h.Link.IsReopening() && !h.Neighbour.Health.IsAnyOut() || s.tolerates(req, h)
}

func (s *Search) tolerates(req *wire.Message, h Hop) bool {
	if s.standard == sound && h.Link.IsReopening() {
		return false
	}
	since, shunned := h.Neighbour.Health.Shuns(s.Subject(req))
	switch {
	case !shunned:
		return true
	case s.standard == sick:
		return since >= s.lastOut
	}
	s.lastOut = max(s.lastOut, since)
	return false
}

// lastResort repeats a pick that found no sound peer: among those that are
// reopening, and then for the last to have fallen sick, which is thus never out.
func (s *Search) lastResort(req *wire.Message, pick func() Hop) Hop {
	s.standard, s.lastOut = reopening, local.Tick(0)
	h := pick()
	// What a sound peer has refused, or has no room for, is not worth a sick one's timeout.
	isSound := func(nb *neighbour.Neighbour) bool { return nb.Peer.Link() != nil && !s.shuns(req, nb) }
	if !h.Found() && (s.Withdrawn || !slices.ContainsFunc(s.tried[:s.triedCount], isSound)) {
		s.standard = sick
		h = pick()
	}
	s.standard = sound
	return h
}

// isFailing reports whether a peer owes its short queue to failing fast.
func (s *Search) isFailing(req *wire.Message, nb *neighbour.Neighbour) bool {
	return nb.Health.IsAnyFailing() && nb.Health.IsFailing(s.Subject(req))
}

// Neighbours visits those of the route's peers that the node has now.
func (r *Route) Neighbours(directory neighbour.Directory) func(func(*neighbour.Neighbour) bool) {
	return func(yield func(*neighbour.Neighbour) bool) {
		for _, tier := range r.Tiers {
			for i := range tier {
				if nb := tier[i].Resolve(directory); nb != nil && !yield(nb) {
					return
				}
			}
		}
	}
}
