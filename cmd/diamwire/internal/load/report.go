package load

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/wire"
)

// maxResults bounds the distinct results that are told apart, since a peer chooses them.
const maxResults = 64

// Report is what a run has shown.
type Report struct {
	Elapsed time.Duration

	Sent      uint64
	Answered  uint64
	Succeeded uint64 // the answers with 2xxx
	TimedOut  uint64
	Failed    uint64 // ended without an answer for another reason
	Unsent    uint64 // fell due, but the window had no room before the end

	// The latencies of the answered requests.
	P50, P90, P99, P999, Max time.Duration

	Results      []Result // in order of their codes
	OtherResults uint64   // answers whose result came after 64 different ones
}

// Result counts the answers with one code.
type Result struct {
	Code   wire.Result // 0 for an answer that has none
	Vendor uint32      // of an Experimental-Result
	Count  uint64
}

// Rate returns the answers a second.
func (r Report) Rate() float64 {
	if r.Elapsed <= 0 {
		return 0
	}
	return float64(r.Answered) / r.Elapsed.Seconds()
}

func resultOf(ans *wire.Message) Result {
	if ans.Has(avp.ResultCode.ID()) {
		return Result{Code: ans.Result()}
	}
	return Result{Code: ans.Result(), Vendor: ans.ExperimentalResult().Vendor}
}

// tally gathers a Report.
type tally struct {
	Report
	latencies histogram
}

func (t *tally) addFailure(err error) {
	if errors.Is(err, context.DeadlineExceeded) {
		t.TimedOut++
	} else {
		t.Failed++
	}
}

func (t *tally) addAnswer(result Result, latency time.Duration) {
	t.Answered++
	t.latencies.add(latency)
	if result.Code.IsSuccess() {
		t.Succeeded++
	}
	place, found := slices.BinarySearchFunc(t.Results, result, func(a, b Result) int {
		return cmp.Or(cmp.Compare(a.Code, b.Code), cmp.Compare(a.Vendor, b.Vendor))
	})
	switch {
	case found:
		t.Results[place].Count++
	case len(t.Results) < maxResults:
		result.Count = 1
		t.Results = slices.Insert(t.Results, place, result)
	default:
		t.OtherResults++
	}
}

func (t *tally) report(elapsed time.Duration) Report {
	r, h := t.Report, &t.latencies
	r.Elapsed, r.Results = elapsed, slices.Clone(r.Results)
	r.P50, r.P90, r.P99, r.P999, r.Max = h.percentile(50), h.percentile(90), h.percentile(99), h.percentile(99.9), h.longest
	return r
}
