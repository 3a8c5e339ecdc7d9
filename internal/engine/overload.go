package engine

// Overload control, RFC 7683: for requests, and then for their answers.

import (
	"errors"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/internal/refusal"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// admitOverload holds a request to its sender's policy.
func (t *transaction) admitOverload() {
	sender := t.from.neighbour
	sender.Settings().Overload.Apply(t.req, sender.Host)
	if t.req.Has(avp.OCSupportedFeatures.ID()) {
		t.Marks |= markHearsOverload
	}
}

// react makes the node the reacting node of a request that has none, and
// throttles it if its destination asks for that.
func (t *transaction) react(b *peer.Batch) error {
	req := t.edit(b)
	if t.Marks |= markReacted; route.AnnounceOverload(req) {
		t.Marks |= markAnnounced
	}
	switch {
	case t.from != nil && t.Marks&markAnnounced == 0 && !t.detour.HasOffer() && t.detour.MovedTo() == nil: // its sender has applied the report
	case t.pinned != nil && t.detour.HasOffer() && len(req.DestinationHost()) == 0: // redirected within a realm that has let it in
	case t.engine.Overload.Reactor.Throttle(req, t.Priority, t.began()):
		return refusal.ErrThrottled
	}
	return nil
}

// diverts reports whether a request must avoid the peer that was picked for it.
func (t *transaction) diverts(to *neighbour.Neighbour) bool {
	reactor := t.engine.Overload.Reactor
	if t.diverted {
		return reactor.Overloaded(t.req, to.Name, t.began())
	}
	t.diverted = reactor.Divert(t.req, to.Name, t.Priority, t.began())
	return t.diverted
}

// asHost turns the refusal of a request that the node's own handlers have no
// room or time for into that of a reporting host.
func (t *transaction) asHost(err error) error {
	if e := t.engine; errors.Is(err, refusal.ErrOverload) && e.Overload.Reports() && fold.Equal(t.req.DestinationHost(), e.local.Host) {
		return refusal.ErrHostBusy
	}
	return err
}

// hearOverload takes in the reports in an answer, if its peer may deliver them.
func (t *transaction) hearOverload(ans *wire.Message, now time.Time) {
	t.to.Settings().Overload.Apply(ans, t.to.Host)
	if control := t.engine.Overload; control.Reacts() && ans.Has(avp.OCOLR.ID()) {
		control.Learn(t.recall(), ans, now)
	}
}

// tellOverload leaves in an answer what its request's sender may hear, and adds
// the node's own report if the request was for the node.
func (t *transaction) tellOverload(ans *wire.Message, now time.Time) {
	switch control := t.engine.Overload; {
	case t.Marks&(markHearsOverload|markAnnounced) != markHearsOverload || !t.from.neighbour.Settings().Overload.Receives:
		route.StripOverload(ans)
	case control.Reports() && (t.handler != nil || t.route.Does(route.Answer)):
		route.StripOverload(ans) // a duplicate's answer has an older report
		control.Reporter.Report(t.recall(), ans, now)
	}
}
