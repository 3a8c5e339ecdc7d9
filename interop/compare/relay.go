package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/diamwire/diamwire/interop/internal/load"
	"github.com/diamwire/diamwire/interop/internal/proc"
	"github.com/diamwire/diamwire/interop/internal/rival"
)

// job is one measurement of a relay.
type job struct {
	load.Config
	warmup, duration time.Duration
	secure           bool // both links use TLS, for one client
	hooked           bool // the relay is a program with a Proxy hook, not the command
	profiled         bool // -perf applies

	// For diamwire's file.
	routes                    int
	config, clientConfig      []string
	serverConfig, routeConfig []string
	moreTables                string
}

// profiles reports whether -perf applies to a scenario.
func (b *bench) profiles(scenario string) bool {
	first := slices.IndexFunc(b.Scenarios, func(s string) bool { return s != codec })
	return b.perfFile != "" && b.Scenarios[first] == scenario
}

// newJob returns what the flags ask for, which a scenario then varies.
func (b *bench) newJob(scenario string) job {
	return job{
		Config: load.Config{Request: b.request, Clients: b.Clients, Window: max(b.Window, b.Clients)},
		warmup: b.Warmup, duration: b.Duration,
		profiled: b.profiles(scenario),
		routes:   b.Routes, config: b.Config, clientConfig: b.ClientConfig,
	}
}

func (b *bench) throughputScenario() scenario {
	j := b.newJob(throughput)
	return scenario{
		title:   fmt.Sprintf("Relay throughput: %d in flight, %s", j.Window, b.describeLoad()),
		charted: true,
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
		contenders: b.relayContenders(b.relaySubjects(), "", j),
	}
}

func (b *bench) latencyScenario() scenario {
	j := b.newJob(latency)
	j.Window, j.Timed = 1, true
	return scenario{
		title: "Relay latency: 1 in flight, " + b.describeLoad(),
		columns: []column{
			{heading: "Median, µs", figure: medianMicros, format: decimal},
			{heading: "Of the pipe", figure: medianMicros, format: percent, against: pipe},
			{heading: "Of go-diameter", figure: medianMicros, format: percent, against: goDiameter},
			{heading: "99th percentile, µs", figure: p99Micros, format: decimal},
			{heading: "CPU for each, µs", figure: cpuMicros, format: decimal},
			{heading: "Peak resident, MiB", figure: peakMiB, format: decimal},
			{heading: "Collections", figure: collections, format: whole},
		},
		contenders: b.relayContenders(b.relaySubjects(), "", j),
	}
}

func (b *bench) describeLoad() string {
	if b.Clients == 1 {
		return fmt.Sprintf("%d-byte requests", len(b.request))
	}
	return fmt.Sprintf("%d-byte requests, %d clients", len(b.request), b.Clients)
}

// relayContenders returns a row for each subject, with a suffix to its name.
func (b *bench) relayContenders(subjects []relaySubject, suffix string, j job) []contender {
	var contenders []contender
	for _, s := range subjects {
		contenders = append(contenders, contender{s.name + suffix, s.name, s.program, func(round int) (figures, error) {
			j := j
			j.profiled = j.profiled && s.name == diamwire && round == b.Rounds
			return b.runRelay(s, j)
		}})
	}
	return contenders
}

// withRelay starts a fresh process of one subject, fills its window, and calls use.
func (b *bench) withRelay(s relaySubject, j job, use func(*load.Load, *proc.Process) error) (err error) {
	r := rival.Relay{Host: relayHost, Realm: relayRealm, Transport: rival.TCP, ServerHost: load.ServerHost}
	if j.secure {
		if err := b.secure(&r, &j.Config); err != nil {
			return err
		}
	}
	l, err := load.New(j.Config)
	if err != nil {
		return err
	}
	defer l.Close()

	r.Server = l.ServerAddr()
	for i := range j.Clients {
		r.Clients = append(r.Clients, load.ClientHost(i))
	}
	if r.Listen, err = proc.FreeAddr(); err != nil {
		return err
	}
	o := b.on(b.subjectCore, s.name)
	o.Env = append(o.Env, "GODEBUG=gctrace=1")
	relay, err := s.start(o, r, &j)
	if err != nil {
		return err
	}
	defer relay.Stop(syscall.SIGKILL)

	if err = l.Connect(r.Listen); err == nil {
		err = use(l, relay)
	}
	if err != nil {
		return relay.Explain(err)
	}
	return nil
}

func (b *bench) runRelay(s relaySubject, j job) (f figures, err error) {
	err = b.withRelay(s, j, func(l *load.Load, relay *proc.Process) (err error) {
		if f, err = b.measureRelay(l, relay, j); err != nil {
			return err
		}
		return l.Drain()
	})
	if s.name == freeDiameter || s.name == erlang {
		delete(f, collections)
	}
	if !j.Timed {
		delete(f, medianMicros)
		delete(f, p99Micros)
	}
	return f, err
}

func (b *bench) measureRelay(l *load.Load, relay *proc.Process, j job) (f figures, err error) {
	if _, err := l.Run(j.warmup); err != nil {
		return nil, err
	}
	if j.profiled {
		wait, startErr := b.startPerf(j.duration, relay)
		if startErr != nil {
			return nil, startErr
		}
		defer func() { err = errors.Join(err, wait()) }()
	}
	before, beforeErr := readMeters(relay)
	stats, err := l.Run(j.duration)
	after, afterErr := readMeters(relay)
	peak, peakErr := proc.PeakMemory(relay.PID())
	if err := errors.Join(err, beforeErr, afterErr, peakErr); err != nil {
		return nil, err
	}
	if stats.Transactions == 0 {
		return nil, fmt.Errorf("no answer in %v", j.duration)
	}
	cpu := after.relayCPU - before.relayCPU
	return figures{
		rate:         float64(stats.Transactions) / stats.Elapsed.Seconds(),
		cpuMicros:    micros(cpu) / float64(stats.Transactions),
		cpuPerKiB:    micros(cpu) / float64(stats.Transactions) * 1024 / float64(len(j.Request)),
		peakMiB:      float64(peak) / (1 << 20),
		collections:  float64(after.collections - before.collections),
		subjectBusy:  cpu.Seconds() / stats.Elapsed.Seconds(),
		loadBusy:     (after.loadCPU - before.loadCPU).Seconds() / stats.Elapsed.Seconds(),
		medianMicros: micros(stats.Median),
		p99Micros:    micros(stats.P99),
	}, nil
}

// startPerf samples the processes' stacks for the length of one measurement.
func (b *bench) startPerf(d time.Duration, processes ...*proc.Process) (wait func() error, err error) {
	var pids []string
	for _, p := range processes {
		pids = append(pids, strconv.Itoa(p.PID()))
	}
	perf, err := proc.Start(proc.Options{Dir: b.dir}, "perf", "record", "-g", "-e", "cpu-clock",
		"-o", b.perfFile, "-p", strings.Join(pids, ","),
		"--", "sleep", strconv.FormatFloat(d.Seconds(), 'f', -1, 64))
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
