package engine

// Requests that this node handles itself.

import (
	"errors"
	"slices"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/refusal"
	"github.com/diamwire/diamwire/internal/serve"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// deliver gives a local request to its handler.
func (t *transaction) deliver(b *peer.Batch) error {
	e := t.engine
	if !t.canAnswer() {
		return e.whyUnsupported(t.req)
	}
	if e.config.Validate != nil {
		if err := e.validate(t.req); err != nil {
			return err
		}
	}
	if e.Restarts.IsWatched() {
		e.Restarts.Read(t.req, t.began())
	}
	if e.Duplicates != nil {
		job := t.asJob()
		original, isDuplicate, err := e.Duplicates.Check(t.req, job)
		if isDuplicate {
			return err
		}
		t.original = original
	}
	switch {
	case t.handler == nil:
		t.answer = e.standIn(t.req)
		t.handled(b, nil)
	case t.handler.Inline:
		t.handled(b, t.call(t.handler.Now))
	case t.handler.Later != nil:
		return t.startLater()
	default:
		if err := e.Workers.Submit(t.asJob()); err != nil {
			return t.asHost(err)
		}
	}
	return nil
}

// isRepeated gives a duplicate its first answer, before any rule can send it
// elsewhere. If it reports true, it has taken over the transaction.
func (t *transaction) isRepeated(b *peer.Batch) bool {
	job := t.asJob()
	isDuplicate, err := t.engine.Duplicates.Repeat(t.req, job)
	if err != nil {
		t.end(b, nil, err)
	}
	return isDuplicate
}

// canAnswer finds the request's handler, and reports whether it has one or a stand-in.
func (t *transaction) canAnswer() bool {
	t.handler = t.engine.Handlers.Find(t.req)
	return t.handler != nil || t.route.Does(route.Answer)
}

func (e *Engine) whyUnsupported(req *wire.Message) error {
	application := req.Application()
	if application == 0 || e.Handlers.Serves(application) ||
		slices.ContainsFunc(*e.listed.Load(), func(app wire.Application) bool { return app.ID == application }) {
		return wire.CommandUnsupported
	}
	if e.routes.Load().relays && len(req.DestinationRealm()) == 0 && len(req.DestinationHost()) == 0 {
		return refusal.ErrUnaddressed
	}
	return wire.ApplicationUnsupported
}

func (e *Engine) validate(req *wire.Message) (err error) {
	defer e.local.Life.Survive(&err)
	return e.config.Validate(req)
}

// asJob readies the request to be put aside in package serve.
func (t *transaction) asJob() *serve.Job {
	t.hold()
	j := &t.job
	j.Account, j.Size, j.Priority, j.Began, j.Deadline = t.account(), t.req.Len(), t.Priority, t.Began, t.Deadline
	return j
}

func (t *transaction) call(handler serve.Func) (err error) {
	defer t.engine.local.Life.Survive(&err)
	t.answer = t.engine.newAnswer(t.asReceived())
	return handler(t.from.neighbour.Context, t.req, t.answer)
}

func (t *transaction) startLater() error {
	ticket, err := t.engine.Workers.BeginLater(t.asJob())
	if err != nil {
		return t.asHost(err)
	}
	if err := t.callLater(ticket); err != nil {
		ticket.Reply(err)
	}
	return nil
}

func (t *transaction) callLater(ticket serve.Ticket) (err error) {
	defer t.engine.local.Life.Survive(&err)
	t.answer = t.engine.newAnswer(t.req)
	t.handler.Later(t.from.neighbour.Context, t.req, t.answer, ticket)
	return nil
}

// Serve implements [serve.Request].
// A request whose sender has gone is dropped, unless a duplicate may want its answer.
func (t *transaction) Serve() {
	if t.isOrphan() && t.original == nil {
		t.end(nil, nil, refusal.ErrOrphan)
	} else {
		t.handled(nil, t.call(t.handler.Now))
	}
}

// Replied implements [serve.Request].
func (t *transaction) Replied(err error) { t.handled(nil, err) }

// Refuse implements [serve.Request] and [find.Waiter].
func (t *transaction) Refuse(err error) { t.end(nil, nil, t.asHost(err)) }

// Repeat implements [serve.Request]. The duplicate keeps its own Proxy-Info and
// Explicit-Path, since it may have come another way.
func (t *transaction) Repeat(answer []byte) {
	ans, err := wire.Parse(answer)
	if err == nil {
		ans.RemoveAll(avp.ProxyInfo.ID())
		for info, err := range avp.ProxyInfo.All(t.req.From(avp.ProxyInfo.ID())) {
			if err == nil {
				ans.Add(avp.ProxyInfo.With(info))
			}
		}
		t.route = t.routeIn(t.engine.routes.Load())
		t.canAnswer() // for the node's overload report
		t.answersPath = t.engine.roleOn(t.route) == JoinPaths || ans.Has(avp.ExplicitPath.ID())
		t.noteServed(ans)
		err = t.engine.checkAnswer(ans)
	}
	if err != nil {
		ans.Release()
	}
	t.end(nil, ans, err)
}

// handled completes the answer that the application's code made, and sends it.
func (t *transaction) handled(b *peer.Batch, err error) {
	e, ans := t.engine, t.answer
	if err == nil {
		err = e.checkAnswer(ans)
	}
	if err != nil {
		ans = t.failure(ans, err)
	} else if result := ans.Result(); result == 0 {
		ans.SetResult(wire.Success)
	} else if result.IsProtocolError() {
		ans.SetFlags(ans.Flags() | wire.FlagError)
	}
	if t.answersPath || !e.Sessions.Empty() {
		t.noteServed(ans)
	}
	if err := e.checkAnswer(ans); err != nil {
		ans.Release()
		t.end(b, nil, err)
		return
	}
	t.end(b, ans, nil)
}

// failure takes over what the application has built, if anything, and returns
// the answer that reports its error.
func (t *transaction) failure(ans *wire.Message, err error) *wire.Message {
	e := t.engine
	err = e.supported(err, ans)
	if ans != nil && e.checkAnswer(ans) == nil && isResult(err) {
		setError(ans, err)
		return ans
	}
	ans.Release()
	ans = e.newAnswer(t.asReceived())
	setError(ans, err)
	t.explainFailure(ans, err)
	echo(t.asReceived(), ans)
	return ans
}

func isResult(err error) bool {
	_, plain := errors.AsType[wire.Result](err)
	_, experimental := errors.AsType[wire.ExperimentalResult](err)
	return plain || experimental
}
