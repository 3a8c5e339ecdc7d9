package diamwire

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/levels"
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
	handler  *handler
	answer   *wire.Message
	place    levels.Node[*transaction]
	size     int
	original *original

	// For one that is forwarded.
	route      *routeEntry
	steered    []string
	to         *neighbour
	tried      [maxAttempts]*neighbour // peers that would not have it
	triedCount uint8
	losses     uint8
	overloaded bool // a peer had no room for it
	relaysOnly bool // its Destination-Host is a peer that cannot take it
	retried    bool // after an answer that asked for another peer
	waits      uint8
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
	t.Priority = 10
	return t
}

func (t *transaction) free() {
	counter := t.counted
	t.Message.Release()
	t.journey = journey{}
	t.node.transactions.Put(t)
	counter.Add(-1)
}

// Answered implements peer.Owner.
func (t *transaction) Answered(b *peer.Batch, ans *wire.Message) {
	n := t.node
	if err := ans.Err(); err != nil {
		ans.Release()
		n.log.Warn("malformed answer", "peer", t.to.host, "reason", err)
		t.end(b, nil, &refusal{errBadAnswer.result, fmt.Sprint(errBadAnswer.text, ": ", err), err})
		return
	}
	ans.SetMaxDepth(n.config.Limits.GroupDepth)
	if ans.Flags()&wire.FlagError != 0 && t.tryElsewhere(b, ans) {
		ans.Release()
		return
	}
	if t.from != nil && n.config.Proxy.Answer != nil {
		if err := n.showProxy(t, ans); err != nil {
			ans.Release()
			t.handled(b, err)
			return
		}
	}
	t.end(b, ans, nil)
}

// tryElsewhere acts on a protocol error that another peer may not give (RFC
// 6733 section 7.1.3), once. It reports whether the request has gone on.
func (t *transaction) tryElsewhere(b *peer.Batch, ans *wire.Message) bool {
	switch ans.Result() {
	case wire.TooBusy, wire.UnableToDeliver:
		if t.retried || t.isForLastPeer() || !t.avoid(t.to) {
			return false
		}
		t.retried = true
		return t.node.dispatch(b, t) == nil
	}
	return false
}

func (t *transaction) isForLastPeer() bool { return fold.Equal(t.Message.DestinationHost(), t.to.host) }

// Failed implements peer.Owner.
func (t *transaction) Failed(err error) {
	n := t.node
	switch {
	case errors.Is(err, peer.ErrLost): // RFC 6733 section 5.5.4
		t.relaysOnly = t.relaysOnly || t.isForLastPeer()
		t.route = n.routes.Load().find(t.Message)
		if t.losses++; t.losses == maxAttempts {
			err = errLost
		} else if err = n.dispatch(nil, t); errors.Is(err, ErrNoRoute) {
			err = errLost
		}
	case errors.Is(err, peer.ErrFull):
		t.overloaded = true
		if err = ErrOverload; t.avoid(t.to) {
			err = n.dispatch(nil, t)
		}
	default:
		err = ownError(err)
	}
	if err != nil {
		t.end(nil, nil, err)
	}
}

// ownError gives every kind of timeout one name.
func ownError(err error) error {
	if err != nil && (errors.Is(err, peer.ErrTimeout) || errors.Is(err, context.DeadlineExceeded)) {
		return ErrTimeout
	}
	return err
}

// Replied implements peer.Owner.
func (t *transaction) Replied() { t.free() }

// end is the one way out: it hands ans, or failing that err, to whoever asked.
func (t *transaction) end(b *peer.Batch, ans *wire.Message, err error) {
	if err != nil {
		t.node.counters.countRefusal(err)
	}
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
	ans.SetHopByHop(t.hopByHop)
	t.Message.Release()
	t.Message = ans
	t.link.Reply(b, &t.Envelope)
}

// NewAnswer returns the start of this node's answer to req, for a [Verdict].
func (n *Node) NewAnswer(req *wire.Message) *wire.Message {
	return wire.NewAnswer(req, n.config.Host, n.config.Realm)
}

// checkAnswer reports why an answer that was built or edited here cannot be sent.
func (n *Node) checkAnswer(ans *wire.Message) error {
	if ans.Len() > n.config.Limits.MessageSize {
		return n.tooLarge(ans)
	}
	return ans.Err()
}

// errorAnswer builds the answer that reports err (RFC 6733 section 7.2).
func (n *Node) errorAnswer(req *wire.Message, err error) *wire.Message {
	ans := n.NewAnswer(req)
	if r, ok := err.(*refusal); ok { //nolint:errorlint // a refusal outranks the cause that it wraps
		ans.SetResult(r.result)
		ans.Add(avp.ErrorMessage.With(r.text))
	} else {
		n.setError(ans, err)
	}
	if n.checkAnswer(ans) != nil && req.Len() > wire.HeaderSize { // what it echoes leaves no room for the result
		ans.Release()
		bare := wire.NewRequest(wire.Command{Application: wire.Application{ID: req.Application()}, Code: req.Code()})
		defer bare.Release()
		bare.SetFlags(req.Flags())
		bare.SetEndToEnd(req.EndToEnd())
		return n.errorAnswer(bare, wire.UnableToComply)
	}
	return ans
}

// setError gives ans the result that err carries, or else 5012.
func (n *Node) setError(ans *wire.Message, err error) {
	if blamed, ok := errors.AsType[*avp.Error](err); ok {
		ans.SetResult(wire.Result(blamed.Result))
		ans.Add(avp.FailedAVP.With(avp.List(blamed.Failed)))
	} else if result, ok := errors.AsType[wire.Result](err); ok {
		ans.RemoveAll(avp.ExperimentalResult.ID())
		ans.SetResult(result)
	} else if result, ok := errors.AsType[wire.ExperimentalResult](err); ok {
		ans.RemoveAll(avp.ResultCode.ID())
		ans.SetExperimentalResult(result)
	} else {
		ans.SetResult(wire.UnableToComply)
		if !errors.Is(err, errPanicked) {
			n.log.Error("request failed, and was answered with 5012", "command", ans.Code(), "reason", err)
		}
	}
}
