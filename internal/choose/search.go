package choose

import (
	"slices"

	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// MaxAttempts bounds the peers that one request is offered to, so that a
// request that kills links cannot kill them all.
const MaxAttempts = 8

// Hop is a peer that can take a request, with the link to use.
type Hop struct {
	Neighbour *neighbour.Neighbour
	Link      *peer.Link
}

// Found reports whether there is such a peer.
func (h Hop) Found() bool { return h.Link != nil }

// Search is one request's search for a next hop. It knows which peers may not have it.
type Search struct {
	// From is the neighbour that sent the request, if any.
	From *neighbour.Neighbour
	// Shunned are peers that the application has ruled out.
	Shunned []string
	// Travelled is set if it has a Route-Record beside the one that names From.
	Travelled bool
	// IMSI is its session's, if that is known.
	IMSI []byte
	// RelaysOnly is set if its Destination-Host is a peer that cannot take it.
	RelaysOnly bool
	// Peeking is set for a question, not a decision: it takes nobody's turn.
	Peeking bool
	// Withdrawn is set once a try has been cut short, so that any peer is better than none.
	Withdrawn bool

	standard   standard
	triedCount uint8
	tried      [MaxAttempts]*neighbour.Neighbour
	lastOut    local.Tick // when the latest of the sick peers that it has met went out
}

// Restart forgets all that has been tried.
func (s *Search) Restart() {
	*s = Search{From: s.From, Shunned: s.Shunned, Travelled: s.Travelled, IMSI: s.IMSI}
}

// IsFirst reports whether no peer has been ruled out.
func (s *Search) IsFirst() bool { return s.triedCount == 0 }

// Avoid rules a peer out, and reports false if the request has run out of attempts.
func (s *Search) Avoid(nb *neighbour.Neighbour) bool {
	if s.triedCount == MaxAttempts {
		return false
	}
	s.tried[s.triedCount] = nb
	s.triedCount++
	return true
}

// Via returns the hop through nb, if there is an nb and it may take the request.
func (s *Search) Via(req *wire.Message, nb *neighbour.Neighbour) Hop {
	if nb == nil || nb == s.From || nb.IsRetired() || slices.Contains(s.tried[:s.triedCount], nb) {
		return Hop{}
	}
	for _, host := range s.Shunned {
		if fold.Equal(host, nb.Host) {
			return Hop{}
		}
	}
	link := nb.Peer.Link()
	if link == nil || !link.Supports(req.Application()) || s.Travelled && route.Visited(req, nb.Host) {
		return Hop{}
	}
	if s.RelaysOnly && !link.Relays() && !fold.Equal(req.DestinationHost(), nb.Host) {
		return Hop{}
	}
	return Hop{nb, link}
}

// FirstOf returns the hop through the first of these hosts that may take the request.
func (s *Search) FirstOf(req *wire.Message, hosts []string, directory neighbour.Directory) Hop {
	return s.best(req, func() Hop {
		for _, host := range hosts {
			if h := s.Via(req, directory.Named(host)); h.Found() && s.meets(req, h) {
				return h
			}
		}
		return Hop{}
	})
}

// best returns what pick finds among sound peers, or else a last resort.
func (s *Search) best(req *wire.Message, pick func() Hop) Hop {
	if h := pick(); h.Found() {
		return h
	}
	return s.lastResort(req, pick)
}

// AnyOf routes the node's own request that has no route: to the least loaded
// neighbour in its realm, or else to the least loaded that relays.
func (s *Search) AnyOf(req *wire.Message, all []*neighbour.Neighbour) Hop {
	return s.best(req, func() Hop { return s.leastLoaded(req, all) })
}

func (s *Search) leastLoaded(req *wire.Message, all []*neighbour.Neighbour) (best Hop) {
	realm, bestInRealm := req.DestinationRealm(), false
	for _, nb := range all {
		h := s.Via(req, nb)
		if !h.Found() || nb.Origin == neighbour.Dialled {
			continue
		}
		inRealm := len(realm) == 0 || fold.Equal(realm, h.Link.Realm())
		switch {
		case !inRealm && (bestInRealm || !h.Link.Relays()), !s.meets(req, h):
		case !best.Found(), inRealm != bestInRealm, h.Link.Outstanding() < best.Link.Outstanding():
			best, bestInRealm = h, inRealm
		}
	}
	return best
}
