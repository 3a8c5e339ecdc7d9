package diamwire

import (
	"context"
	"fmt"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// NewRequest returns a request with its header, a fresh End-to-End id, the
// Session-Id unless that is "", and the node's origin. Add Destination-Realm
// and whatever else the command needs. The caller owns it until it is sent.
func (n *Node) NewRequest(cmd wire.Command, sessionID string) *wire.Message {
	req := wire.NewRequest(cmd)
	if sessionID != "" {
		req.Add(avp.SessionID.With(sessionID))
	}
	return n.originate(req)
}

// NewSession is [Node.NewRequest] with a new Session-Id (RFC 6733 section 8.8).
// Copy it from the request's SessionID method for the session's later requests.
func (n *Node) NewSession(cmd wire.Command) *wire.Message {
	var buf [fold.MaxName + 24]byte
	number := n.sessions.Add(1)
	id := append(append(buf[:0], n.config.Host...), ';')
	id = append(strconv.AppendUint(id, number>>32, 10), ';')
	id = strconv.AppendUint(id, uint64(uint32(number)), 10)
	req := wire.NewRequest(cmd)
	req.Add(avp.SessionID.WithBytes(id))
	return n.originate(req)
}

func (n *Node) originate(req *wire.Message) *wire.Message {
	req.SetMaxDepth(n.config.Limits.GroupDepth)
	req.SetEndToEnd(n.nextEndToEnd())
	req.Add(avp.OriginHost.With(n.config.Host))
	req.Add(avp.OriginRealm.With(n.config.Realm))
	return req
}

// Send sends a request without waiting, and takes it over whatever happens.
//
// If Send returns nil, done is called exactly once, with an error or with the
// answer, which it then owns. It runs on one of the node's goroutines, or on
// the caller's, and must not block; it may call Send. A cancelled ctx is
// noticed within 50 ms. The deadline and the errors are those of [Node.Do].
//
// The request keeps its End-to-End id and T flag, so one that was stored before
// a reboot can be parsed, flagged and sent again. An id of 0 is replaced, unless
// the T flag is set.
func (n *Node) Send(ctx context.Context, req *wire.Message, done func(ans *wire.Message, err error)) error {
	t := n.begin(req, time.Now(), &n.inFlight)
	t.done = done
	err := n.checkOwn(ctx, req)
	if done == nil {
		err = errNoCallback
	}
	if err == nil {
		if deadline, ok := ctx.Deadline(); ok {
			t.Deadline = deadline
		}
		if ctx.Done() != nil {
			t.Context = ctx
		}
		if req.EndToEnd() == 0 && req.Flags()&wire.FlagRetransmitted == 0 {
			req.SetEndToEnd(n.nextEndToEnd())
		}
		t.route, t.Priority = n.routes.Load().find(req), route.Priority(req, t.Priority)
		t.travelled = req.Has(avp.RouteRecord.ID())
		err = n.launch(nil, t)
	}
	if err != nil {
		err = t.explain(err)
		t.settle(nil, err)
		t.free()
	}
	return err
}

// explain narrows down why the node's own request found no peer. A peer's
// request is told less, since the details are none of its business.
func (t *transaction) explain(err error) error {
	if err != errNoPeer { //nolint:errorlint // whatever wraps it says more already
		return err
	}
	var up, supports, inRealm bool
	for _, nb := range t.node.neighbours.Load().list {
		if link := nb.peer.Link(); link != nil {
			up = true
			supports = supports || link.Supports(t.Message.Application())
			inRealm = inRealm || link.Relays() || fold.Equal(t.Message.DestinationRealm(), link.Realm())
		}
	}
	switch {
	case !up:
		return errNoneUp
	case !supports:
		return errNoneSupports
	case !inRealm && t.route == nil && len(t.Message.DestinationRealm()) > 0:
		return errNoneInRealm
	}
	return err
}

func (n *Node) checkOwn(ctx context.Context, req *wire.Message) error {
	switch phase := n.phase.Load(); {
	case phase == configured:
		return errNotStarted
	// A handler that is being waited for may need requests of its own to finish.
	case phase == stopped, phase == draining && PeerHost(ctx) == "":
		return ErrShutdown
	case req.Err() != nil:
		return req.Err()
	case !req.IsRequest():
		return errNotARequest
	case req.Flags()&wire.FlagError != 0:
		return errErrorBit
	case req.Len() > n.config.Limits.MessageSize:
		return n.tooLarge(req)
	case local.IsLinkCommand(req.Code()):
		return fmt.Errorf("diamwire: command %d belongs to the link, and the node sends it itself", req.Code())
	}
	return ownError(ctx.Err())
}

func (n *Node) tooLarge(m *wire.Message) error {
	return fmt.Errorf("diamwire: a message of %d bytes exceeds Limits.MessageSize, %d", m.Len(), n.config.Limits.MessageSize)
}

// Do sends a request and waits for its answer, which the caller must release.
// It takes the request over whatever happens. An answer with a failing result
// is still an answer: see [wire.Message.Failure].
//
// The request ends at ctx's deadline, or without one after Config.RequestTimeout.
// For the errors, see [ErrTimeout] and those beside it.
func (n *Node) Do(ctx context.Context, req *wire.Message) (*wire.Message, error) {
	c, _ := n.calls.Get().(*call)
	if c == nil {
		c = &call{node: n, outcome: make(chan outcome, 1)}
		c.done = c.finish
	}
	c.settled.Store(false)
	if err := n.Send(ctx, req, c.done); err != nil {
		n.calls.Put(c)
		return nil, err
	}
	var o outcome
	select {
	case o = <-c.outcome:
	case <-ctx.Done():
		if !c.settled.Swap(true) {
			return nil, ownError(ctx.Err())
		}
		o = <-c.outcome
	}
	n.calls.Put(c)
	return o.ans, o.err
}

// A call joins Do to its request's end. Whichever comes second recycles it.
type call struct {
	node    *Node
	outcome chan outcome
	settled atomic.Bool
	done    func(*wire.Message, error) // finish, bound once
}

type outcome struct {
	ans *wire.Message
	err error
}

func (c *call) finish(ans *wire.Message, err error) {
	if !c.settled.Swap(true) {
		c.outcome <- outcome{ans, err}
		return
	}
	ans.Release()
	c.node.calls.Put(c)
}
