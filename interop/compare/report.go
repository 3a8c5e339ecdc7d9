package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
)

// figure names one measured quantity.
type figure string

const (
	rate          figure = "transactions_per_second"
	cpuMicros     figure = "cpu_us_per_transaction"
	peakMiB       figure = "peak_resident_mib"
	collections   figure = "collections"
	subjectBusy   figure = "relay_core_share"
	loadBusy      figure = "load_core_share"
	medianMicros  figure = "median_us"
	p99Micros     figure = "p99_us"
	cpuPerKiB     figure = "cpu_us_per_kib"
	peerKiB       figure = "resident_kib_per_idle_peer"
	silentBusy    figure = "core_share_between_watchdogs"
	defaultTwBusy figure = "core_share_derived_for_tw_30s"
	nanos         figure = "ns_per_op"
	allocations   figure = "allocs_per_op"
)

type figures map[figure]float64

// sample is one contender's figures in one round.
type sample struct {
	Scenario  string
	Contender string
	Round     int
	Figures   figures
}

// report is what -json writes.
type report struct {
	Machine string
	Options options
	Samples []sample
}

func (r report) save(file string) error {
	if file == "" {
		return nil
	}
	b, err := json.MarshalIndent(r, "", "\t")
	if err != nil {
		return err
	}
	return os.WriteFile(file, append(b, '\n'), 0o666)
}

func machine() string {
	info, _ := os.ReadFile("/proc/cpuinfo") // the architecture will do without it
	return processor(string(info)) + ", " + runtime.Version()
}

// processor adds the family and model, since a virtual machine may give many processors one name.
func processor(cpuinfo string) string {
	first, _, _ := strings.Cut(cpuinfo, "\n\n")
	fields := make(map[string]string)
	for line := range strings.Lines(first) {
		key, value, _ := strings.Cut(line, ":")
		fields[strings.TrimSpace(key)] = strings.TrimSpace(value)
	}
	name := cmp.Or(fields["model name"], runtime.GOARCH)
	if family := fields["cpu family"]; family != "" {
		name += fmt.Sprintf(" (family %s, model %s)", family, fields["model"])
	}
	return name
}

// column shows the median of one figure.
type column struct {
	heading string
	figure  figure
	format  func(float64) string
	// against, if set, is the contender whose median this one is divided by.
	// Without that contender the column is left out.
	against string
	// beside, if set, is the subject whose row for the same job this one is divided by.
	beside string
}

// yardstick returns the contender that a row is divided by, if any.
func (c column) yardstick(row contender) string {
	if c.beside != "" {
		return c.beside + strings.TrimPrefix(row.name, row.subject)
	}
	return c.against
}

func printTable(w io.Writer, s scenario, samples []sample) {
	columns := slices.DeleteFunc(slices.Clone(s.columns), func(c column) bool {
		return c.against+c.beside != "" && !slices.ContainsFunc(s.contenders, func(row contender) bool {
			_, ok := median(samples, c.yardstick(row), c.figure)
			return ok
		})
	})
	fmt.Fprintf(w, "\n### %s\n\n| Subject |", s.title)
	for _, c := range columns {
		fmt.Fprintf(w, " %s |", c.heading)
	}
	fmt.Fprintf(w, "\n|---|%s\n", strings.Repeat("--:|", len(columns)))
	for _, row := range s.contenders {
		fmt.Fprintf(w, "| %s |", row.name)
		for _, c := range columns {
			fmt.Fprintf(w, " %s |", c.cell(samples, row))
		}
		fmt.Fprintln(w)
	}
}

func (c column) cell(samples []sample, row contender) string {
	value, ok := median(samples, row.name, c.figure)
	if yardstick := c.yardstick(row); ok && yardstick != "" {
		var base float64
		base, ok = median(samples, yardstick, c.figure)
		value /= base
	}
	if !ok {
		return "n/a"
	}
	return c.format(value)
}

func median(samples []sample, contender string, f figure) (float64, bool) {
	var values []float64
	for _, s := range samples {
		if v, ok := s.Figures[f]; ok && s.Contender == contender {
			values = append(values, v)
		}
	}
	n := len(values)
	if n == 0 {
		return 0, false
	}
	slices.Sort(values)
	return (values[(n-1)/2] + values[n/2]) / 2, true
}

func whole(v float64) string {
	s := strconv.FormatFloat(v, 'f', 0, 64)
	for i := len(s) - 3; i > 0; i -= 3 {
		s = s[:i] + "," + s[i:]
	}
	return s
}

// decimal gives about three significant digits.
func decimal(v float64) string {
	switch {
	case v < 10:
		return fmt.Sprintf("%.2f", v)
	case v < 100:
		return fmt.Sprintf("%.1f", v)
	}
	return whole(v)
}

func percent(v float64) string { return fmt.Sprintf("%.1f%%", 100*v) }

func finePercent(v float64) string { return fmt.Sprintf("%.2f%%", 100*v) }

// speedup turns a ratio of times into one of speeds.
func speedup(v float64) string { return decimal(1 / v) }
