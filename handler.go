package diamwire

import (
	"context"
	"errors"
	"maps"
	"runtime/debug"
	"slices"

	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// Handler answers a request. ans arrives with its header, Session-Id, origin
// and Proxy-Info in place. The handler borrows both messages until it returns;
// [wire.Message.Clone] keeps one. ctx ends when the node has stopped waiting
// for it in [Node.Shutdown]. Pass it to the node's methods, so that they do not
// wait for the handler itself.
//
// What it returns decides the result:
//
//   - nil: 2001, unless the handler set another.
//   - A [wire.Result] or [wire.ExperimentalResult]: that, beside the AVPs added so far.
//   - An [*avp.Error]: its result and Failed-AVP, without the AVPs added so far.
//   - Any other error, or a panic: 5012, and a line in the log.
//
// In the last two cases the node echoes the request's application AVPs,
// Auth-Session-State, and its accounting or credit control type and number.
type Handler func(ctx context.Context, req, ans *wire.Message) error

// LaterHandler is a [Handler] that keeps its messages until it calls
// [Reply.Send], from any goroutine. It runs on the link's reader, and must not
// block. Until it replies, the request holds a place in Limits.Backlog.
type LaterHandler func(ctx context.Context, req, ans *wire.Message, reply Reply)

// Reply ends a request that a [LaterHandler] was given.
type Reply struct {
	t      *transaction
	ticket uint64
}

// Send sends the answer, with err as a [Handler] would return it. The messages
// may not be used afterwards. Only the first call counts.
func (r Reply) Send(err error) {
	if t := r.t; t != nil && t.ticket.CompareAndSwap(r.ticket, r.ticket+1) {
		t.node.workers.endLater(t)
		t.handled(nil, err)
	}
}

type handler struct {
	now    Handler
	later  LaterHandler
	inline bool
}

// handlers is an immutable snapshot.
type handlers struct {
	byCommand    map[commandKey]*handler
	applications []wire.Application
}

type commandKey struct{ application, code uint32 }

var errPanicked = errors.New("diamwire: a handler panicked")

// Handle has h answer cmd's requests, in place of any earlier handler, and
// advertises cmd's application on the links that open from now on. h may block:
// it runs on one of Limits.Workers goroutines, most urgent request first.
func (n *Node) Handle(cmd wire.Command, h Handler) { n.register(cmd, &handler{now: h}) }

// HandleInline is [Node.Handle] for a handler that never blocks. It runs on the
// link's reader, which is fastest, and must not call [Node.Do].
func (n *Node) HandleInline(cmd wire.Command, h Handler) {
	n.register(cmd, &handler{now: h, inline: true})
}

// HandleLater is [Node.Handle] for a handler that answers after it has returned.
func (n *Node) HandleLater(cmd wire.Command, h LaterHandler) { n.register(cmd, &handler{later: h}) }

func (n *Node) register(cmd wire.Command, h *handler) {
	if h.now == nil && h.later == nil {
		panic("diamwire: nil handler")
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	old := n.handlers.Load()
	all := &handlers{make(map[commandKey]*handler), old.applications}
	maps.Copy(all.byCommand, old.byCommand)
	all.byCommand[commandKey{cmd.Application.ID, cmd.Code}] = h
	if !slices.Contains(all.applications, cmd.Application) {
		all.applications = append(slices.Clip(all.applications), cmd.Application)
	}
	n.handlers.Store(all)
}

func (all *handlers) serves(application uint32) bool {
	return slices.ContainsFunc(all.applications, func(app wire.Application) bool { return app.ID == application })
}

// deliver gives a local request to its handler. After an error the caller still owns it.
func (n *Node) deliver(b *peer.Batch, t *transaction) error {
	t.Message = snug(t.Message)
	req := t.Message
	if !n.canAnswer(t) {
		return n.whyUnsupported(req)
	}
	if n.config.Validate != nil {
		if err := n.validate(req); err != nil {
			return err
		}
	}
	if n.duplicates != nil {
		if isDuplicate, err := n.duplicates.check(b, t); isDuplicate {
			return err
		}
	}
	switch {
	case t.handler == nil:
		t.answer = n.standIn(req)
		t.handled(b, nil)
	case t.handler.later != nil:
		return n.startLater(t)
	case t.handler.inline:
		t.handled(b, n.callHandler(t, t.handler.now))
	default:
		return n.workers.submit(t)
	}
	return nil
}

// canAnswer finds the request's handler, and reports whether it has one or a stand-in.
func (n *Node) canAnswer(t *transaction) bool {
	t.handler = n.handlers.Load().byCommand[commandKey{t.Message.Application(), t.Message.Code()}]
	return t.handler != nil || t.route.does(route.Answer)
}

func (n *Node) whyUnsupported(req *wire.Message) error {
	application := req.Application()
	if application == 0 || n.handlers.Load().serves(application) ||
		slices.ContainsFunc(n.config.Applications, func(app wire.Application) bool { return app.ID == application }) {
		return wire.CommandUnsupported
	}
	if n.routes.Load().relays && len(req.DestinationRealm()) == 0 && len(req.DestinationHost()) == 0 {
		return errUnaddressed
	}
	return wire.ApplicationUnsupported
}

func (n *Node) validate(req *wire.Message) (err error) {
	defer n.survive(&err)
	return n.config.Validate(req)
}

func (n *Node) callHandler(t *transaction, h Handler) (err error) {
	defer n.survive(&err)
	t.answer = n.newAnswer(t.Message)
	return h(t.from.ctx, t.Message, t.answer)
}

func (n *Node) startLater(t *transaction) error {
	if err := n.workers.beginLater(t); err != nil {
		return err
	}
	reply := Reply{t, t.ticket.Load()}
	if err := n.callLater(t, reply); err != nil {
		reply.Send(err)
	}
	return nil
}

func (n *Node) callLater(t *transaction, reply Reply) (err error) {
	defer n.survive(&err)
	t.answer = n.newAnswer(t.Message)
	t.handler.later(t.from.ctx, t.Message, t.answer, reply)
	return nil
}

// survive turns a panic in the application's code into an error.
func (n *Node) survive(err *error) {
	if value := recover(); value != nil {
		n.counters.panics.Add(1)
		n.log.Error("handler panicked, and its request was answered with 5012", "panic", value, "stack", string(debug.Stack()))
		*err = errPanicked
	}
}

// handled completes the answer that the application's code made, and sends it.
func (t *transaction) handled(b *peer.Batch, err error) {
	n, ans := t.node, t.answer
	if err == nil {
		err = n.checkAnswer(ans)
	}
	if err != nil {
		ans = t.failure(ans, err)
	} else if result := ans.Result(); result == 0 {
		ans.SetResult(wire.Success)
	} else if result.IsProtocolError() {
		ans.SetFlags(ans.Flags() | wire.FlagError)
	}
	if t.answersPath && ans.Result() != wire.ERNotAvailable {
		route.AnswerPath(t.Message, ans, n.pathRecord())
	}
	if err := n.checkAnswer(ans); err != nil {
		ans.Release()
		t.end(b, nil, err)
		return
	}
	t.end(b, ans, nil)
}

// failure takes over what the application has built, if anything, and returns
// the answer that reports its error.
func (t *transaction) failure(ans *wire.Message, err error) *wire.Message {
	n := t.node
	if ans != nil && n.checkAnswer(ans) == nil && isResult(err) {
		n.setError(ans, err)
		return ans
	}
	ans.Release()
	ans = n.newAnswer(t.Message)
	n.setError(ans, err)
	echo(t.Message, ans)
	return ans
}

func isResult(err error) bool {
	_, plain := errors.AsType[wire.Result](err)
	_, experimental := errors.AsType[wire.ExperimentalResult](err)
	return plain || experimental
}
