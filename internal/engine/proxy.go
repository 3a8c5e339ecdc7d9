package engine

// The hooks of a proxy: for a request, and for its answer.

import (
	"context"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/explicit"
	"github.com/diamwire/diamwire/internal/serve"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// Proxy is diamwire.Proxy, with the verdict spelled out.
type Proxy struct {
	Request func(ctx context.Context, req *wire.Message) (peers []string, handler serve.Func, err error)
	Answer  func(ctx context.Context, req, ans *wire.Message) error
}

func (p *Proxy) isSet() bool { return p.Request != nil || p.Answer != nil }

// askProxy shows a request to the hook. If it reports true, the request has been answered.
func (t *transaction) askProxy(b *peer.Batch) (answered bool) {
	e := t.engine
	t.watchEchoed(t.edit(b))
	handler, err := t.callRequestHook(t.req)
	t.keepEchoed()
	if err == nil && handler != nil {
		err = t.call(handler)
	} else if err == nil {
		t.route, t.Priority = t.routeIn(e.routes.Load()), route.Priority(t.req, e.config.DefaultPriority)
		return false
	}
	t.handled(b, err)
	return true
}

func (t *transaction) callRequestHook(req *wire.Message) (handler serve.Func, err error) {
	defer t.engine.local.Life.Survive(&err)
	if t.steered, handler, err = t.engine.config.Proxy.Request(t.from.neighbour.Context, req); err == nil {
		err = req.Err()
	}
	return handler, err
}

// showProxy shows an answer to the hook. If it reports true, that has failed,
// and the request has been answered with the failure instead.
func (t *transaction) showProxy(b *peer.Batch, ans *wire.Message) (answered bool) {
	b.Stage(ans)
	hadPath := ans.Has(avp.ExplicitPath.ID()) && explicit.EndsAtOrigin(ans)
	t.watchEchoed(t.recall())
	err := t.callAnswerHook(ans, hadPath)
	if err == nil && t.From.Fits(ans.Len()) {
		return false
	}
	if t.keepEchoed(); err == nil {
		return false
	}
	ans.Release()
	t.answer = t.failure(nil, err)
	t.engine.signFailure(t.answer)
	t.handled(b, nil)
	return true
}

func (t *transaction) callAnswerHook(ans *wire.Message, hadPath bool) (err error) {
	e, given := t.engine, ans.Result()
	defer e.local.Life.Survive(&err)
	if err := e.config.Proxy.Answer(t.from.neighbour.Context, t.recall(), ans); err != nil {
		return err
	}
	if result := ans.Result(); result != given && !result.IsSuccess() {
		e.signFailure(ans)
	}
	if hadPath {
		explicit.Vouch(ans)
	}
	return e.checkAnswer(ans)
}

// signFailure names the proxy in an answer whose result it has changed (RFC
// 6733 sections 6.2.2 and 7.1).
func (e *Engine) signFailure(ans *wire.Message) { ans.Set(avp.ErrorReportingHost.With(e.local.Host)) }
