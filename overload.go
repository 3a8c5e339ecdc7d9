package diamwire

import (
	"math"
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
	// TargetWait, if set, derives the reduction from the backlog of the handlers
	// given to [Node.Handle], so that a request waits about this long for a worker.
	TargetWait time.Duration
	// Validity is how long a report holds: 30 s by default, from 1 s to a day.
	Validity time.Duration
	// ForRealm sends realm reports too, from a node that is its realm's only server.
	ForRealm bool
}

// 5012 says that trying another path is no use (section 8).
var (
	errThrottled = &refusal{wire.UnableToComply, "throttled at the server's request", ErrOverload}
	errHostBusy  = &refusal{wire.UnableToComply, "the Destination-Host is overloaded", ErrOverload}
)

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
		o.reactor = route.NewReactor(config.Limits.CacheEntries, uint64(time.Now().UnixNano()))
	}
	if config.Overload.Report {
		o.reporter = &route.Reporter{Validity: config.Overload.Validity, Realm: config.Overload.ForRealm}
	}
	return o
}

func (o *overloadControl) reacts() bool { return o != nil && o.reactor != nil }

func (o *overloadControl) reports() bool { return o != nil && o.reporter != nil }

// SetReduction asks the node's clients for percent less traffic, from 0 to 100,
// until it is called again. It has no effect without Config.Overload.Report.
func (n *Node) SetReduction(percent int) {
	if o := n.overload; o.reports() {
		o.asked.Store(int32(min(max(percent, 0), 100)))
		o.publish(time.Now())
	}
}

// publish goes round again if a change raced with it, so that the last one stands.
func (o *overloadControl) publish(now time.Time) {
	for want := int32(-1); want != max(o.asked.Load(), o.derived.Load()); {
		want = max(o.asked.Load(), o.derived.Load())
		o.reporter.SetReduction(int(want), now)
	}
}

// react makes the node the reacting node of a request that has none, and
// throttles it if its destination asks for that.
func (t *transaction) react() error {
	req := t.Message
	t.announced = route.AnnounceOverload(req) || t.announced
	switch {
	case t.from != nil && !t.announced && !t.isDetoured(): // its sender has applied the report
	case t.pinned != nil && len(req.DestinationHost()) == 0: // redirected within a realm that has let it in
	case t.node.overload.reactor.Throttle(req, t.Priority, t.Began):
		return errThrottled
	}
	return req.Err()
}

// diverts reports whether a request must avoid the peer that was picked for it.
func (t *transaction) diverts(to *neighbour) bool {
	reactor := t.node.overload.reactor
	if t.diverted {
		return reactor.Overloaded(t.Message, to.name, t.Began)
	}
	t.diverted = reactor.Divert(t.Message, to.name, t.Priority, t.Began)
	return t.diverted
}

// busy is the refusal of a request that the node's own handlers have no room or time for.
func (t *transaction) busy() error {
	if n := t.node; n.overload.reports() && fold.Equal(t.Message.DestinationHost(), n.config.Host) {
		return errHostBusy
	}
	return ErrOverload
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
	case t.announced || !t.Message.Has(avp.OCSupportedFeatures.ID()) || !t.from.settings.Load().Overload.Receives:
		route.StripOverload(ans)
	case reporter != nil && (t.handler != nil || t.route.does(route.Answer)):
		route.StripOverload(ans) // a duplicate's answer has an older report
		reporter.Report(t.Message, ans, now)
	}
}

// A governor derives a reduction from the workers' backlog. It estimates what
// clients would send and what the workers can do, and asks for the share that
// keeps them busy while the backlog moves to its target.
type governor struct {
	// The current period.
	since          time.Time
	arrived, taken int
	spare          bool // a request found nothing waiting

	offered, capacity float64 // requests a second
	percent           int
}

const (
	// A period lasts until the workers could have taken governorSample requests, within these bounds.
	shortestPeriod, longestPeriod = 100 * time.Millisecond, time.Second
	governorSample                = 20
	// settlingPeriods is the time over which the backlog is brought to its target.
	settlingPeriods = 4
)

// arrive counts a request, and reports whether the period is over.
func (g *governor) arrive(now time.Time, backlog int) bool {
	if g.since.IsZero() {
		g.since = now
	}
	g.arrived++
	g.spare = g.spare || backlog == 0
	period := now.Sub(g.since)
	return period >= longestPeriod ||
		period >= shortestPeriod && max(float64(g.taken), g.capacity*period.Seconds()) >= governorSample
}

// review ends a period in which clients were asked for inForce percent less.
// room is the most that the backlog can hold.
func (g *governor) review(now time.Time, inForce, backlog, room int, target time.Duration) {
	seconds := max(now.Sub(g.since), shortestPeriod).Seconds()
	arrived, done := float64(g.arrived), float64(g.taken)/seconds
	admitted := float64(max(100-inForce, 1)) / 100

	// A period counts for more the more it saw, and the longer it was.
	weight := max(arrived/(arrived+governorSample), seconds/(seconds+settlingPeriods))
	g.offered += weight * (arrived/seconds/admitted - g.offered)
	// An estimate beyond what chance explains is out of date, or came of a report that was slow to act.
	g.offered = min(g.offered, (arrived+2*math.Sqrt(arrived)+2)/seconds/admitted)
	if g.spare || backlog == 0 { // the workers could have done more
		g.capacity = max(g.capacity, 1.1*done)
	} else {
		g.capacity += weight * (done - g.capacity)
	}
	g.since, g.arrived, g.taken, g.spare = now, 0, 0, false

	// A small backlog is aimed at half full, which leaves room for bursts.
	excess := float64(backlog) - min(g.capacity*target.Seconds(), float64(room)/2)
	if g.percent == 0 && excess <= 0 {
		return
	}
	rate := max(g.capacity-excess/(settlingPeriods*seconds), g.capacity/4)
	want := 0.0
	if rate < g.offered {
		want = 100 * (1 - rate/g.offered)
	}
	// It falls by at most 100 points a second (section 5.2.3). At least 1% gets
	// through, since answers are what carries the next report.
	g.percent = int(math.Round(min(max(want, float64(g.percent)-100*seconds), 99)))
}
