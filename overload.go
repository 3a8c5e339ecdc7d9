package diamwire

import (
	"math"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// Overload turns on RFC 7683 overload control. With neither React nor Report,
// its AVPs pass like any others. With either, each [Peer.Overload] applies.
type Overload struct {
	// React has the node honour overload reports: for its own requests, and for
	// those that it relays for clients that do not.
	React bool
	// Report has the node send them, as [Node.SetReduction] and TargetWait decide.
	Report bool
	// TargetWait, if set, derives the reduction from the handlers' backlog, so
	// that a request waits about this long for a worker.
	TargetWait time.Duration
	// Validity is how long a report holds: 30 s by default, from 1 s to a day.
	Validity time.Duration
	// ForRealm sends realm reports too, from a node that is its realm's only server.
	ForRealm bool
}

// An agent that throttles for a client says that trying elsewhere is no use (section 8).
var errThrottled = &refusal{wire.UnableToComply, "throttled at the server's request", ErrOverload}

// overloadControl is a node's state for it, present only if it is turned on.
type overloadControl struct {
	reactor  *route.Reactor
	reporter *route.Reporter

	asked, derived atomic.Int32 // percentages; the greater is reported
}

func newOverloadControl(config *Config) *overloadControl {
	if !config.Overload.React && !config.Overload.Report {
		return nil
	}
	o := new(overloadControl)
	if config.Overload.React {
		o.reactor = route.NewReactor(config.Limits.CacheEntries, rand.Uint64())
	}
	if config.Overload.Report {
		o.reporter = &route.Reporter{Validity: config.Overload.Validity, Realm: config.Overload.ForRealm}
	}
	return o
}

func (o *overloadControl) reacts() bool { return o != nil && o.reactor != nil }

// SetReduction asks the node's clients for percent less traffic, from 0 to 100,
// until it is called again. It has no effect without Config.Overload.Report.
func (n *Node) SetReduction(percent int) {
	if o := n.overload; o != nil && o.reporter != nil {
		o.asked.Store(int32(min(max(percent, 0), 100)))
		o.publish(time.Now())
	}
}

func (o *overloadControl) publish(now time.Time) {
	for want := int32(-1); want != max(o.asked.Load(), o.derived.Load()); {
		want = max(o.asked.Load(), o.derived.Load())
		o.reporter.SetReduction(int(want), now)
	}
}

// react makes the node the reacting node of a request that has none, and
// throttles it if its destination asks for that.
func (t *transaction) react() error {
	n, req := t.node, t.Message
	if t.announced = route.AnnounceOverload(req); !t.announced && t.from != nil {
		return nil
	}
	kind, name := avp.HostReport, req.DestinationHost()
	if len(name) == 0 {
		kind, name = avp.RealmReport, req.DestinationRealm()
	}
	if n.overload.reactor.Abate(kind, name, req.Application(), t.Priority, t.Began) {
		n.counters.throttled.Add(1)
		return errThrottled
	}
	return nil
}

// diverts reports whether a request must avoid the peer that was picked for it.
// Only the node that picks a server can apply its report to such requests.
func (t *transaction) diverts(to *neighbour) bool {
	reactor, req := t.node.overload.reactor, t.Message
	switch {
	case fold.Equal(req.DestinationHost(), to.name):
		return false
	case t.diverted:
		return reactor.Overloaded(avp.HostReport, to.name, req.Application(), t.Began)
	}
	t.diverted = reactor.Abate(avp.HostReport, to.name, req.Application(), t.Priority, t.Began)
	return t.diverted
}

// hearOverload takes in the reports in an answer, if its peer may deliver them.
func (t *transaction) hearOverload(ans *wire.Message, now time.Time) {
	n := t.node
	t.to.settings.Load().Overload.Apply(ans, t.to.host)
	if n.overload.reactor != nil && n.overload.reactor.Learn(t.Message, ans, now) != nil {
		n.counters.badReports.Add(1)
	}
}

// tellOverload leaves in an answer what its request's sender may hear, and adds
// the node's own report if the request was for the node.
func (t *transaction) tellOverload(ans *wire.Message, now time.Time) {
	reporter := t.node.overload.reporter
	switch {
	case t.announced || !t.Message.Has(avp.OCSupportedFeatures.ID()):
		route.StripOverload(ans)
	case reporter != nil && (t.handler != nil || t.route.does(route.Answer)):
		route.StripOverload(ans) // a duplicate's answer has an older report
		reporter.Report(t.Message, ans, now)
	}
}

// A governor derives a reduction from the workers' backlog. Over each period it
// compares what came with what was done, and asks for the share of traffic that
// the workers can do while bringing the backlog to its target.
type governor struct {
	since          time.Time
	arrived, taken int
	admitted       float64 // the share of traffic being asked for; 0 before any reduction
}

const (
	governorPeriod = 100 * time.Millisecond
	// governorSample is how many requests make a period's figures worth acting on.
	governorSample = 20
)

// arrive counts a request, and returns a new percentage at the end of a period.
func (g *governor) arrive(now time.Time, backlog int, target time.Duration) (percent int, changed bool) {
	g.arrived++
	period := now.Sub(g.since)
	if period < governorPeriod || g.taken < governorSample && period < 10*governorPeriod {
		return 0, false
	}
	if g.admitted == 0 {
		g.admitted = 1
	}
	// Half the distance to the target is made up in each period.
	wanted := float64(g.taken) * target.Seconds() / period.Seconds()
	step := (float64(g.taken) + (wanted-float64(backlog))/2) / float64(g.arrived)
	switch {
	case backlog == 0:
		step = max(step, 1.1)
	case g.admitted == 1 && float64(backlog) <= wanted:
		step = 1
	}
	// At least 1% gets through: answers are what carries the next report.
	g.admitted = min(max(g.admitted*min(max(step, 0.5), 1.5), 0.01), 1)
	g.since, g.arrived, g.taken = now, 0, 0
	return int(math.Round(100 * (1 - g.admitted))), true
}
