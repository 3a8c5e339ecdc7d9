package diamwire

import (
	"cmp"
	"math"

	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/route"
)

// A hop is a peer that can take a request, with the link to use.
type hop struct {
	neighbour *neighbour
	link      *peer.Link
	weight    int // within a route
}

func (h hop) found() bool { return h.link != nil }

// nextHop picks the peer for a request: the one that a redirect or a proxy chose,
// its Destination-Host (RFC 6733 section 6.1.5), or one of its route's (6.1.6).
func (t *transaction) nextHop() (hop, error) {
	n, req := t.node, t.Message
	if t.pinned != nil {
		if h := t.via(t.pinned); h.found() {
			return h, nil
		}
		return hop{}, errNoPeer
	}
	if len(t.steered) > 0 {
		for _, host := range t.steered {
			var name [fold.MaxName]byte
			if h := t.via(n.neighbour(append(name[:0], host...))); h.found() {
				return h, nil
			}
		}
		return hop{}, errNoPeer
	}
	if host := req.DestinationHost(); len(host) > 0 {
		if nb := n.neighbour(host); nb != nil {
			if h := t.via(nb); h.found() {
				if nb.origin == dialled && t.mayDiscover() {
					t.finding() // keeps its realm refreshed
				}
				return h, nil
			}
			t.relaysOnly = true
		}
	}
	h, err := t.byRealm()
	if err != nil && n.discovery != nil && t.mayDiscover() { // configured peers come first (section 5.2)
		if f := t.finding(); f != nil {
			if t.route == nil {
				t.route = &f.routeEntry
			}
			return t.byRoute(&f.routeEntry)
		}
	}
	return h, err
}

func (t *transaction) byRealm() (hop, error) {
	switch {
	case t.route != nil && len(t.route.tiers) > 0 && (t.from == nil || t.route.Action != route.Send):
		return t.byRoute(t.route)
	case t.from == nil:
		if h := t.anyNeighbour(); h.found() {
			return h, nil
		}
	case !t.relaysOnly:
		return hop{}, t.node.whyUnroutable(t.Message, true)
	}
	return hop{}, errNoPeer
}

func (t *transaction) byRoute(entry *routeEntry) (hop, error) {
	for _, tier := range entry.tiers {
		if h := t.share(entry, tier); h.found() {
			return h, nil
		}
	}
	return hop{}, errNoPeer
}

// peek is nextHop for a question, not a decision: it takes nobody's turn.
func (t *transaction) peek() (hop, error) {
	before := t.attempt
	t.peeking = true
	h, err := t.nextHop()
	t.attempt = before
	return h, err
}

// via returns the hop through nb, if nb may take the request.
func (t *transaction) via(nb *neighbour) hop {
	if nb == nil || nb == t.from || nb.retired.Load() || t.avoids(nb) {
		return hop{}
	}
	link := nb.peer.Link()
	if link == nil || !link.Supports(t.Message.Application()) || t.travelled && route.Visited(t.Message, nb.host) {
		return hop{}
	}
	if t.relaysOnly && !link.Relays() && !fold.Equal(t.Message.DestinationHost(), nb.host) {
		return hop{}
	}
	return hop{neighbour: nb, link: link}
}

func (t *transaction) viaCandidate(c *candidate) hop {
	h := t.via(c.resolve(t.node))
	if c.proof != nil && h.found() && !c.proof.holdsFor(h.link) {
		return hop{}
	}
	return h
}

// share picks among equals, as the route's Balance says.
func (t *transaction) share(entry *routeEntry, list []candidate) hop {
	if len(list) == 1 {
		return t.viaCandidate(&list[0])
	}
	var room [16]hop
	able, total := room[:0], 0
	for i := range list {
		if h := t.viaCandidate(&list[i]); h.found() {
			h.weight = cmp.Or(list[i].weight, h.neighbour.settings.Load().Weight)
			able, total = append(able, h), total+h.weight
		}
	}
	if len(able) == 0 {
		return hop{}
	}
	session, turn := t.Message.SessionID(), entry.turn.Load()+1
	if !t.peeking && t.triedCount == 0 { // a second choice takes nobody's turn either
		turn = entry.turn.Add(1)
	}
	switch balance := entry.Balance; {
	case balance == route.Sticky && len(session) > 0:
		return highest(able, 0, func(h hop) float64 { return route.Affinity(session, h.neighbour.host, h.weight) })
	case balance == route.FewestOutstanding:
		first := int(turn % uint32(len(able))) // so that ties take turns
		return highest(able, first, func(h hop) float64 { return -float64(h.link.Outstanding()) / float64(h.weight) })
	}
	// A large prime stride visits every share once a round, and mixes the peers.
	share := int(uint64(turn) * 2654435761 % uint64(total))
	for share >= able[0].weight {
		share, able = share-able[0].weight, able[1:]
	}
	return able[0]
}

func highest(able []hop, first int, score func(hop) float64) (best hop) {
	most := math.Inf(-1)
	for i := range able {
		h := able[(first+i)%len(able)]
		if s := score(h); s > most {
			best, most = h, s
		}
	}
	return best
}

// anyNeighbour routes the node's own request that has no route: to the least
// loaded peer in its realm, or else to the least loaded that relays.
func (t *transaction) anyNeighbour() (best hop) {
	realm, bestInRealm := t.Message.DestinationRealm(), false
	for _, nb := range t.node.neighbours.Load().list {
		h := t.via(nb)
		if !h.found() || nb.origin == dialled {
			continue
		}
		inRealm := len(realm) == 0 || fold.Equal(realm, h.link.Realm())
		switch {
		case !inRealm && (bestInRealm || !h.link.Relays()):
		case !best.found(), inRealm != bestInRealm, h.link.Outstanding() < best.link.Outstanding():
			best, bestInRealm = h, inRealm
		}
	}
	return best
}
