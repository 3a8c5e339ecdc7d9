package engine

// What an operator sees of the path: the node's own errors, and answers by command and result.

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fault"
	"github.com/diamwire/diamwire/internal/refusal"
	"github.com/diamwire/diamwire/internal/tally"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/wire"
)

// errorMessage is what a peer is told of err. Its cause is for the log alone.
func errorMessage(result wire.Result, err error) string {
	if r, ok := err.(*refusal.Error); ok { //nolint:errorlint // a refusal outranks the cause that it wraps
		text, _, _ := strings.Cut(r.Text, ": ")
		return text
	}
	return fault.Text(result)
}

// errorAnswer is [Engine.errorAnswer] for the request, counted and logged.
func (t *transaction) errorAnswer(err error) *wire.Message {
	ans := t.engine.errorAnswer(t.asReceived(), err)
	t.noteError(ans.Result(), err)
	return ans
}

// explainFailure treats as the node's own the 5012 that it gives for an error of the application's that names no result.
func (t *transaction) explainFailure(ans *wire.Message, err error) {
	if !namesResult(err) {
		ans.Add(avp.ErrorMessage.With(errorMessage(ans.Result(), nil)))
		t.noteError(ans.Result(), errors.Join(err)) // wrapped, since a refusal of the handler's own request is not this one's
	}
}

func namesResult(err error) bool {
	_, blames := errors.AsType[*avp.Error](err)
	return blames || isResult(err)
}

func (t *transaction) noteError(result wire.Result, err error) {
	node := t.engine.local
	log, unlogged := node.Faults.Note(result, errorMessage(result, err), time.Duration(node.Now()))
	if !log {
		return
	}
	req, level := t.asReceived(), slog.LevelWarn
	if _, refused := err.(*refusal.Error); !refused && !namesResult(err) { //nolint:errorlint // as above
		level = slog.LevelError
	}
	facts := []any{"result", uint32(result), "reason", err, "peer", t.from.neighbour.Host,
		"application", req.Application(), "command", req.Code(), "end_to_end", req.EndToEnd()}
	if realm := req.DestinationRealm(); len(realm) > 0 {
		facts = append(facts, "realm", loggedName(realm))
	}
	if host := req.DestinationHost(); len(host) > 0 {
		facts = append(facts, "host", loggedName(host))
	}
	if errors.Is(err, refusal.ErrNotAllowed) {
		facts = append(facts, "origin_host", loggedName(req.OriginHost()), "origin_realm", loggedName(req.OriginRealm()))
	}
	if t.to != nil {
		facts = append(facts, "tried", t.to.Host)
	}
	if unlogged > 0 {
		facts = append(facts, "unlogged", unlogged)
	}
	node.Log.Log(context.Background(), level, "request answered with an error", facts...)
}

// countAnswer needs e.Answers. b is the batch of the reader that calls, or nil.
func (e *Engine) countAnswer(b *peer.Batch, ans *wire.Message, sent bool) {
	if key := tally.KeyOf(ans, sent); b == nil {
		e.Answers.Add(key, 1)
	} else {
		portOf(b.Link()).answers.Add(e.Answers, key)
	}
}
