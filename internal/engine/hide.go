package engine

// Topology hiding. Inside the node every message has its real names: they are
// restored as it arrives, and hidden as the last step before a link has it.

import (
	"cmp"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/choose"
	"github.com/diamwire/diamwire/internal/hide"
	"github.com/diamwire/diamwire/internal/refusal"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/wire"
)

// SetHiding puts in force a table that has been checked.
func (e *Engine) SetHiding(hosts []string, pseudonyms map[string]string) {
	e.hiding.Store(hide.New(e.local.Host, hosts, pseudonyms))
}

// restoreRequest undoes hiding in a request from a hidden peer.
func (t *transaction) restoreRequest(b *peer.Batch) error {
	if err := t.engine.hiding.Load().Restore(t.edit(b)); err != nil {
		return t.refuseToHide(t.from.neighbour.Host, err)
	}
	return nil
}

// tryHidden is try for a hidden peer. The next peer may be an open one, so the
// request must not be lost: either its hiding can be undone, or the link gets a copy.
func (t *transaction) tryHidden(b *peer.Batch, next choose.Hop) (sent bool, err error) {
	if t.hiddenBy = t.engine.hiding.Load(); t.hasHistory() || t.hasTryTimeout() || b == nil {
		return t.tryCopy(b, next)
	}
	trailer, ok := t.hiddenTrailer()
	var swap hide.Swap
	if !ok || !t.hiddenBy.PlanHiding(&swap, t.req) { // before it is staged, since a fresh copy is slow to read
		return t.tryCopy(b, next)
	}
	b.Stage(t.req)
	if swap.Apply(t.req); t.req.Err() != nil || !next.Link.Fits(t.req.Len()+len(trailer)) {
		err = refusal.ErrTooLarge
	} else if t.hidden = t.req; t.try(b, next, trailer) {
		return true, nil
	}
	return false, cmp.Or(err, t.hiddenBy.Restore(t.req))
}

func (t *transaction) tryCopy(b *peer.Batch, next choose.Hop) (sent bool, err error) {
	out := t.edit(b)
	t.req = out.Clone()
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

// A hiddenRecord is a port's Route-Record as one table hides it, or nil if that cannot be undone.
type hiddenRecord struct {
	by   *hide.Table
	list avp.List
}

// hiddenTrailer is trailer for a request that is swapped.
func (t *transaction) hiddenTrailer() (trailer avp.List, ok bool) {
	if !t.unrecorded {
		return nil, true
	}
	record := &t.from.hiddenRecord
	if record.by != t.hiddenBy {
		*record = hiddenRecord{by: t.hiddenBy}
		if name, ok := t.hiddenBy.SwapName(t.From.Host()); ok {
			record.list = avp.Append(nil, avp.RouteRecord.With(name))
		}
	}
	return record.list, record.list != nil
}

// swapped is the state of a request that has no history but that its names were swapped.
type swapped struct {
	route *choose.Route
	by    *hide.Table
}

func (t *transaction) handOverHidden(b *peer.Batch, link *peer.Link, trailer avp.List) bool {
	out := t.hidden
	if t.hidden = nil; out != t.req {
		t.State, t.StateHolds = t, t.footprint(out)+uint32(messageSize+cap(t.req.AVPs()))
		return link.Send(b, out, nil, &t.Stub)
	}
	memo := &t.engine.unrouted
	if t.route != nil {
		memo = &t.route.Memo
	}
	state, _ := memo.Load().(*swapped)
	if state == nil || state.by != t.hiddenBy {
		state = &swapped{t.route, t.hiddenBy}
		memo.Store(state)
	}
	if t.State = state; !link.Send(b, out, trailer, &t.Stub) {
		return false
	}
	t.req = nil
	t.free(b)
	return true
}

// restoreAnswer undoes hiding in an answer, by the table that its request went out with.
func (t *transaction) restoreAnswer(b *peer.Batch, ans *wire.Message) error {
	var swap hide.Swap
	isUsual := t.req == nil && t.hiddenBy.PlanRestoring(&swap, ans)
	switch b.Stage(ans); {
	case isUsual:
		swap.Apply(ans)
		return ans.Err()
	case t.req == nil: // swapping lost nothing
		return t.hiddenBy.Restore(ans)
	}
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
