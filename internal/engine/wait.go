package engine

// Requests that wait for a dial, or for discovery.

import (
	"context"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/budget"
	"github.com/diamwire/diamwire/internal/find"
	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/internal/refusal"
)

// awaitPeer holds a request that has no peer, if one may come. Otherwise it returns noRoute.
func (t *transaction) awaitPeer(noRoute error) error {
	if nb := t.worthAwaiting(); nb != nil {
		return t.awaitDial(nb)
	}
	if !t.mayBeFound() {
		return noRoute
	}
	t.hold()
	t.waited = true
	if finder := t.engine.Finder; !finder.Serves(t.req) { // one may have come up just now
		return finder.AwaitRealm(t, t.req)
	}
	return t.forwardFound()
}

func (t *transaction) awaitDial(nb *neighbour.Neighbour) error {
	e := t.engine
	t.hold()
	t.waited = true
	return e.waiting.Await(t, find.Key{Host: nb.Host}, func(ctx context.Context) { e.Roster.WaitDialled(ctx, nb.Name) })
}

// forwardFound forwards a request whose realm has been looked up. If it is for
// one of the realm's hosts, it waits for that one and not just for the first.
func (t *transaction) forwardFound() error {
	if host := t.engine.Finder.ComingHost(t.req); host != "" {
		return t.engine.Finder.AwaitHost(t, host)
	}
	return t.forward(nil)
}

// Standing implements [find.Waiter].
func (t *transaction) Standing() (*budget.Account, avp.Priority, int) {
	return t.account(), t.Priority, t.req.Len()
}

// Overdue implements [find.Waiter].
func (t *transaction) Overdue(now local.Tick) error {
	if now >= t.Deadline {
		return refusal.ErrTimeout
	}
	if t.isOrphan() {
		return refusal.ErrOrphan
	}
	if t.Context != nil {
		return refusal.OfWait(t.Context.Err())
	}
	return nil
}

// Resume implements [find.Waiter].
func (t *transaction) Resume(key find.Key, now local.Tick) {
	err := t.Overdue(now)
	if err == nil && key.Host != "" {
		err = t.checkAwaited(key.Host)
	}
	if err == nil && key.Realm != "" {
		err = t.forwardFound()
	} else if err == nil {
		err = t.forward(nil)
	}
	if err != nil {
		t.fail(err)
	}
}

// mayDiscover reports whether a request is one that discovery serves.
func (t *transaction) mayDiscover() bool {
	finder := t.engine.Finder
	return finder != nil && t.pinned == nil && len(t.steered) == 0 && (t.from == nil || finder.Relays()) && finder.Covers(t.req)
}

func (t *transaction) mayBeFound() bool { return t.mayDiscover() && t.engine.Finder.MayFind(t.req) }

// worthAwaiting returns a peer that could take the request and is about to be up.
func (t *transaction) worthAwaiting() *neighbour.Neighbour {
	roster := t.engine.Roster
	if nb := t.comingUp(roster.Find(t.req.DestinationHost())); nb != nil {
		return nb
	}
	for _, host := range t.steered {
		if nb := t.comingUp(roster.Named(host)); nb != nil {
			return nb
		}
	}
	if t.route != nil {
		for _, tier := range t.route.Tiers {
			for i := range tier {
				if tier[i].Proof != nil && t.mayDiscover() { // the finder waits for any of a realm's peers
					return nil
				}
				if nb := t.comingUp(tier[i].Resolve(roster)); nb != nil {
					return nb
				}
			}
		}
	} else if t.from == nil {
		for _, nb := range roster.All() {
			if nb.Origin == neighbour.Dialled { // it serves only what it was dialled for
				continue
			}
			if nb = t.comingUp(nb); nb != nil {
				return nb
			}
		}
	}
	return nil
}

// comingUp returns nb, or what replaces it, if SetPeer has just had it dialled.
// It also redials and returns one that had asked to be left alone until there
// was a request for it (RFC 6733 section 5.4).
func (t *transaction) comingUp(nb *neighbour.Neighbour) *neighbour.Neighbour {
	if nb == nil {
		return nil
	}
	nb = nb.Latest()
	if nb.IsExpected() && (nb.Peer.Link() == nil || t.search.Via(t.req, nb).Found()) || nb.Peer.Demand() {
		return nb
	}
	return nil
}
