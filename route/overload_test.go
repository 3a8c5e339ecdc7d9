package route

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/wire"
)

const busyHost, busyRealm = "ocs.r3.example", "r3.example"

func olrOf(members ...avp.Field) avp.Field { return avp.OCOLR.With(avp.Append(nil, members...)) }

func olr(kind avp.ReportType, sequence uint64, percent, seconds uint32) avp.Field {
	return olrOf(avp.OCSequenceNumber.With(sequence), avp.OCReportType.With(kind),
		avp.OCReductionPercentage.With(percent), avp.OCValidityDuration.With(seconds))
}

func features(vector uint64) avp.Field {
	return avp.OCSupportedFeatures.With(avp.Append(nil, avp.OCFeatureVector.With(vector)))
}

// reaction is a reactor, with a clock and a request for the busy host.
type reaction struct {
	*Reactor
	t   *testing.T
	now time.Time
	req *wire.Message
}

func newReaction(t *testing.T) *reaction {
	r := &reaction{Reactor: NewReactor(8, 1), t: t, now: time.Now()}
	r.req = r.request(4, avp.DestinationHost.With(busyHost))
	return r
}

func (r *reaction) request(application uint32, fields ...avp.Field) *wire.Message {
	req := wire.NewRequest(wire.Command{Application: wire.Application{ID: application}, Code: 272})
	r.t.Cleanup(req.Release)
	req.Add(avp.DestinationRealm.With(busyRealm))
	for _, f := range fields {
		req.Set(f)
	}
	return req
}

func (r *reaction) answer(host, realm string, fields ...avp.Field) *wire.Message {
	ans := wire.NewAnswer(r.req, host, realm)
	r.t.Cleanup(ans.Release)
	for _, f := range fields {
		ans.Add(f)
	}
	return ans
}

func (r *reaction) hear(fields ...avp.Field) {
	r.t.Helper()
	if err := r.Learn(r.req, r.answer(busyHost, busyRealm, fields...), r.now); err != nil {
		r.t.Fatal(err)
	}
}

func (r *reaction) wantThrottled(req *wire.Message, percent float64) {
	r.t.Helper()
	r.wantShare(percent, func() bool { return r.Throttle(req, DefaultPriority, r.now) })
}

func (r *reaction) wantShare(percent float64, abates func() bool) {
	r.t.Helper()
	count := 0.0
	for range 1000 {
		if abates() {
			count++
		}
	}
	if math.Abs(count/10-percent) > 0.5 || percent == 0 && count > 0 {
		r.t.Errorf("%v%% were abated, want %v%%", count/10, percent)
	}
}

func TestReportScope(t *testing.T) {
	r := newReaction(t)
	r.hear(olr(avp.HostReport, 1, 30, 10), olr(avp.RealmReport, 1, 60, 10))
	r.wantThrottled(r.req, 30)
	r.wantThrottled(r.request(4, avp.DestinationHost.With("OCS.r3.example")), 30)
	r.wantThrottled(r.request(4), 60)
	r.wantThrottled(r.request(5), 0)
	r.wantThrottled(r.request(4, avp.DestinationHost.With("ocs2.r3.example")), 0)
	r.wantThrottled(r.request(4, avp.DestinationRealm.With("r4.example")), 0)
	r.hear() // no report means no change
	r.wantThrottled(r.req, 30)
}

func TestReportSequence(t *testing.T) {
	const last, onePercent = math.MaxUint64, math.MaxUint64 / 100
	for _, c := range []struct {
		stored, next uint64
		percent      float64
	}{
		{0, 1, 70}, {5, 5, 20}, {5, 4, 20}, {0, last, 70},
		{last, 0, 70}, {last - onePercent, onePercent, 70},
		{last - onePercent - 1, 0, 20}, {last, onePercent + 1, 20},
	} {
		t.Run(fmt.Sprint(c.stored, " then ", c.next), func(t *testing.T) {
			r := newReaction(t)
			r.hear(olr(avp.HostReport, c.stored, 20, 10))
			r.hear(olr(avp.HostReport, c.next, 70, 10))
			r.wantThrottled(r.req, c.percent)
		})
	}
}

