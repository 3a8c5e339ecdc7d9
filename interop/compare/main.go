// Compare measures diamwire beside other Diameter stacks, and prints the
// medians as Markdown tables. Run it from the interop folder, on Linux with two
// idle cores:
//
//	go run ./compare
//	go run ./compare -subjects pipe,diamwire -scenarios throughput -perf relay.perf
//	go run ./compare -scenarios tls,extensions,scale
//	go run ./compare -subjects diamwire -binary ../out/before -binary ../out/experiment
//	go run ./compare -subjects diamwire -scenarios hook,ends -release ../out/release
//	go run ./compare -scenarios throughput -chart throughput.svg
//
// Each subject is its own process, pinned to one core. The load has the other.
package main

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"slices"
	"strconv"

	"github.com/diamwire/diamwire/interop/internal/proc"
	"github.com/diamwire/diamwire/interop/internal/rival"
)

func main() {
	log.SetFlags(0)
	err := run(os.Args[1:])
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		log.Fatal("compare: ", err)
	}
}

// bench is one invocation: what was asked for, and where it runs.
type bench struct {
	options
	dir                   string // logs and configuration files
	subjectCore, loadCore string
}

// scenario is one table of the report.
type scenario struct {
	title      string
	columns    []column
	contenders []contender
	once       bool // it takes one round, whatever -rounds says
	charted    bool // -chart draws it
}

// contender is one row of a table.
type contender struct {
	name    string
	subject string  // its name in -subjects
	program program // what must be built for it, if anything
	measure func(round int) (figures, error)
}

func run(args []string) error {
	b := new(bench)
	if err := b.parse(args); err != nil {
		return err
	}
	scenarios := b.plan()
	if !rival.Isolated() {
		// Building comes first, since it may need the network.
		if err := build(scenarios); err != nil {
			return err
		}
		if slices.Contains(b.Subjects, freeDiameter) {
			return rival.RunIsolated()
		}
	}
	err := b.takeCores()
	if err != nil {
		return err
	}
	if b.dir, err = os.MkdirTemp("", "compare"); err != nil {
		return err
	}
	defer os.RemoveAll(b.dir)

	r := report{Machine: machine(), Options: b.options}
	fmt.Printf("%s. Medians of %d rounds of %v. go-diameter has GOGC=%d.\n", r.Machine, b.Rounds, b.Duration, b.RivalGOGC)
	for _, s := range scenarios {
		samples, err := b.race(s)
		if err != nil {
			return err
		}
		printTable(os.Stdout, s, samples)
		if s.charted && b.chartFile != "" {
			if err := os.WriteFile(b.chartFile, []byte(chart(s, samples, r.Machine)), 0o666); err != nil {
				return err
			}
		}
		r.Samples = append(r.Samples, samples...)
		if err := r.save(b.jsonFile); err != nil {
			return err
		}
	}
	return nil
}

// plan returns the chosen scenarios, each with its chosen contenders.
func (b *bench) plan() []scenario {
	var all []scenario
	for _, name := range b.Scenarios {
		switch name {
		case throughput:
			all = append(all, b.throughputScenario())
		case latency:
			all = append(all, b.latencyScenario())
		case codec:
			all = append(all, b.codecScenarios()...)
		case ends:
			all = append(all, b.endsScenario())
		case overTLS:
			all = append(all, b.tlsScenario())
		case extensions:
			all = append(all, b.extensionsScenario())
		case hook:
			all = append(all, b.hookScenario())
		case edge:
			all = append(all, b.edgeScenario())
		case clients:
			j := b.newJob(clients)
			all = append(all, b.busyPeersScenario(j, somePeers), b.busyPeersScenario(j, manyPeers))
		case large:
			all = append(all, b.largeScenario())
		case scale:
			all = append(all, b.scaleScenarios()...)
		}
	}
	for i := range all {
		all[i].contenders = slices.DeleteFunc(all[i].contenders, func(c contender) bool {
			return !slices.Contains(b.Subjects, c.subject)
		})
		all[i].columns = b.withYardsticks(all[i].columns)
	}
	return slices.DeleteFunc(all, func(s scenario) bool { return len(s.contenders) == 0 })
}

// withYardsticks adds the ratios to the release and to each -binary, after the first column.
func (b *bench) withYardsticks(columns []column) []column {
	var ratios []column
	for _, other := range b.ourBuilds()[1:] {
		ratios = append(ratios, column{heading: "Of " + other.name, figure: columns[0].figure, format: percent, beside: other.name})
	}
	return slices.Insert(columns, 1, ratios...)
}

// race runs the contenders in turn, so that a drift in the machine's speed
// touches them all alike.
func (b *bench) race(s scenario) ([]sample, error) {
	var samples []sample
	for round := 1; round <= b.Rounds && (round == 1 || !s.once); round++ {
		for _, c := range s.contenders {
			f, err := c.measure(round)
			if err != nil {
				return nil, fmt.Errorf("%s: %s: %w", s.title, c.name, err)
			}
			first := s.columns[0]
			log.Printf("round %d: %s: %s %s", round, c.name, first.format(f[first.figure]), first.figure)
			samples = append(samples, sample{s.title, c.name, round, f})
		}
	}
	return samples, nil
}

// takeCores moves this process, which is the load, off the subjects' core.
func (b *bench) takeCores() error {
	cores, err := proc.Cores()
	if err != nil {
		return err
	}
	if len(cores) < 2 {
		return errors.New("two cores are needed: one for the subject, one for the load")
	}
	// Two threads of one core are numbered side by side, or half the list apart.
	load, subject := cores[0], cores[max(1, len(cores)/2-1)]
	b.loadCore, b.subjectCore = strconv.Itoa(load), strconv.Itoa(subject)
	return proc.Pin(load)
}

// on returns how to run a subject on one core. Ours gets the default collector.
func (b *bench) on(core, subject string) proc.Options {
	gogc := 100
	if subject == goDiameter {
		gogc = b.RivalGOGC
	}
	return proc.Options{Dir: b.dir, Core: core, Env: []string{"GOMAXPROCS=1", "GOGC=" + strconv.Itoa(gogc)}}
}
