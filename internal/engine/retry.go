package engine

// Requests that come back without a final answer, and may go elsewhere.

import (
	"errors"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/choose"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/follow"
	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/internal/refusal"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/wire"
)

// Failed implements [peer.Receiver].
func (p *port) Failed(sent peer.Sent, err error) {
	t := p.takeBack(nil, sent)
	t.recall()
	switch {
	case errors.Is(err, local.ErrLost):
		err = t.failOver(p)
	case errors.Is(err, local.ErrFull):
		t.overloaded = true
		if err = refusal.ErrOverload; !t.isBoundTo(t.to) && t.search.Avoid(t.to) {
			err = t.dispatch(nil)
		}
	case errors.Is(err, local.ErrTimeout):
		err = t.timedOut()
	case errors.Is(err, local.ErrOrphan):
		err = refusal.ErrOrphan
	case errors.Is(err, local.ErrLargeAnswer):
		err = refusal.ErrLargeAnswer
	default:
		err = refusal.OfWait(err)
	}
	if err != nil {
		t.fail(err)
	}
}

// failOver sends on a request whose peer was lost (RFC 6733 section 5.5.4).
func (t *transaction) failOver(lost *port) error {
	if !t.mayGoElsewhere() {
		return refusal.ErrPeerLost
	}
	if t.isKiller(lost) {
		t.engine.Retries.GivenUp.Add(1)
		t.engine.local.Log.Warn("request given up: links break when it is sent", "peer", t.to.Host, "command", t.req.Code(), "origin", string(t.req.OriginHost()), "end_to_end", t.req.EndToEnd())
		return refusal.ErrKillsLinks
	}
	t.markIfSent()
	t.search.RelaysOnly = t.search.RelaysOnly || t.isForLastPeer()
	t.findRoute()
	if t.losses++; t.losses == choose.MaxAttempts {
		return refusal.ErrPeerLost
	}
	err := t.dispatch(nil)
	if errors.Is(err, refusal.ErrNoRoute) {
		if next := t.to.Latest(); next != t.to && next.IsExpected() { // SetPeer has moved it
			return t.awaitDial(next)
		}
		return refusal.ErrPeerLost
	}
	return err
}

// tryElsewhere acts on an error that another peer may not give (section
// 7.1.3). If it reports true, it has taken over the answer and the transaction.
func (t *transaction) tryElsewhere(b *peer.Batch, ans *wire.Message) bool {
	result := ans.Result()
	if !ans.Has(avp.ResultCode.ID()) { // a vendor's codes mean other things
		return false
	}
	if follow.IsOffer(t.recall(), ans) {
		t.follow(b, ans)
		return true
	}
	unable := result == wire.TooBusy || result == wire.UnableToDeliver
	if !t.retried && t.isRetriedAfter(result) {
		if t.retried = true; t.retry(b) {
			ans.Release()
			return true
		}
	}
	if t.detour.IsUnderWay() && (unable || result == wire.RealmNotServed || result == wire.ApplicationUnsupported || result == wire.LoopDetected) {
		ans.Release()
		t.giveUpTarget(b)
		return true
	}
	return false
}

// fail ends a forwarded request that got no answer, unless a redirect offered
// somewhere else for it.
func (t *transaction) fail(err error) {
	if t.detour.IsUnderWay() && (errors.Is(err, refusal.ErrNoRoute) || errors.Is(err, refusal.ErrOverload)) {
		t.giveUpTarget(nil)
	} else {
		t.end(nil, nil, err)
	}
}

func (t *transaction) isForLastPeer() bool { return fold.Equal(t.req.DestinationHost(), t.to.Host) }
