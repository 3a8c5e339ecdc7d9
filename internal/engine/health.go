package engine

// Telling a peer's health how its requests fare. Package choose acts on it.

import (
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/choose"
	"github.com/diamwire/diamwire/internal/choose/health"
	"github.com/diamwire/diamwire/internal/ledger"
	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/wire"
)

// served gathers a batch's good answers, so that none costs an atomic write.
type served struct {
	at     local.Tick
	route  *choose.Route
	number int
}

// noteSending shows a request to the health of a peer that is quiet or on trial.
func (t *transaction) noteSending(b *peer.Batch, next choose.Hop) {
	next.Neighbour.Health.Sent(t.search.Subject(t.req), t.patience(), b.Outstanding(next.Link) == 0)
}

// noteServed counts a good answer, on the port's reader.
func (p *port) noteServed(b *peer.Batch, t *transaction) {
	if p.served.route != t.route {
		p.flushServed()
	}
	p.served = served{b.Tick(), t.route, p.served.number + 1}
	if p.neighbour.Health.IsWatching() {
		p.neighbour.Health.Served(t.subject())
	}
}

func (p *port) flushServed() {
	if p.served.number > 0 {
		p.engine.budgetOf(p.served.route).Earn(p.served.number)
		p.neighbour.Health.Heard(p.served.at)
		if p.served = (served{}); !p.serves.Load() {
			p.serves.Store(true)
		}
	}
}

// noteResult is noteServed for an answer that may not be a good one.
func (p *port) noteResult(b *peer.Batch, t *transaction, ans *wire.Message) {
	if health.Counts(ans.Result()) && ans.Has(avp.ResultCode.ID()) { // a vendor's codes mean other things
		p.neighbour.Health.Refused(t.subject(), t.Began, p.link.Outstanding() <= 1)
		return
	}
	if p.noteServed(b, t); t.retried { // one peer refused it, and one did the work
		t.engine.budgetOf(t.route).Refund()
	}
}

// subject describes a request that has come back from a link, without recalling it.
func (t *transaction) subject() health.Request {
	realm, application := t.sent.Destination()
	return health.Request{Sender: t.search.Sender(), Realm: realm, Application: application}
}

// staysWithSick is isBoundTo for a peer that is sick. A request that does not say
// whether it is its session's first is taken for that, or none would ever leave.
func (t *transaction) staysWithSick(nb *neighbour.Neighbour) bool {
	return t.isBoundTo(nb) && (t.session != nil || ledger.StageOf(t.req) != ledger.Unstated || t.req.Has(avp.DestinationHost.ID()))
}
