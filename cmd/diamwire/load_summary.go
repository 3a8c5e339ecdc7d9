package main

import (
	"encoding/json"
	"fmt"
	"io"
	"io/fs"
	"strings"
	"time"

	"github.com/diamwire/diamwire/cmd/diamwire/internal/load"
	"github.com/diamwire/diamwire/dict"
)

const eraseLine = "\r\x1b[K"

func isTerminal(w io.Writer) bool {
	file, ok := w.(interface{ Stat() (fs.FileInfo, error) })
	if !ok {
		return false
	}
	info, err := file.Stat()
	return err == nil && info.Mode()&fs.ModeCharDevice != 0
}

func printProgress(w io.Writer, r load.Report) {
	fmt.Fprintf(w, "%s%.0fs  sent %d  %.0f/s  p99 %v  failed %d", eraseLine,
		r.Elapsed.Seconds(), r.Sent, r.Rate(), r.P99.Round(time.Microsecond), r.Answered-r.Succeeded+r.TimedOut+r.Failed)
}

// summary is a load's report in the shape of its JSON.
type summary struct {
	Seconds   float64 `json:"seconds"`
	Rate      float64 `json:"rate"`
	Sent      uint64  `json:"sent"`
	Answered  uint64  `json:"answered"`
	Succeeded uint64  `json:"succeeded"`
	TimedOut  uint64  `json:"timed_out"`
	Failed    uint64  `json:"failed"`
	Unsent    uint64  `json:"unsent"`

	Latency      *percentiles  `json:"latency_ms,omitempty"` // nil without an answer
	Results      []resultCount `json:"results"`
	OtherResults uint64        `json:"other_results,omitempty"`
}

type percentiles struct {
	P50  float64 `json:"p50"`
	P90  float64 `json:"p90"`
	P99  float64 `json:"p99"`
	P999 float64 `json:"p99.9"`
	Max  float64 `json:"max"`
}

type resultCount struct {
	Code   uint32 `json:"code"`
	Vendor uint32 `json:"vendor,omitempty"`
	Name   string `json:"name,omitempty"`
	Count  uint64 `json:"count"`
}

func summarize(r load.Report, d *dict.Dictionary) summary {
	s := summary{
		Seconds: r.Elapsed.Seconds(), Rate: r.Rate(), Sent: r.Sent, Answered: r.Answered, Succeeded: r.Succeeded,
		TimedOut: r.TimedOut, Failed: r.Failed, Unsent: r.Unsent, Results: []resultCount{}, OtherResults: r.OtherResults,
	}
	if r.Answered > 0 {
		ms := func(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }
		s.Latency = &percentiles{ms(r.P50), ms(r.P90), ms(r.P99), ms(r.P999), ms(r.Max)}
	}
	for _, result := range r.Results {
		s.Results = append(s.Results, resultCount{uint32(result.Code), result.Vendor, d.ResultName(result.Vendor, result.Code), result.Count})
	}
	return s
}

func (s summary) write(w io.Writer, asJSON bool) error {
	if asJSON {
		return json.NewEncoder(w).Encode(s)
	}
	var b strings.Builder
	fmt.Fprintf(&b, "requests  %d sent, %d answered, %d timed out, %d failed\n", s.Sent, s.Answered, s.TimedOut, s.Failed)
	if s.Unsent > 0 {
		fmt.Fprintf(&b, "          %d more fell due and were not sent: the rate could not be kept\n", s.Unsent)
	}
	fmt.Fprintf(&b, "rate      %.1f answers a second for %.2f s\n", s.Rate, s.Seconds)
	if l := s.Latency; l != nil {
		fmt.Fprintf(&b, "latency   p50 %.3f  p90 %.3f  p99 %.3f  p99.9 %.3f  max %.3f ms\n", l.P50, l.P90, l.P99, l.P999, l.Max)
	}
	for _, r := range s.Results {
		name := strings.TrimSpace(fmt.Sprint(r.Code, " ", r.Name))
		if r.Vendor != 0 {
			name += fmt.Sprintf(" (vendor %d)", r.Vendor)
		} else if r.Code == 0 {
			name = "none"
		}
		fmt.Fprintf(&b, "result    %s: %d\n", name, r.Count)
	}
	if s.OtherResults > 0 {
		fmt.Fprintf(&b, "result    others: %d\n", s.OtherResults)
	}
	_, err := io.WriteString(w, b.String())
	return err
}