func TestReportValidity(t *testing.T) {
	unstated := olrOf(avp.OCSequenceNumber.With(1), avp.OCReportType.With(avp.HostReport), avp.OCReductionPercentage.With(100))
	for name, c := range map[string]struct {
		report avp.Field
		lasts  time.Duration
	}{
		"stated":    {olr(avp.HostReport, 1, 100, 7), 7 * time.Second},
		"absent":    {unstated, 30 * time.Second},
		"a day":     {olr(avp.HostReport, 1, 100, 86400), 24 * time.Hour},
		"too great": {olr(avp.HostReport, 1, 100, 86401), 30 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			r := newReaction(t)
			r.hear(c.report)
			r.now = r.now.Add(c.lasts - time.Millisecond)
			r.hear(c.report) // a repeat does not prolong it
			for _, percent := range []float64{100, 80, 60, 40, 20, 0} {
				r.wantThrottled(r.req, percent)
				r.now = r.now.Add(time.Second)
				if percent == 100 {
					r.now = r.now.Add(time.Millisecond)
				}
			}
		})
	}
}

func TestEndOfOverloadIsGradual(t *testing.T) {
	r := newReaction(t)
	r.hear(olr(avp.HostReport, 1, 50, 0))
	r.wantThrottled(r.req, 0)
	r.hear(olr(avp.HostReport, 2, 50, 100))
	r.hear(olrOf(avp.OCSequenceNumber.With(3), avp.OCReportType.With(avp.HostReport), avp.OCValidityDuration.With(0)))
	for _, percent := range []float64{50, 40, 30, 20, 10, 0} {
		r.wantThrottled(r.req, percent)
		r.now = r.now.Add(time.Second)
	}
	r.hear(olr(avp.HostReport, 0, 25, 10)) // a new condition may count from 0 again
	r.wantThrottled(r.req, 25)
}

func TestDivertCountsTheRealmsReduction(t *testing.T) {
	for _, c := range []struct{ host, realm, diverted uint32 }{{30, 0, 30}, {30, 30, 0}, {20, 50, 0}, {60, 20, 50}, {100, 100, 100}} {
		r := newReaction(t)
		r.hear(olr(avp.HostReport, 1, c.host, 10), olr(avp.RealmReport, 1, c.realm, 10))
		forRealm := r.request(4)
		r.wantShare(float64(c.diverted), func() bool { return r.Divert(forRealm, []byte(busyHost), DefaultPriority, r.now) })
		r.wantShare(0, func() bool { return r.Divert(r.req, []byte(busyHost), DefaultPriority, r.now) })
	}
}

func TestBadReportsAreIgnoredAndStripped(t *testing.T) {
	sequence, kind, percent := avp.OCSequenceNumber.With(1), avp.OCReportType.With(avp.HostReport), avp.OCReductionPercentage.With(50)
	short := func(id avp.ID) avp.Field { return avp.Raw(id, 0, []byte{0, 1}) }
	good := avp.Append(nil, sequence, kind, percent)
	for name, c := range map[string]struct {
		host, realm string
		fields      []avp.Field
	}{
		"empty":            {busyHost, busyRealm, []avp.Field{olrOf()}},
		"no sequence":      {busyHost, busyRealm, []avp.Field{olrOf(kind, percent)}},
		"no type":          {busyHost, busyRealm, []avp.Field{olrOf(sequence, percent)}},
		"no percentage":    {busyHost, busyRealm, []avp.Field{olrOf(sequence, kind)}},
		"two percentages":  {busyHost, busyRealm, []avp.Field{olrOf(sequence, kind, percent, percent)}},
		"101%":             {busyHost, busyRealm, []avp.Field{olr(avp.HostReport, 1, 101, 10)}},
		"short sequence":   {busyHost, busyRealm, []avp.Field{olrOf(short(sequence.ID()), kind, percent)}},
		"short type":       {busyHost, busyRealm, []avp.Field{olrOf(sequence, short(kind.ID()), percent)}},
		"short percentage": {busyHost, busyRealm, []avp.Field{olrOf(sequence, kind, short(percent.ID()))}},
		"short validity":   {busyHost, busyRealm, []avp.Field{olrOf(sequence, kind, percent, short(avp.OCValidityDuration.ID()))}},
		"cut short":        {busyHost, busyRealm, []avp.Field{avp.OCOLR.With(good[:len(good)-4])}},
		"short features":   {busyHost, busyRealm, []avp.Field{avp.OCSupportedFeatures.With(avp.Append(nil, short(avp.OCFeatureVector.ID()))), avp.OCOLR.With(good)}},
		"no origin":        {"", busyRealm, []avp.Field{avp.OCOLR.With(good)}},
		"another realm":    {busyHost, "r4.example", []avp.Field{olr(avp.RealmReport, 1, 50, 10)}},
	} {
		r := newReaction(t)
		ans := r.answer(c.host, c.realm, c.fields...)
		if err := r.Learn(r.req, ans, r.now); !errors.Is(err, ErrBadReport) || ans.Has(avp.OCOLR.ID()) || r.conditions.Len() != 0 {
			t.Errorf("%s: error %v, %d conditions, and the answer is %x", name, err, r.conditions.Len(), ans.Bytes())
		}
	}
}

