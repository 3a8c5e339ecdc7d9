package diamwire

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/levels"
	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// maxAttempts bounds the peers that one request is offered to, so that a
// request that kills links cannot kill them all.
const maxAttempts = 8

// A transaction is one request on its way through the node, and then its
// answer. It has one owner at a time, like the message in it.
type transaction struct {
	node   *Node
	ticket atomic.Uint64 // matches the one Reply that may end it
	journey
}

// journey is the part of a transaction that starts afresh for each request.
type journey struct {
	peer.Envelope
	counted *atomic.Int64

	// Where the answer goes: back on link, or else to done.
	from     *neighbour
	link     *peer.Link
	hopByHop uint32
	done     func(*wire.Message, error)

	// For a request that is handled here.
	handler     *handler
	answer      *wire.Message
	place       levels.Node[*transaction]
	size        int
	original    *original
	answersPath bool // the node is its RFC 6159 destination

	// For one that is forwarded.
	route     *routeEntry
	to        *neighbour
	detour    *detour
	path      *route.PathPolicy // if the node is its RFC 6159 originator
	travelled bool              // it has a Route-Record beside ours, which names only t.from
	losses    uint8
	announced bool // the node added its OC-Supported-Features
	attempt
}

// attempt is the search for a next hop, which a redirect starts afresh.
type attempt struct {
	pinned     *neighbour              // by a redirect
	steered    []string                // by a proxy
	tried      [maxAttempts]*neighbour // peers that would not have it
	triedCount uint8
	overloaded bool // a peer had no room for it
	diverted   bool // an overload report turned it away from a peer
	relaysOnly bool // its Destination-Host is a peer that cannot take it
	retried    bool // after an answer that asked for another peer
	waited     bool // for a dial or a lookup
	reacted    bool // the overload reports for its destination have been applied
	peeking    bool
}

func (n *Node) begin(req *wire.Message, now time.Time, counter *atomic.Int64) *transaction {
	t, _ := n.transactions.Get().(*transaction)
	if t == nil {
		t = &transaction{node: n}
	}
	counter.Add(1)
	req.SetMaxDepth(n.config.Limits.GroupDepth)
	t.counted, t.Owner, t.Message = counter, t, req
	t.Began, t.Deadline = now, now.Add(n.config.RequestTimeout)
	t.Priority = n.defaultPriority
	return t
}

func (t *transaction) free() {
	counter := t.counted
	t.Message.Release()
	t.journey = journey{}
	t.node.transactions.Put(t)
	counter.Add(-1)
}

// snug takes over a message that is about to be queued, and returns it in a
// buffer to suit its length. That is all that a queue counts, and stripping
// AVPs can leave a hundred bytes in a buffer of megabytes.
func snug(m *wire.Message) *wire.Message {
	if room := cap(m.AVPs()); room <= 4<<10 || room <= 4*m.Len() {
		return m
	}
	moved := m.Clone()
	m.Release()
	return moved
}

// Answered implements peer.Owner.
func (t *transaction) Answered(b *peer.Batch, ans *wire.Message) {
	n := t.node
	err := ans.Err()
	if err == nil && ans.Code() != t.Message.Code() {
		err = fmt.Errorf("command %d was answered with command %d", t.Message.Code(), ans.Code())
	}
	if err != nil {
		ans.Release()
		n.log.Warn("malformed answer", "peer", t.to.host, "reason", err)
		t.end(b, nil, &refusal{errBadAnswer.result, fmt.Sprint(errBadAnswer.text, ": ", err), err})
		return
	}
	ans.SetMaxDepth(n.config.Limits.GroupDepth)
	t.to.settings.Load().Priority.Apply(ans, t.to.host)
	if n.overload != nil {
		t.hearOverload(ans, b.Now())
	}
	if ans.Result().IsProtocolError() {
		if ans = snug(ans); t.tryElsewhere(b, ans) {
			return
		}
	}
	if t.detour != nil {
		t.remember(b.Now())
	}
	t.conclude(b, ans)
}

