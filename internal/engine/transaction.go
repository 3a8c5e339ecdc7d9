package engine

// What a request is while it is under way, and how it is handed over.
//
// A request lies in its reader's buffer until it is copied into a run, and the
// reader's one transaction serves it meanwhile. If nothing has happened to it
// that the run does not record, that transaction goes on to the next request,
// and the answer's reader restores it. Only a request that is put aside, or that
// has a history, holds a transaction and a buffer of its own.

import (
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/affinity"
	"github.com/diamwire/diamwire/internal/choose"
	"github.com/diamwire/diamwire/internal/follow"
	"github.com/diamwire/diamwire/internal/hide"
	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/internal/serve"
	"github.com/diamwire/diamwire/internal/tally"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// A port is the engine's end of one link. Its last fields are for that link's reader alone.
type port struct {
	engine    *Engine
	neighbour *neighbour.Neighbour
	link      *peer.Link
	allowance choose.Allowance
	lineup
	realm  []byte      // the peer's
	serves atomic.Bool // it has answered a request well, so it throws none away while it reopens

	spare        *transaction
	balancer     choose.Balancer
	served       served
	answers      tally.Batch
	routeRecord  avp.List // that names the peer
	hiddenRecord hiddenRecord
}

func (e *Engine) attach(nb *neighbour.Neighbour, link *peer.Link) peer.Receiver {
	return &port{engine: e, neighbour: nb, link: link, realm: []byte(link.Realm()), balancer: choose.Balancer{Directory: e.Roster}}
}

// Opened implements [peer.Receiver].
func (p *port) Opened() { p.engine.Restarts.Note(p.neighbour.Name, p.link.StateID(), time.Now()) }

// Flush implements [peer.Receiver].
func (p *port) Flush() {
	p.balancer.Flush()
	p.flushServed()
	p.answers.Flush(p.engine.Answers)
}

func portOf(link *peer.Link) *port { return link.Receiver().(*port) }

// A transaction is one request on its way through the node. It has one owner at a time.
type transaction struct {
	engine *Engine
	job    serve.Job
	echoed []byte // room for [transaction.watchEchoed]
	journey
}

// journey is the part of a transaction that starts afresh for each request.
type journey struct {
	// req is nil while a link has the request, and after that until it is recalled.
	// A hidden peer's link may have only a copy.
	req  *wire.Message
	sent peer.Sent
	peer.Stub
	held charge
	// received is what an answer echoes of the request, if a hook has changed that.
	received *wire.Message

	// Where the answer goes: back through from, or else to Done.
	from *port
	errand

	// For a request that is handled here.
	handler     *serve.Handler
	answer      *wire.Message
	original    *serve.Original
	answersPath bool // the node is its RFC 6159 destination

	// For one that is forwarded.
	unrecorded bool // it has yet to get its Route-Record
	losses     uint8
	route      *choose.Route
	to         *neighbour.Neighbour
	detour     *follow.Detour
	hidden     *wire.Message        // what a hidden peer is to get, during a try
	guarded    *neighbour.Neighbour // a hidden or screened peer that has redirected it
	hiddenBy   *hide.Table          // if it was last given to a hidden peer
	search     choose.Search
	attempt
	suspicion
	lastDeadline local.Tick // its own, while Deadline is that of a try

	// For one that bears on its session's record.
	session    *affinity.Record
	carrier    *choose.Route // leads to the path that the node gave it
	trusted    []string      // the proxies that its discovery may find
	originated bool          // the node gave it a path
	declined   bool          // it goes without, since its destination declines them
	strayed    bool          // it is not with its sticky session's usual peer
	noted      bool          // the record has heard how it ended
}

// The marks in a transaction's stub, which last while a link has its request.
const (
	markTravelled     uint8 = 1 << iota // see choose.Search
	markReacted                         // the overload reports for its destination have been applied
	markAnnounced                       // the node added its OC-Supported-Features
	markHearsOverload                   // its sender may be told of overload
)

// attempt is what a redirect starts afresh, beside the search.
type attempt struct {
	pinned     *neighbour.Neighbour // by a redirect
	preferred  *neighbour.Neighbour // before its route's balance
	atHome     *neighbour.Neighbour // its sticky session's usual peer
	steered    []string             // by a proxy
	overloaded bool                 // a peer had no room for it
	diverted   bool                 // an overload report turned it away from a peer
	retried    bool                 // after an answer that asked for another peer
	waited     bool                 // for a dial or a lookup
}

func (t *transaction) restartAttempt() {
	t.search.Restart()
	t.attempt, t.Marks = attempt{}, t.Marks&^markReacted
}

// take returns a blank transaction, to anyone.
func (e *Engine) take() *transaction {
	t, _ := e.transactions.Get().(*transaction)
	if t == nil {
		t = &transaction{engine: e}
		t.job.Request = t
	}
	return t
}

// take returns a blank transaction to the port's reader.
func (p *port) take() *transaction {
	if t := p.spare; t != nil {
		p.spare = nil
		return t
	}
	return p.engine.take()
}

// free recycles a transaction. b is the batch of the reader that calls, or nil.
func (t *transaction) free(b *peer.Batch) {
	t.req.Release()
	t.discharge()
	t.received.Release()
	t.journey = journey{}
	if b != nil {
		if p := portOf(b.Link()); p.spare == nil {
			p.spare = t
			return
		}
	}
	t.engine.transactions.Put(t)
}

// balancerFor returns the one to use on this goroutine.
func (e *Engine) balancerFor(b *peer.Batch) *choose.Balancer {
	if b == nil {
		return &e.balancer
	}
	balancer := &portOf(b.Link()).balancer
	balancer.Batch = b
	return balancer
}

func (t *transaction) began() time.Time { return t.engine.local.TimeOf(t.Began) }

// edit readies a request for an edit that may add to it.
func (t *transaction) edit(b *peer.Batch) *wire.Message {
	b.Stage(t.req)
	t.record()
	return t.req
}

// hold readies a request to be put aside: it no longer borrows from its reader.
func (t *transaction) hold() {
	t.req = t.req.Own()
	t.record()
	t.chargeHeld()
}

// record adds the Route-Record now, for a request that is edited or kept. Any
// other gets it as it is copied into its run (RFC 6733 section 6.1.9).
func (t *transaction) record() {
	if t.unrecorded {
		t.unrecorded = false
		route.Record(t.req, t.From.Host())
	}
}

// trailer returns what the request has yet to get. It is nothing off its sender's reader.
func (t *transaction) trailer() avp.List {
	if !t.unrecorded {
		return nil
	}
	if t.from.routeRecord == nil {
		t.from.routeRecord = avp.Append(nil, avp.RouteRecord.With(t.From.Host()))
	}
	return t.from.routeRecord
}

// hasHistory reports whether the transaction knows more than its stub and its route say.
func (t *transaction) hasHistory() bool {
	return t.from == nil && t.hasOptions() || t.bearsOnSession() || t.received != nil || t.steered != nil || t.losses != 0 || t.waited || !t.search.IsFirst()
}

// handOver gives the request to a link, and reports whether that had room. If
// so, the transaction is no longer the caller's.
func (t *transaction) handOver(b *peer.Batch, link *peer.Link, trailer avp.List) bool {
	t.discharge() // the link counts it from here on
	if t.hidden != nil {
		return t.handOverHidden(b, link, trailer)
	}
	req := t.req
	if t.req, t.hiddenBy = nil, nil; !t.hasHistory() {
		if t.State = t.route; link.Send(b, req, trailer, &t.Stub) {
			t.free(b)
			return true
		}
	} else if t.State, t.StateHolds = t, t.footprint(req); link.Send(b, req, trailer, &t.Stub) {
		return true
	}
	t.req = req
	return false
}

// takeBack returns the transaction of a request that the port's link gives back.
// b is the batch of the port's reader, if that calls.
func (p *port) takeBack(b *peer.Batch, sent peer.Sent) (t *transaction) {
	switch state := sent.State().(type) {
	case *transaction:
		t, state.unrecorded, state.wasSent = state, false, state.wasSent || sent.Written
		t.endTry(p)
	case *choose.Route:
		t = p.revive(b, sent, state)
	case *swapped:
		t = p.revive(b, sent, state.route)
		t.hiddenBy = state.by
	}
	t.sent, t.to = sent, p.neighbour
	return t
}

// revive makes a transaction for a request that had no history.
func (p *port) revive(b *peer.Batch, sent peer.Sent, r *choose.Route) (t *transaction) {
	if b != nil {
		t = p.take()
	} else {
		t = p.engine.take()
	}
	sent.Restore(&t.Stub)
	if t.route, t.search.Travelled = r, t.Marks&markTravelled != 0; t.From != nil {
		t.from = portOf(t.From)
		t.search.From = t.from.neighbour
	}
	if t.hasTryTimeout() {
		t.Deadline = t.Began.Add(p.engine.timeoutOf(r))
	}
	return t
}

// recall returns a request that has come back from a link, copying it out of its
// run the first time. Most answers go back without it.
func (t *transaction) recall() *wire.Message {
	if t.req == nil {
		t.req = t.sent.Message()
		t.req.SetMaxDepth(t.engine.local.GroupDepth)
		if t.hiddenBy != nil {
			_ = t.hiddenBy.Restore(t.req) // it was swapped, so only its size could fail, and that stays in its Err
		}
	}
	return t.req
}