func TestExtensionsPassUnheeded(t *testing.T) {
	r := newReaction(t)
	for _, fields := range [][]avp.Field{{olrOf(avp.OCSequenceNumber.With(1), avp.OCReportType.With(2))}, {features(4), olr(avp.HostReport, 1, 50, 10)}} {
		ans := r.answer(busyHost, busyRealm, fields...)
		before := bytes.Clone(ans.Bytes())
		if err := r.Learn(r.req, ans, r.now); err != nil || !bytes.Equal(ans.Bytes(), before) || r.conditions.Len() != 0 {
			t.Errorf("error %v and %d conditions from %x", err, r.conditions.Len(), before)
		}
	}
	r.hear(features(1|16), olrOf(avp.OCSequenceNumber.With(1), avp.OCReportType.With(avp.HostReport),
		avp.Raw(avp.ID{Code: 627, Vendor: 9}, 0, nil), avp.OCReductionPercentage.With(40)))
	r.wantThrottled(r.req, 40)
}

func TestConditionsAreBounded(t *testing.T) {
	r := newReaction(t)
	for i := range 1000 {
		if err := r.Learn(r.req, r.answer(fmt.Sprint("h", i), busyRealm, olr(avp.HostReport, 1, 50, 86400)), r.now); err != nil {
			t.Fatal(err)
		}
	}
	if r.conditions.Len() != 8 || !r.Overloaded(r.req, []byte("h999"), r.now) || r.Overloaded(r.req, []byte("h0"), r.now) {
		t.Errorf("%d conditions are kept, want the newest 8", r.conditions.Len())
	}
}

func TestLossFallsOnTheLeastUrgent(t *testing.T) {
	drawn := func(percents map[avp.Priority]int) []avp.Priority {
		var deck []avp.Priority
		for p := range avp.Priority(16) {
			deck = append(deck, slices.Repeat([]avp.Priority{p}, percents[p])...)
		}
		random, stream := rand.New(rand.NewPCG(1, 2)), make([]avp.Priority, 20000)
		for i := range stream {
			stream[i] = deck[random.IntN(len(deck))]
		}
		return stream
	}
	bursts := func(urgent, ordinary int) []avp.Priority {
		cycle := append(slices.Repeat([]avp.Priority{2}, urgent), slices.Repeat([]avp.Priority{10}, ordinary)...)
		return slices.Repeat(cycle, 20000/len(cycle))
	}
	// Five levels in sixteen cover 30% so narrowly that independent draws would sometimes not.
	var every []avp.Priority
	for random := rand.New(rand.NewPCG(3, 4)); len(every) < 20000; {
		for _, n := range random.Perm(160) {
			every = append(every, avp.Priority(n%16))
		}
	}
	for name, c := range map[string]struct {
		stream []avp.Priority
		spared avp.Priority // and all that are more urgent
	}{
		"all ordinary":         {drawn(map[avp.Priority]int{10: 1}), 9},
		"all urgent":           {drawn(map[avp.Priority]int{2: 1}), 1},
		"a few urgent":         {drawn(map[avp.Priority]int{2: 5, 10: 95}), 2},
		"barely covered":       {drawn(map[avp.Priority]int{2: 68, 10: 32}), 2},
		"not covered":          {drawn(map[avp.Priority]int{0: 10, 2: 80, 10: 10}), 0},
		"background covers it": {drawn(map[avp.Priority]int{2: 20, 10: 40, 15: 40}), 10},
		"two levels cover it":  {drawn(map[avp.Priority]int{2: 60, 10: 20, 15: 20}), 2},
		"every level":          {every, 10},
		"alternating":          {bursts(1, 1), 2},
		"short bursts":         {bursts(100, 100), 2},
		"long bursts":          {append(bursts(0, 1)[:2000], bursts(1000, 1500)...), 2},
	} {
		for _, callers := range []int{1, 8} {
			t.Run(fmt.Sprint(name, "/", callers), func(t *testing.T) {
				r := newReaction(t)
				r.hear(olr(avp.HostReport, 1, 30, 10))
				// No algorithm can spare a request for the sake of priorities that it has yet to see.
				const settled = 300
				var next, abated, wronged atomic.Int64
				var group sync.WaitGroup
				for range callers {
					req := r.request(4, avp.DestinationHost.With(busyHost))
					group.Go(func() {
						for i := next.Add(1) - 1; i < int64(len(c.stream)); i = next.Add(1) - 1 {
							if p := c.stream[i]; r.Throttle(req, p, r.now) {
								if abated.Add(1); p <= c.spared && i > settled {
									wronged.Add(1)
								}
							}
						}
					})
				}
				group.Wait()
				if percent := 100 * float64(abated.Load()) / float64(len(c.stream)); math.Abs(percent-30) > 1 || wronged.Load() > 0 {
					t.Errorf("%.2f%% were abated, %d of them at priority %d or more urgent", percent, wronged.Load(), c.spared)
				}
			})
		}
	}
}

