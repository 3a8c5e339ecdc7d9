package engine

// Topology hiding. Inside the node every message has its real names: they are
// restored as it arrives, and hidden as the last step before a link has it.

import (
	"slices"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/choose"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/refusal"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// hiding is an immutable table of protected names.
type hiding struct {
	*route.Hiding
	patterns []string
	hosts    map[string]bool // in lower case, with the pseudonyms
}

// SetHiding puts in force a table that has been checked.
func (e *Engine) SetHiding(hosts []string, pseudonyms map[string]string) {
	h := &hiding{Hiding: route.NewHiding(e.local.Host, hosts, pseudonyms), patterns: slices.Clone(hosts), hosts: make(map[string]bool)}
	for host, pseudonym := range pseudonyms {
		h.hosts[fold.Lower(host)], h.hosts[fold.Lower(pseudonym)] = true, true
	}
	e.hiding.Store(h)
}

func (h *hiding) protects(host []byte) bool {
	listed, _ := fold.Get(h.hosts, host)
	return listed || fold.Match(h.patterns, host)
}

// restoreRequest undoes hiding in a request from a hidden peer.
func (t *transaction) restoreRequest(b *peer.Batch) error {
	if err := t.engine.hiding.Load().Restore(t.edit(b)); err != nil {
		return t.refuseToHide(t.from.neighbour.Host, err)
	}
	return nil
}

// tryHidden is try for a hidden peer. The transaction keeps the request as it
// was, since hiding loses some names, and the next peer may be an open one.
func (t *transaction) tryHidden(b *peer.Batch, next choose.Hop) (sent bool, err error) {
	out := t.edit(b)
	t.req, t.hiddenBy = out.Clone(), t.engine.hiding.Load()
	if err = t.hiddenBy.Hide(out); err != nil {
		err = t.refuseToHide(next.Neighbour.Host, err)
	} else if !next.Link.Fits(out.Len()) {
		err = refusal.ErrTooLarge
	} else if t.hidden = out; t.try(b, next, nil) {
		return true, nil
	}
	out.Release()
	return false, err
}

func (t *transaction) handOverHidden(b *peer.Batch, link *peer.Link) bool {
	out := t.hidden
	t.hidden, t.State, t.StateHolds = nil, t, t.footprint(out)+uint32(messageSize+cap(t.req.AVPs()))
	return link.Send(b, out, nil, &t.Stub)
}

// restoreAnswer undoes hiding in an answer, by the table that its request went out with.
func (t *transaction) restoreAnswer(b *peer.Batch, ans *wire.Message) error {
	b.Stage(ans)
	return t.hiddenBy.RestoreAnswer(ans, t.req)
}

// hideAnswer takes over an answer for a hidden peer, and returns what may be sent.
func (t *transaction) hideAnswer(b *peer.Batch, ans *wire.Message) *wire.Message {
	e, h := t.engine, t.engine.hiding.Load()
	b.Stage(ans)
	err := h.Hide(ans)
	switch {
	case err != nil:
		err = t.refuseToHide(t.from.neighbour.Host, err)
	case !t.From.Fits(ans.Len()):
		err = refusal.ErrTooLarge
	default:
		return ans
	}
	ans.Release()
	if ans = t.errorAnswer(err); h.Hide(ans) == nil && t.From.Fits(ans.Len()) {
		return ans
	}
	ans.Release() // the fault is in what it echoes
	ans = e.errorAnswer(t.asReceived(), err)
	ans.RemoveAll(avp.SessionID.ID())
	ans.RemoveAll(avp.ProxyInfo.ID())
	return ans
}

func (t *transaction) refuseToHide(peer string, reason error) error {
	t.engine.Edge.Unhidden.Add(1)
	t.engine.local.Log.Warn("message refused by topology hiding", "peer", peer, "reason", reason)
	return refusal.ErrUnhidden
}
