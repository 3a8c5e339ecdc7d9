package engine

// The node's own requests: where they join the path, and where they leave it.

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/life"
	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/internal/refusal"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

var (
	errNoCallback  = errors.New("diamwire: Send needs a function to call with the answer")
	errNotStarted  = errors.New("diamwire: the node has not been started")
	errNotARequest = errors.New("diamwire: the message to send is not a request")
	errErrorBit    = errors.New("diamwire: a request may not have the E bit")
)

// Options is diamwire.Options.
type Options struct {
	NoFailover bool
	Avoid      []string
	Timeout    time.Duration
	// Explain, if set, wraps each error with how far the request came.
	Explain func(peer string, sent bool, err error) error
}

// An errand is what the application wants of its request, beside the answer.
type errand struct {
	wrap       func(peer string, sent bool, err error) error
	noFailover bool
	wasSent    bool // to any peer
}

// Send is diamwire.Node.Send.
func (e *Engine) Send(ctx context.Context, req *wire.Message, options Options, done func(ans *wire.Message, err error)) error {
	t := e.take()
	e.own.Add(1)
	req.SetMaxDepth(e.local.GroupDepth)
	t.req, t.Done, t.wrap, t.noFailover, t.search.Shunned = req, done, options.Explain, options.NoFailover, options.Avoid
	err := e.checkOwn(ctx, req)
	if done == nil {
		err = errNoCallback
	}
	if err == nil {
		t.Began = e.local.Now()
		t.route = t.routeIn(e.routes.Load())
		deadline, bounded := ctx.Deadline()
		if bounded {
			t.Deadline = e.local.TickOf(deadline)
		} else {
			t.Deadline = t.Began.Add(e.timeoutOf(t.route))
		}
		if options.Timeout > 0 && (!bounded || options.Timeout < time.Duration(t.Deadline-t.Began)) {
			t.Deadline = t.Began.Add(min(options.Timeout, math.MaxInt64/2))
		}
		if ctx.Done() != nil {
			t.Context = ctx
		}
		if req.EndToEnd() == 0 && req.Flags()&wire.FlagRetransmitted == 0 {
			req.SetEndToEnd(e.local.EndToEnd())
		}
		t.Priority = route.Priority(req, e.config.DefaultPriority)
		if err = refusal.ErrNoMemory; t.hasRoom(nil) {
			err = t.launch(nil)
		}
	}
	if err != nil {
		err = t.explain(err)
		t.settle(err)
		err = t.wrapped(err)
		t.free(nil)
		e.own.Add(-1)
	}
	return err
}

// endOwn gives the application its answer, or its error.
func (t *transaction) endOwn(b *peer.Batch, ans *wire.Message, err error) {
	e, done := t.engine, t.Done
	if ans != nil {
		if ans = ans.Own(); e.Restarts.IsWatched() {
			e.Restarts.Read(ans, t.began())
		}
	} else {
		err = t.wrapped(err)
	}
	t.free(b)
	done(ans, err)
	e.own.Add(-1)
}

// hasOptions reports whether the node's own request needs more than its stub can record.
func (t *transaction) hasOptions() bool {
	return t.wrap != nil || t.noFailover || t.search.Shunned != nil || t.hasTryTimeout()
}

func (t *transaction) wrapped(err error) error {
	switch {
	case t.wrap == nil:
		return err
	case t.to == nil:
		return t.wrap("", false, err)
	}
	return t.wrap(t.to.Host, t.wasSent, err)
}

// mayGoElsewhere reports whether a request that has come back from a peer may be given to another.
func (t *transaction) mayGoElsewhere() bool { return !t.noFailover || !t.sent.Written }

func (e *Engine) checkOwn(ctx context.Context, req *wire.Message) error {
	switch phase := e.phase(); {
	case phase == life.Configured:
		return errNotStarted
	// A handler that is being waited for may need requests of its own to finish.
	case phase == life.Stopped, phase == life.Draining && neighbour.Of(ctx) == nil:
		return refusal.ErrShutdown
	case req.Err() != nil:
		return req.Err()
	case !req.IsRequest():
		return errNotARequest
	case req.Flags()&wire.FlagError != 0:
		return errErrorBit
	case req.Len() > e.local.MessageSize:
		return e.tooLarge(req)
	case local.IsLinkCommand(req.Code()):
		return fmt.Errorf("diamwire: command %d belongs to the link, and the node sends it itself", req.Code())
	}
	return refusal.OfWait(ctx.Err())
}

// explain narrows down why the node's own request found no peer. A peer's
// request is told less, since the details are none of its business.
func (t *transaction) explain(err error) error {
	if err != refusal.ErrNoPeer { //nolint:errorlint // whatever wraps it says more already
		return err
	}
	var up, supports, inRealm bool
	for _, nb := range t.engine.Roster.All() {
		if link := nb.Peer.Link(); link != nil {
			up = true
			supports = supports || link.Supports(t.req.Application())
			inRealm = inRealm || link.Relays() || fold.Equal(t.req.DestinationRealm(), link.Realm())
		}
	}
	switch {
	case !up:
		return refusal.ErrNoneUp
	case !supports:
		return refusal.ErrNoneSupports
	case !inRealm && t.route == nil && len(t.req.DestinationRealm()) > 0:
		return refusal.ErrNoneInRealm
	}
	return err
}

// Do is diamwire.Node.Do.
func (e *Engine) Do(ctx context.Context, req *wire.Message, options Options) (*wire.Message, error) {
	c, _ := e.calls.Get().(*call)
	if c == nil {
		c = &call{engine: e, outcome: make(chan outcome, 1)}
		c.done = c.finish
	}
	c.settled.Store(false)
	if err := e.Send(ctx, req, options, c.done); err != nil {
		e.calls.Put(c)
		return nil, err
	}
	var o outcome
	ended := ctx.Done()
	if options.Explain != nil { // only the request's own end says how far it came
		ended = nil
	}
	select {
	case o = <-c.outcome:
	case <-ended:
		if !c.settled.Swap(true) {
			return nil, refusal.OfWait(ctx.Err())
		}
		o = <-c.outcome
	}
	e.calls.Put(c)
	return o.ans, o.err
}

// A call joins Do to its request's end. Whichever comes second recycles it.
type call struct {
	engine  *Engine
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
	c.engine.calls.Put(c)
}