func TestLossBeginsWithTheFirstRequests(t *testing.T) {
	for _, cycle := range [][]avp.Priority{{0}, {9}, {10}, {15}, {0, 1}, {2, 10}, {10, 2, 2, 2, 2, 2, 2, 2}} {
		for _, percent := range []int{1, 10, 50, 90} {
			r, abated := newReaction(t), 0
			r.hear(olr(avp.HostReport, 1, uint32(percent), 10))
			for i := range 3 * mixPeriod {
				if r.Throttle(r.req, cycle[i%len(cycle)], r.now) {
					abated++
				}
				if due := (i + 1) * percent / 100; abated > due+1 || abated < due-8 {
					t.Fatalf("at %d%% of %v, %d of the first %d were abated", percent, cycle, abated, i+1)
				}
			}
		}
	}
}

func TestFirstRequestIsSparedIfUrgent(t *testing.T) {
	for seed := range uint64(50) {
		r := newReaction(t)
		r.Reactor = NewReactor(8, seed)
		if r.hear(olr(avp.HostReport, 1, 90, 10)); r.Throttle(r.req, 2, r.now) {
			t.Fatalf("with the seed %d it was abated", seed)
		}
	}
}

func TestLossFollowsAChangeOfMix(t *testing.T) {
	r := newReaction(t)
	r.hear(olr(avp.HostReport, 1, 10, 10))
	r.wantThrottled(r.req, 10)
	for range mixPeriod + 50 { // a burst of this length is spared
		r.Throttle(r.req, 2, r.now)
	}
	r.wantShare(10, func() bool { return r.Throttle(r.req, 2, r.now) })
}

func TestAdjacentTrustAndRouteRecord(t *testing.T) {
	r, echoed := newReaction(t), avp.RouteRecord.With("cli.r1.example")
	ans := r.answer(busyHost, busyRealm, echoed, avp.DRMP.With(2), olr(avp.HostReport, 1, 50, 10))
	req := r.request(4, avp.OriginHost.With(busyHost), echoed, avp.DRMP.With(2))
	for _, m := range []*wire.Message{ans, req} {
		OverloadPolicy{Trust: TrustAdjacent}.Apply(m, busyHost)
		(&PriorityPolicy{Trust: TrustAdjacent}).Apply(m, busyHost)
	}
	if !ans.Has(avp.OCOLR.ID()) || !ans.Has(avp.DRMP.ID()) || req.Has(avp.DRMP.ID()) {
		t.Errorf("the peer's own answer is now\n%x, and the request that it relayed\n%x", ans.Bytes(), req.Bytes())
	}
}