// tryElsewhere acts on a protocol error that another peer may not give (RFC
// 6733 section 7.1.3). If it reports true, it has taken over the answer and
// the transaction.
func (t *transaction) tryElsewhere(b *peer.Batch, ans *wire.Message) bool {
	result := ans.Result()
	if !ans.Has(avp.ResultCode.ID()) { // a vendor's codes mean other things
		return false
	}
	if result == wire.RedirectIndication || result == wire.RealmRedirectIndication {
		return ans.Len() <= t.Message.Len()+maxOfferSize && t.follow(b, ans)
	}
	if (result == wire.TooBusy || result == wire.UnableToDeliver) && !t.retried && !t.isForLastPeer() && t.avoid(t.to) {
		if t.retried = true; t.node.dispatch(b, t) == nil {
			ans.Release()
			return true
		}
	}
	if t.isDetoured() && (result == wire.TooBusy || result == wire.UnableToDeliver ||
		result == wire.RealmNotServed || result == wire.ApplicationUnsupported || result == wire.LoopDetected) {
		ans.Release()
		t.giveUpTarget(b)
		return true
	}
	return false
}

func (t *transaction) isDetoured() bool { return t.detour != nil && t.detour.before != nil }

// conclude ends a forwarded request with the answer that it got.
func (t *transaction) conclude(b *peer.Batch, ans *wire.Message) {
	n := t.node
	if t.from != nil && n.config.Proxy.Answer != nil {
		if err := n.showProxy(t, ans); err != nil {
			ans.Release()
			t.answer = t.failure(nil, err)
			n.signFailure(t.answer)
			t.handled(b, nil)
			return
		}
	}
	t.end(b, ans, nil)
}

// fail ends a forwarded request that got no answer, unless a redirect offered
// somewhere else for it.
func (t *transaction) fail(err error) {
	if t.isDetoured() && (errors.Is(err, ErrNoRoute) || errors.Is(err, ErrOverload)) {
		t.giveUpTarget(nil)
	} else {
		t.end(nil, nil, err)
	}
}

func (t *transaction) isForLastPeer() bool { return fold.Equal(t.Message.DestinationHost(), t.to.host) }

// Failed implements peer.Owner.
func (t *transaction) Failed(err error) {
	n := t.node
	switch {
	case errors.Is(err, local.ErrLost): // RFC 6733 section 5.5.4
		t.relaysOnly = t.relaysOnly || t.isForLastPeer()
		t.route = cmp.Or(n.routes.Load().find(t.Message), t.pathRoute())
		if t.losses++; t.losses == maxAttempts {
			err = ErrPeerLost
		} else if err = n.dispatch(nil, t); errors.Is(err, ErrNoRoute) {
			err = ErrPeerLost
		}
	case errors.Is(err, local.ErrFull):
		t.overloaded = true
		if err = ErrOverload; t.avoid(t.to) {
			err = n.dispatch(nil, t)
		}
	default:
		err = ownError(err)
	}
	if err != nil {
		t.fail(err)
	}
}

// ownError gives every kind of timeout one name.
func ownError(err error) error {
	if err != nil && (errors.Is(err, local.ErrTimeout) || errors.Is(err, context.DeadlineExceeded)) {
		return ErrTimeout
	}
	return err
}

// Replied implements peer.Owner.
func (t *transaction) Replied() { t.free() }

// end is the one way out: it hands ans, or failing that err, to whoever asked.
func (t *transaction) end(b *peer.Batch, ans *wire.Message, err error) {
	t.settle(ans, err)
	if t.from == nil {
		t.done(ans, err)
		t.free()
		return
	}
	if err != nil {
		ans = t.node.errorAnswer(t.Message, err)
	}
	if t.original != nil {
		t.node.duplicates.settle(t, ans, err == nil)
	}
	if t.node.config.Proxy.Request != nil {
		route.RemoveProxyInfo(ans, t.node.config.Host)
	}
	if t.node.overload != nil {
		t.tellOverload(ans, b.Now())
	}
	if ans.Has(avp.DRMP.ID()) {
		t.Priority = route.Priority(ans, t.Priority)
	}
	if !t.link.Fits(ans) {
		ans.Release()
		ans = t.node.errorAnswer(t.Message, errTooLarge)
	}
	ans.SetHopByHop(t.hopByHop)
	t.Message.Release()
	t.Message = snug(ans)
	t.link.Reply(b, &t.Envelope)
}

// settle tells the node's state how a request has ended.
func (t *transaction) settle(ans *wire.Message, err error) {
	if err != nil {
		t.node.counters.countRefusal(err)
	}
	if t.path != nil {
		t.learnPath(ans)
	}
	if t.detour != nil {
		t.endDetour()
	}
}
