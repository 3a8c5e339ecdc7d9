package engine

// Whether a peer that is back after a failure can be spared while it proves itself.

import (
	"slices"

	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/peer"
)

// FollowsLoss implements [peer.Receiver].
func (p *port) FollowsLoss() bool { return p.engine.Roster.LatelyLost(p.neighbour.Name) }

// IsCovered implements [peer.Receiver].
func (p *port) IsCovered() bool {
	e, routed := p.engine, false
	for _, r := range e.routes.Load().Routes() {
		if !r.Lists(p.neighbour.Name) {
			continue
		}
		routed = true
		for nb := range r.Neighbours(e.Roster) {
			if p.coverBy(nb) != nil {
				return true
			}
		}
	}
	// The node's own requests, and discovery's, go to any of the servers that it dials for a realm.
	return !routed && p.neighbour.Settings().Connect != "" && slices.ContainsFunc(e.Roster.All(), func(nb *neighbour.Neighbour) bool {
		link := p.coverBy(nb)
		return link != nil && nb.Settings().Connect != "" && (fold.Equal(link.Realm(), p.link.Realm()) || link.Relays() && p.link.Relays())
	})
}

// coverBy returns the link of a neighbour that could do the port's work, or nil. One
// that has just been hurried back does not count, or it alone would carry a whole
// route after a fault that cut every link.
func (p *port) coverBy(nb *neighbour.Neighbour) *peer.Link {
	link := nb.Peer.Link()
	if nb == p.neighbour || nb.IsRetired() || link == nil || !link.IsProven() || !link.SharesApplication(p.link) {
		return nil
	}
	return link
}
