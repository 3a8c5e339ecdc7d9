package diamwire

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/diamwire/diamwire/peer"
)

// launch gives a request that is about to leave what its route asks for, and
// forwards it. After an error the caller still owns it.
func (n *Node) launch(b *peer.Batch, t *transaction) error {
	if t.route != nil && (t.route.Path.Discover || len(t.route.Path.Records) > 0) {
		t.originatePath()
	}
	if !n.realmRedirects.Empty() && t.route != nil && len(t.route.FollowRealms) > 0 && len(t.steered) == 0 {
		t.moveByCache()
	}
	return n.forward(b, t)
}

// forward sends a request on, or holds it while a peer is found for it.
// After an error the caller still owns it.
func (n *Node) forward(b *peer.Batch, t *transaction) error {
	err := n.dispatch(b, t)
	if err == nil || !errors.Is(err, ErrNoRoute) || t.waited {
		return err
	}
	if nb := t.worthAwaiting(); nb != nil {
		return n.await(t, waitKey{host: nb.host}, func(ctx context.Context) { n.waitDialled(ctx, nb) })
	}
	if t.mayDiscover() {
		return n.awaitDiscovery(t, err)
	}
	return err
}

// dispatch queues a request for the best peer that is up and has room.
// After an error the caller still owns it.
func (n *Node) dispatch(b *peer.Batch, t *transaction) error {
	if n.phase.Load() == stopped {
		return ErrShutdown
	}
	if n.overload.reacts() && !t.reacted {
		t.reacted = true
		if err := t.react(); err != nil {
			return err
		}
	}
	if err := t.Message.Err(); err != nil {
		return err
	}
	for {
		next, err := t.nextHop()
		if !n.hostRedirects.Empty() {
			if cached := t.cachedHop(next); cached.found() {
				next, err = cached, nil
			}
		}
		if err != nil {
			return t.whyStuck(err)
		}
		if !next.link.Fits(t.Message) {
			return errTooLarge
		}
		if !n.overload.reacts() || !t.diverts(next.neighbour) {
			t.to = next.neighbour
			if next.link.Send(b, &t.Envelope) {
				return nil
			}
			t.overloaded = true
		}
		if !t.avoid(next.neighbour) {
			return t.whyStuck(ErrOverload)
		}
	}
}

// whyStuck blames overload, if that ruled out a peer, for there being none left.
func (t *transaction) whyStuck(otherwise error) error {
	switch {
	case t.overloaded:
		return ErrOverload
	case t.diverted:
		return errThrottled
	}
	return otherwise
}

// avoid rules a peer out, and reports false if the request has run out of attempts.
func (t *transaction) avoid(nb *neighbour) bool {
	if t.triedCount == maxAttempts {
		return false
	}
	t.tried[t.triedCount] = nb
	t.triedCount++
	return true
}

func (t *transaction) avoids(nb *neighbour) bool {
	return slices.Contains(t.tried[:t.triedCount], nb)
}

// worthAwaiting returns a peer that could take the request and is about to be up.
func (t *transaction) worthAwaiting() *neighbour {
	n := t.node
	if nb := t.comingUp(n.neighbour(t.Message.DestinationHost())); nb != nil {
		return nb
	}
	for _, host := range t.steered {
		if nb := t.comingUp(n.neighbour([]byte(host))); nb != nil {
			return nb
		}
	}
	if t.route != nil {
		for _, list := range t.route.tiers {
			for i := range list {
				if nb := t.comingUp(list[i].resolve(n)); nb != nil {
					return nb
				}
			}
		}
	} else if t.from == nil {
		for _, nb := range n.neighbours.Load().list {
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
func (t *transaction) comingUp(nb *neighbour) *neighbour {
	if nb == nil {
		return nil
	}
	nb = cmp.Or(nb.successor.Load(), nb)
	if nb.firstDial.Load() && (nb.peer.Link() == nil || t.via(nb).found()) || nb.peer.Demand() {
		return nb
	}
	return nil
}
