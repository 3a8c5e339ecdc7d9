package load

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/wire"
)

// script says how long the nth request takes, and how it ends.
type script func(n int) (time.Duration, wire.Result, error)

type scripted struct {
	script
	sent int
}

func (s *scripted) Send(ctx context.Context, req *wire.Message, done func(*wire.Message, error)) error {
	delay, result, err := s.script(s.sent)
	s.sent++
	go func() {
		defer req.Release()
		select {
		case <-time.After(delay):
		case <-ctx.Done():
			err = ctx.Err()
		}
		if err != nil {
			done(nil, err)
			return
		}
		ans := wire.NewAnswer(req, "srv.example", "example")
		ans.SetResult(result)
		done(ans, nil)
	}()
	return nil
}

// play runs a plan on a synctest clock, with an interrupt after an hour.
func play(t *testing.T, window int, plan Plan, s script) (r Report, err error) {
	synctest.Test(t, func(t *testing.T) {
		rig.CheckBuffers(t)
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		r, err = New(&scripted{script: s}, window, func() *wire.Message { return wire.NewRequest(rig.Gy()) }).Run(ctx, plan)
		synctest.Wait()
	})
	return r, err
}

func taking(d time.Duration) script {
	return func(int) (time.Duration, wire.Result, error) { return d, wire.Success, nil }
}

func TestWindow(t *testing.T) {
	reports := 0
	r, err := play(t, 4, Plan{Duration: 1100 * time.Millisecond, Progress: func(Report) { reports++ }}, taking(10*time.Millisecond))
	if err != nil || r.Succeeded != 440 || math.Round(r.Rate()) != 400 || r.P50 != 10*time.Millisecond || reports != 4 {
		t.Errorf("%+v, %v, after %d progress reports", r, err, reports)
	}
}

func TestRate(t *testing.T) {
	r, err := play(t, 100, Plan{Rate: 200, Duration: 2 * time.Second}, taking(time.Millisecond))
	if err != nil || r.Sent != 400 || r.Rate() != 200 || r.Max != time.Millisecond || r.Unsent != 0 {
		t.Errorf("%+v, %v", r, err)
	}
}

func TestLatencyCountsFromWhenARequestWasDue(t *testing.T) {
	// One stall of a second delays all 100 requests, the middle one by half of it.
	r, _ := play(t, 1, Plan{Rate: 100, Count: 100}, func(n int) (time.Duration, wire.Result, error) {
		if n == 0 {
			return time.Second, wire.Success, nil
		}
		return 0, wire.Success, nil
	})
	if r.Answered != 100 || r.P50 < 500*time.Millisecond || r.P50 > 505*time.Millisecond || r.Max != time.Second {
		t.Errorf("%+v", r)
	}
}

func TestARateThatCannotBeKept(t *testing.T) {
	r, _ := play(t, 1, Plan{Rate: 100, Duration: time.Second}, taking(300*time.Millisecond))
	if r.Sent != 7 || r.Unsent != 93 {
		t.Errorf("%+v", r)
	}
}

func TestInterrupt(t *testing.T) {
	r, err := play(t, 3, Plan{Count: 1000}, taking(25*time.Minute))
	if err != nil || r.Answered != 6 || r.Failed != 3 || r.Elapsed != time.Hour+grace {
		t.Errorf("%+v, %v", r, err)
	}
}

func TestFailures(t *testing.T) {
	r, err := play(t, 1, Plan{Count: 1000}, func(n int) (time.Duration, wire.Result, error) {
		return 0, wire.TooBusy, []error{nil, diamwire.ErrTimeout, nil, diamwire.ErrNoRoute}[n]
	})
	if !errors.Is(err, diamwire.ErrNoRoute) || r.Sent != 4 || r.TimedOut != 1 || r.Failed != 1 || r.Succeeded != 0 ||
		!slices.Equal(r.Results, []Result{{Code: wire.TooBusy, Count: 2}}) {
		t.Errorf("%+v, %v", r, err)
	}
}

func TestResultsAreBounded(t *testing.T) {
	r, _ := play(t, 1, Plan{Count: 1000}, func(n int) (time.Duration, wire.Result, error) { return 0, wire.Result(5000 + n), nil })
	if len(r.Results) != maxResults || r.OtherResults != 1000-maxResults {
		t.Errorf("%d results, and %d others", len(r.Results), r.OtherResults)
	}
}

func TestPercentilesAreWithinOnePercent(t *testing.T) {
	random, h := rand.New(rand.NewPCG(1, 2)), new(histogram)
	all := []time.Duration{0, math.MaxInt64}
	for len(all) < 1000 {
		all = append(all, time.Duration(random.Int64()>>random.IntN(63)))
	}
	for _, d := range all {
		h.add(d)
	}
	slices.Sort(all)
	for percent := 1; percent <= 100; percent++ {
		if got, want := h.percentile(float64(percent)), all[percent*10-1]; got < want || got-want > want/100 {
			t.Errorf("percentile %d is %d, want %d", percent, got, want)
		}
	}
}
