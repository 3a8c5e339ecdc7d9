package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"syscall"
	"time"

	"github.com/diamwire/diamwire/interop/internal/load"
	"github.com/diamwire/diamwire/interop/internal/proc"
	"github.com/diamwire/diamwire/interop/internal/rival"
)

func (b *bench) throughputScenario() scenario {
	window := max(b.Window, b.Clients)
	return scenario{
		title: fmt.Sprintf("Relay throughput: %d in flight, %s", window, b.describeLoad()),
		columns: []column{
			{heading: "Transactions a second", figure: rate, format: whole},
			{heading: "Of the pipe", figure: rate, format: percent, against: pipe},
			{heading: "Times go-diameter", figure: rate, format: decimal, against: goDiameter},
			{heading: "CPU for each, µs", figure: cpuMicros, format: decimal},
			{heading: "Peak resident, MiB", figure: peakMiB, format: decimal},
			{heading: "Collections", figure: collections, format: whole},
			{heading: "Relay busy", figure: subjectBusy, format: percent},
			{heading: "Load busy", figure: loadBusy, format: percent},
		},
		contenders: b.relayContenders(throughput, load.Config{Window: window}),
	}
}

func (b *bench) latencyScenario() scenario {
	return scenario{
		title: "Relay latency: 1 in flight, " + b.describeLoad(),
		columns: []column{
			{heading: "Median, µs", figure: medianMicros, format: decimal},
			{heading: "Of the pipe", figure: medianMicros, format: percent, against: pipe},
			{heading: "Of go-diameter", figure: medianMicros, format: percent, against: goDiameter},
			{heading: "99th percentile, µs", figure: p99Micros, format: decimal},
			{heading: "CPU for each, µs", figure: cpuMicros, format: decimal},
		},
		contenders: b.relayContenders(latency, load.Config{Window: 1, Timed: true}),
	}
}

func (b *bench) describeLoad() string {
	if b.Clients == 1 {
		return fmt.Sprintf("%d-byte requests", len(b.request))
	}
	return fmt.Sprintf("%d-byte requests, %d clients", len(b.request), b.Clients)
}

func (b *bench) relayContenders(name string, work load.Config) []contender {
	work.Request, work.Clients = b.request, b.Clients
	first := slices.IndexFunc(b.Scenarios, func(s string) bool { return s == throughput || s == latency })
	var contenders []contender
	for _, s := range b.relaySubjects() {
		profiled := b.perfFile != "" && s.name == diamwire && b.Scenarios[first] == name
		contenders = append(contenders, contender{s.name, s.name, s.program, func(round int) (figures, error) {
			return b.runRelay(s, work, profiled && round == b.Rounds)
		}})
	}
	return contenders
}

// runRelay measures a fresh process of one subject.
func (b *bench) runRelay(s relaySubject, work load.Config, profiled bool) (figures, error) {
	l, err := load.New(work)
	if err != nil {
		return nil, err
	}
	defer l.Close()

	r := rival.Relay{
		Host: relayHost, Realm: relayRealm, Transport: rival.TCP,
		ServerHost: load.ServerHost, Server: l.ServerAddr(),
	}
	for i := range work.Clients {
		r.Clients = append(r.Clients, load.ClientHost(i))
	}
	if r.Listen, err = proc.FreeAddr(); err != nil {
		return nil, err
	}
	o := b.on(b.subjectCore, s.name)
	o.Env = append(o.Env, "GODEBUG=gctrace=1")
	relay, err := s.start(o, r)
	if err != nil {
		return nil, err
	}
	defer relay.Stop(syscall.SIGKILL)

	if err := l.Connect(r.Listen); err != nil {
		return nil, relay.Explain(err)
	}
	f, err := b.measureRelay(l, relay, profiled)
	if err == nil {
		err = l.Drain()
	}
	if err != nil {
		return nil, relay.Explain(err)
	}
	if s.program == "" {
		delete(f, collections)
	}
	if !work.Timed {
		delete(f, medianMicros)
		delete(f, p99Micros)
	}
	return f, nil
}

func (b *bench) measureRelay(l *load.Load, relay *proc.Process, profiled bool) (f figures, err error) {
	if _, err := l.Run(b.Warmup); err != nil {
		return nil, err
	}
	if profiled {
		wait, startErr := b.startPerf(relay)
		if startErr != nil {
			return nil, startErr
		}
		defer func() { err = errors.Join(err, wait()) }()
	}
	before, beforeErr := readMeters(relay)
	stats, err := l.Run(b.Duration)
	after, afterErr := readMeters(relay)
	peak, peakErr := proc.PeakMemory(relay.PID())
	if err := errors.Join(err, beforeErr, afterErr, peakErr); err != nil {
		return nil, err
	}
	if stats.Transactions == 0 {
		return nil, fmt.Errorf("no answer in %v", b.Duration)
	}
	cpu := after.relayCPU - before.relayCPU
	return figures{
		rate:         float64(stats.Transactions) / stats.Elapsed.Seconds(),
		cpuMicros:    micros(cpu) / float64(stats.Transactions),
		peakMiB:      float64(peak) / (1 << 20),
		collections:  float64(after.collections - before.collections),
		subjectBusy:  cpu.Seconds() / stats.Elapsed.Seconds(),
		loadBusy:     (after.loadCPU - before.loadCPU).Seconds() / stats.Elapsed.Seconds(),
		medianMicros: micros(stats.Median),
		p99Micros:    micros(stats.P99),
	}, nil
}

// startPerf samples the relay's stacks for the length of one measurement.
func (b *bench) startPerf(relay *proc.Process) (wait func() error, err error) {
	perf, err := proc.Start(proc.Options{Dir: b.dir}, "perf", "record", "-g", "-e", "cpu-clock",
		"-o", b.perfFile, "-p", strconv.Itoa(relay.PID()),
		"--", "sleep", strconv.FormatFloat(b.Duration.Seconds(), 'f', -1, 64))
	if err != nil {
		return nil, err
	}
	return func() error {
		if err := perf.Wait(); err != nil {
			return perf.Explain(fmt.Errorf("perf: %w", err))
		}
		return nil
	}, nil
}

// meters are the running totals that a measurement takes the difference of.
type meters struct {
	relayCPU, loadCPU time.Duration
	collections       int
}

func readMeters(relay *proc.Process) (meters, error) {
	relayCPU, relayErr := proc.CPU(relay.PID())
	loadCPU, loadErr := proc.CPU(os.Getpid())
	return meters{relayCPU, loadCPU, relay.Collections()}, errors.Join(relayErr, loadErr)
}

func micros(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }
