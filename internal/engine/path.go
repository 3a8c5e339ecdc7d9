package engine

// The path of a request, in order: it is received, forwarded or handled, answered,
// and ends. Each extension is one guarded call, whose file has both its halves.
//
// A step that returns an error leaves the transaction with its caller, who ends
// it. Any other step has taken it over. b is the batch of the link's reader that
// is running, or nil on any other goroutine.

import (
	"errors"
	"fmt"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/ledger"
	"github.com/diamwire/diamwire/internal/life"
	"github.com/diamwire/diamwire/internal/refusal"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// Request implements [peer.Receiver]. A peer's request begins here, and the node's own in [Engine.Send].
func (p *port) Request(b *peer.Batch, req *wire.Message) {
	e, t := p.engine, p.take()
	req.SetMaxDepth(e.local.GroupDepth)
	t.req, t.from, t.From, t.HopByHop = req, p, p.link, req.HopByHop()
	t.Began, t.Deadline, t.Priority = b.Tick(), b.Tick().Add(e.local.RequestTimeout), e.config.DefaultPriority
	if err := t.receive(b); err != nil {
		t.end(b, nil, err)
	}
}

// receive decides whether a peer's request is for this node (RFC 6733 section 6.1).
func (t *transaction) receive(b *peer.Batch) error {
	e, req := t.engine, t.req
	if err := req.Err(); err != nil {
		return err
	}
	sender, routes := t.from.neighbour.Settings(), e.routes.Load()
	if sender.Hide {
		if err := t.restoreRequest(b); err != nil {
			return err
		}
	}
	if policy := &sender.Priority; policy.Assign != nil || req.Has(avp.DRMP.ID()) {
		t.admitPriority(b, policy)
	}
	if e.Overload != nil {
		t.admitOverload()
	}
	repeated := e.Duplicates != nil && e.Duplicates.Has(req, b.Now())
	switch {
	case req.Err() != nil:
		return req.Err()
	case req.Flags()&wire.FlagError != 0:
		return wire.InvalidHdrBits
	case repeated: // once it has been screened, it gets its first answer whatever has changed since
	case e.phase() != life.Running:
		return refusal.ErrShutdown
	case t.from.neighbour.IsRetired():
		return refusal.ErrLeaving
	case route.Visited(req, e.local.Host):
		return wire.LoopDetected
	case !t.hasRoom(b):
		return refusal.ErrNoMemory
	}

	if routes.rejects || sender.IsScreened() {
		if err := t.screen(sender, routes); err != nil {
			return err
		}
	}
	if repeated && t.isRepeated(b) {
		return nil
	}
	if req = t.req; routes.relays && req.Has(avp.UserName.ID()) && !e.config.IgnoreDecoratedNAI {
		t.undecorate()
	}
	if req.Has(avp.ExplicitPath.ID()) {
		if err := t.takePath(b, routes); err != nil {
			return err
		}
	}
	if routes.rejects || routes.takesOwn {
		if err := t.readmit(routes); err != nil {
			return err
		}
	}

	switch t.route = t.routeIn(routes); {
	case t.route.Does(route.RealmRedirect) && t.isRedirectedToRealm(routes):
		t.offer(b)
	case t.isLocal(routes):
		return t.deliver(b)
	case t.route.Does(route.Redirect) && !t.isForPeer(routes):
		t.offer(b)
	case routes.relays:
		return t.relay(b)
	default:
		return e.whyUnroutable(req, false)
	}
	return nil
}

// relay forwards another node's request (section 6.1.9).
func (t *transaction) relay(b *peer.Batch) error {
	if t.engine.config.Proxy.Request != nil && t.askProxy(b) {
		return nil
	}
	t.unrecorded, t.search.From = true, t.from.neighbour
	t.Deadline = t.Began.Add(t.engine.timeoutOf(t.route))
	return t.launch(b)
}

// launch sends a request on its first attempt.
func (t *transaction) launch(b *peer.Batch) error {
	if t.req.Has(avp.RouteRecord.ID()) {
		t.search.Travelled, t.Marks = true, t.Marks|markTravelled
	}
	return t.decideAndForward(b)
}

func (t *transaction) decideAndForward(b *peer.Batch) error {
	if t.decide(b); t.detour != nil {
		if err := t.checkMove(t.movedTo()); err != nil {
			return err
		}
	}
	err := t.forward(b)
	if err != nil && t.isMisled(err) {
		return t.undoMove(b)
	}
	return err
}

// forward sends a request on, or holds it while a peer is found for it.
func (t *transaction) forward(b *peer.Batch) error {
	err := t.dispatch(b)
	if err != nil && errors.Is(err, refusal.ErrNoRoute) && !t.waited {
		return t.awaitPeer(err)
	}
	return err
}

// dispatch queues a request for the best peer that is up and has room.
func (t *transaction) dispatch(b *peer.Batch) error {
	e := t.engine
	if e.phase() == life.Stopped {
		return refusal.ErrShutdown
	}
	if e.Overload.Reacts() && t.Marks&markReacted == 0 {
		if err := t.react(b); err != nil {
			return err
		}
	}
	for {
		next, err := t.nextHop(b)
		if t.route.KeepsSessions() && err == nil {
			t.noteHop(next.Neighbour)
		}
		trailer := t.trailer()
		switch {
		case t.req.Err() != nil:
			return t.req.Err()
		case err != nil:
			return t.whyStuck(err)
		case !next.Link.Fits(t.req.Len() + len(trailer)):
			return refusal.ErrTooLarge
		case e.Overload.Reacts() && t.diverts(next.Neighbour):
		case next.Neighbour.Settings().Hide:
			if sent, err := t.tryHidden(b, next); sent || err != nil {
				return err
			}
			t.overloaded = true
		case t.try(b, next, trailer):
			return nil
		default:
			t.overloaded = true
		}
		if t.isBoundTo(next.Neighbour) || !t.search.Avoid(next.Neighbour) {
			return t.whyStuck(refusal.ErrOverload)
		}
	}
}

// Answered implements [peer.Receiver]. A request that gets no answer comes back in [port.Failed].
func (p *port) Answered(b *peer.Batch, sent peer.Sent, ans *wire.Message) {
	e, t := p.engine, p.takeBack(b, sent)
	if e.Answers != nil {
		e.countAnswer(b, ans, false)
	}
	err := ans.Err()
	if err == nil && ans.Code() != sent.Code() {
		err = fmt.Errorf("command %d was answered with command %d", sent.Code(), ans.Code())
	}
	ans.SetMaxDepth(e.local.GroupDepth)
	if err == nil && t.hiddenBy != nil {
		err = t.restoreAnswer(b, ans)
	}
	if err != nil {
		ans.Release()
		e.local.Log.Warn("malformed answer", "peer", t.to.Host, "reason", err)
		t.end(b, nil, refusal.ErrBadAnswer.Because(err))
		return
	}
	if ans.Has(avp.DRMP.ID()) {
		t.admitAnswerPriority(ans)
	}
	if e.Overload != nil {
		t.hearOverload(ans, b.Now())
	}
	if result := ans.Result(); result.IsSuccess() && !t.retried {
		p.noteServed(b, t)
	} else if p.noteResult(b, t, ans); result.IsProtocolError() || t.isRetriedAfter(result) {
		if ans = ans.Own(); t.tryElsewhere(b, ans) {
			return
		}
	}
	if t.originated && t.resendWithoutPath(b, ans) {
		return
	}
	if t.detour.IsUnderWay() {
		t.detour.Remember(ans, b.Now())
	}
	t.conclude(b, ans)
}

// conclude ends a forwarded request with the answer that it got.
func (t *transaction) conclude(b *peer.Batch, ans *wire.Message) {
	if t.bearsOnSession() {
		t.noteSession(ans)
	}
	if t.from == nil || t.engine.config.Proxy.Answer == nil || !t.showProxy(b, ans) {
		t.end(b, ans, nil)
	}
}

// end is the one way out: it hands ans, or failing that err, to whoever asked.
func (t *transaction) end(b *peer.Batch, ans *wire.Message, err error) {
	e := t.engine
	t.settle(err)
	if t.from == nil {
		t.endOwn(b, ans, err)
		return
	}
	if err != nil {
		ans = t.errorAnswer(err)
	}
	if t.original != nil {
		e.Duplicates.Settle(t.original, ans, err == nil && !ledger.IsDeclined(ans)) // its sender may try again without a path
	}
	if e.config.Proxy.Request != nil {
		route.RemoveProxyInfo(ans, e.local.Host)
	}
	if e.Overload != nil {
		t.tellOverload(ans, b.Now())
	}
	if ans.Has(avp.DRMP.ID()) {
		t.Priority = route.Priority(ans, t.Priority)
	}
	if t.from.neighbour.Settings().Hide {
		ans = t.hideAnswer(b, ans)
	} else if !t.From.Fits(ans.Len()) {
		ans.Release()
		ans = t.errorAnswer(refusal.ErrTooLarge)
	}
	if e.Answers != nil {
		e.countAnswer(b, ans, true)
	}
	ans.SetHopByHop(t.HopByHop)
	t.From.Reply(b, ans, t.Priority)
	t.free(b)
}

// settle tells the rooms how a request has ended.
func (t *transaction) settle(err error) {
	if err != nil {
		t.engine.Refused.count(err)
	}
	if t.bearsOnSession() {
		t.noteSession(nil)
	}
	if t.detour != nil {
		t.detour.End()
	}
}
