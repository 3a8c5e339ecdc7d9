package choose

import (
	"cmp"
	"math"

	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// Balancer shares requests among a route's peers. A link's reader has one of its
// own, which touches a route's shared state once for each batch.
type Balancer struct {
	Directory neighbour.Directory
	// Batch is the reader's. Without one, the Balancer is safe for concurrent use.
	Batch *peer.Batch

	// The turns that the batch has taken on one route.
	route       *Route
	turn, taken uint32
}

// Pick returns a hop from the first of the route's tiers that has a sound one, or else a last resort.
func (b *Balancer) Pick(s *Search, req *wire.Message, r *Route) Hop {
	if h := b.pick(s, req, r); h.Found() {
		return h
	}
	return s.lastResort(req, func() Hop { return b.pick(s, req, r) })
}

func (b *Balancer) pick(s *Search, req *wire.Message, r *Route) Hop {
	for _, tier := range r.Tiers {
		var h Hop
		if len(tier) == 1 {
			h = b.via(s, req, &tier[0])
		} else {
			h = b.share(s, req, r, tier)
		}
		if h.Found() {
			return h
		}
	}
	return Hop{}
}

// Flush publishes the turns that a batch has taken.
func (b *Balancer) Flush() {
	if b.route != nil {
		b.route.turn.Add(b.taken)
		b.route, b.taken = nil, 0
	}
}

func (b *Balancer) via(s *Search, req *wire.Message, c *neighbour.Candidate) Hop {
	h := s.Via(req, c.Resolve(b.Directory))
	if !h.Found() || c.Proof != nil && !c.Proof.HoldsFor(h.Link) || !s.meets(req, h) {
		return Hop{}
	}
	return h
}

// An option is a hop with its weight in a route.
type option struct {
	Hop
	weight int
}

// share picks among equals, as the route's Balance says.
func (b *Balancer) share(s *Search, req *wire.Message, r *Route, tier neighbour.Tier) Hop {
	var room [16]option
	able, total := room[:0], 0
	for i := range tier {
		if h := b.via(s, req, &tier[i]); h.Found() {
			weight := cmp.Or(tier[i].Weight, h.Neighbour.Settings().Weight)
			able, total = append(able, option{h, weight}), total+weight
		}
	}
	if len(able) == 0 {
		return Hop{}
	}
	if key := r.HashKey(s, req); len(key) > 0 {
		return highest(able, 0, func(o option) float64 { return route.Affinity(key, o.Neighbour.Host, o.weight) })
	}
	turn := b.nextTurn(r, !s.Peeking && s.IsFirst()) // a second choice takes nobody's turn either
	if r.Balance == route.FewestOutstanding {
		first := int(turn % uint32(len(able))) // so that ties take turns
		return highest(able, first, func(o option) float64 {
			if s.isFailing(req, o.Neighbour) && o.Hop != byWeight(able, total, turn) {
				return math.Inf(-1)
			}
			return -float64(b.Batch.Outstanding(o.Link)) / float64(o.weight)
		})
	}
	return byWeight(able, total, turn)
}

// byWeight returns the hop whose turn it is.
func byWeight(able []option, total int, turn uint32) Hop {
	// A large prime stride visits every share once a round, and mixes the peers.
	share := int(uint64(turn) * 2654435761 % uint64(total))
	for share >= able[0].weight {
		share, able = share-able[0].weight, able[1:]
	}
	return able[0].Hop
}

func (b *Balancer) nextTurn(r *Route, take bool) uint32 {
	switch {
	case b.Batch == nil && take:
		return r.turn.Add(1)
	case b.Batch == nil:
		return r.turn.Load() + 1
	case b.route != r:
		b.Flush()
		b.route, b.turn = r, r.turn.Load()
	}
	next := b.turn + b.taken + 1
	if take {
		b.taken++
	}
	return next
}

func highest(able []option, first int, score func(option) float64) (best Hop) {
	most := math.Inf(-1)
	for i := range able {
		o := able[(first+i)%len(able)]
		if s := score(o); s > most {
			best, most = o.Hop, s
		}
	}
	return best
}
