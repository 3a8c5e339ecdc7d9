package serve

import (
	"math"
	"time"
)

// Reporter asks a node's clients for less traffic.
type Reporter interface {
	// Reduction returns the percentage in force.
	Reduction() int
	// Derive gives it the percentage that the backlog calls for.
	Derive(percent int, now time.Time)
}

// A governor derives a reduction from the workers' backlog. It estimates what
// clients would send and what the workers can do, and asks for the share that
// keeps them busy while the backlog moves to its target.
type governor struct {
	target   time.Duration // for a request's wait
	reporter Reporter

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
func (g *governor) review(now time.Time, inForce, backlog, room int) {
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
	excess := float64(backlog) - min(g.capacity*g.target.Seconds(), float64(room)/2)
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