func TestLossDoesNotLockOnToPeriodicTraffic(t *testing.T) {
	r := newReaction(t)
	r.hear(olr(avp.HostReport, 1, 50, 10))
	var abated [2]int
	for i := range 10000 {
		if r.Throttle(r.req, DefaultPriority, r.now) {
			abated[i%2]++
		}
	}
	if min(abated[0], abated[1]) < 2250 {
		t.Errorf("two senders that take turns lost %v", abated)
	}
}

func TestOverloadPolicy(t *testing.T) {
	r := newReaction(t)
	for _, c := range []struct {
		policy            OverloadPolicy
		peer              string
		reports, announce bool
	}{
		{OverloadPolicy{}, busyHost, false, false},
		{OverloadPolicy{Receives: true}, busyHost, false, true},
		{OverloadPolicy{Trust: TrustAdjacent}, busyHost, true, false},
		{OverloadPolicy{Trust: TrustAdjacent}, "dra.r1.example", false, false},
		{OverloadPolicy{Trust: TrustAll, Receives: true}, "dra.r1.example", true, true},
	} {
		report := olr(avp.HostReport, 1, 50, 10)
		ans, req := r.answer(busyHost, busyRealm, report, features(1), report), r.request(4, features(1), report)
		c.policy.Apply(ans, c.peer)
		c.policy.Apply(req, c.peer)
		if ans.Has(avp.OCOLR.ID()) != c.reports || ans.Has(avp.OCSupportedFeatures.ID()) != c.reports ||
			req.Has(avp.OCOLR.ID()) || req.Has(avp.OCSupportedFeatures.ID()) != c.announce {
			t.Errorf("%+v left\n%x and\n%x", c, req.Bytes(), ans.Bytes())
		}
	}
}

func TestAnnounceOverload(t *testing.T) {
	const announcement = "\x00\x00\x02\x6d\x00\x00\x00\x18" + "\x00\x00\x02\x6e\x00\x00\x00\x10" + "\x00\x00\x00\x00\x00\x00\x00\x01"
	req := newReaction(t).req
	size := req.Len()
	if !AnnounceOverload(req) || AnnounceOverload(req) || string(req.Bytes()[size:]) != announcement {
		t.Errorf("it added %x", req.Bytes()[size:])
	}
}

func TestReporter(t *testing.T) {
	r, reporter := newReaction(t), &Reporter{Validity: 10 * time.Second, Realm: true}
	announced, last := r.request(4, features(1|4)), uint64(0)
	wantAnswer := func(req *wire.Message, fields ...avp.Field) {
		t.Helper()
		ans := r.answer(busyHost, busyRealm)
		if reporter.Report(req, ans, r.now); !bytes.Equal(ans.Bytes(), r.answer(busyHost, busyRealm, fields...).Bytes()) {
			t.Errorf("the answer is %x", ans.Bytes())
		}
	}
	wantReport := func(renewed bool, percent, seconds uint32) {
		t.Helper()
		if renewed {
			last = max(last+1, uint64(r.now.UnixMilli()))
		}
		wantAnswer(announced, features(1), olr(avp.HostReport, last, percent, seconds), olr(avp.RealmReport, last, percent, seconds))
	}
	reporter.SetReduction(-5, r.now)
	wantAnswer(announced, features(1))

	reporter.SetReduction(30, r.now)
	wantAnswer(r.req)
	wantReport(true, 30, 10)
	reporter.SetReduction(200, r.now) // within the same millisecond
	wantReport(true, 100, 10)

	r.now = r.now.Add(4 * time.Second)
	reporter.SetReduction(100, r.now)
	wantReport(false, 100, 10)
	r.now = r.now.Add(2 * time.Second)
	wantReport(true, 100, 10)

	r.now, reporter = r.now.Add(time.Second), &Reporter{Validity: 10 * time.Second, Realm: true} // a reboot
	reporter.SetReduction(40, r.now)
	wantReport(true, 40, 10)

	reporter.SetReduction(0, r.now)
	wantReport(true, 0, 0)
	r.now = r.now.Add(19 * time.Second)
	wantReport(false, 0, 0)
	r.now = r.now.Add(2 * time.Second)
	wantAnswer(announced, features(1))
}
