package main

import (
	"encoding/hex"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/fixture"
	"github.com/diamwire/diamwire/wire"
)

// The names in -subjects.
const (
	pipe         = "pipe"
	diamwire     = "diamwire"
	goDiameter   = "go-diameter"
	freeDiameter = "freediameter"
	erlang       = "erlang"
	release      = "release" // chosen by -release
)

// The names in -scenarios.
const (
	throughput = "throughput"
	latency    = "latency"
	codec      = "codec"
	ends       = "ends"
	overTLS    = "tls"
	extensions = "extensions"
	hook       = "hook"
	clients    = "clients"
	edge       = "edge"
	large      = "large"
	scale      = "scale"
)

// options are the flags. The exported ones are saved with the figures.
type options struct {
	Subjects, Scenarios  []string
	Rounds               int
	Duration, Warmup     time.Duration
	Clients, Window      int
	RequestSize          int
	Routes               int
	Config, ClientConfig []string
	RivalGOGC            int
	Binaries             []string
	Release              string

	others                        []relaySubject // one for each of Binaries
	request                       []byte
	jsonFile, perfFile, chartFile string
}

func (o *options) parse(args []string) error {
	subjects := []string{pipe, diamwire, goDiameter, freeDiameter, erlang}
	scenarios := []string{throughput, latency, codec, ends, overTLS, extensions, hook, edge, clients, large, scale}

	f := flag.NewFlagSet("compare", flag.ContinueOnError)
	f.Func("subjects", "a `list` from "+strings.Join(subjects, ",")+" (default all)", choose(&o.Subjects, subjects))
	f.Func("scenarios", "a `list` from "+strings.Join(scenarios, ",")+
		" (default the first four; with -subjects, the first two)", choose(&o.Scenarios, scenarios))
	f.IntVar(&o.Rounds, "rounds", 3, "how many times each subject is measured")
	f.DurationVar(&o.Duration, "duration", 3*time.Second, "length of one measurement")
	f.DurationVar(&o.Warmup, "warmup", time.Second, "load before each measurement")
	f.IntVar(&o.Clients, "clients", 1, "client connections to the relay")
	f.IntVar(&o.Window, "window", 256, "requests in flight over all clients, raised to one for each")
	requestFile := f.String("request", "", "a `file` with the request to relay, in hex (default the benchmark CCR)")
	size := f.Int("size", 0, "pad the request to this many `bytes` with a Class AVP")
	f.IntVar(&o.Routes, "routes", 1, "routes in diamwire's table")
	f.Func("config", "a `line` for diamwire's file, after its top-level keys; repeatable", collect(&o.Config))
	f.Func("client-config", "a `line` for each client's [[peer]] in diamwire's file; repeatable", collect(&o.ClientConfig))
	f.IntVar(&o.RivalGOGC, "rival-gogc", 400, "GOGC for go-diameter")
	f.Func("binary", "measure this other build of the diamwire command too, under the name of its `file`; repeatable", collect(&o.Binaries))
	f.StringVar(&o.Release, "release", "", "measure the release too, built from the checkout in this `folder`")
	f.StringVar(&o.chartFile, "chart", "", "draw the throughput scenario into this SVG `file`")
	f.StringVar(&o.jsonFile, "json", "", "write every round's figures to this `file`")
	f.StringVar(&o.perfFile, "perf", "", "profile diamwire's last measurement in the first scenario into this `file`")
	err := f.Parse(args)
	switch {
	case err != nil:
		return err
	case f.NArg() > 0:
		return fmt.Errorf("unexpected argument %q", f.Arg(0))
	case min(o.Rounds, o.Clients, o.Window, o.Routes) < 1 || o.Duration <= 0:
		return errors.New("-rounds, -duration, -clients, -window and -routes must be positive")
	}

	if o.Scenarios == nil {
		o.Scenarios = scenarios[:4]
		if o.Subjects != nil {
			o.Scenarios = scenarios[:2]
		}
	}
	if o.Subjects == nil {
		o.Subjects = subjects
	}
	if o.chartFile != "" && !slices.Contains(o.Scenarios, throughput) {
		return errors.New("-chart needs the throughput scenario")
	}
	if err := o.addBuilds(append(subjects, release)); err != nil {
		return err
	}
	if o.perfFile != "" {
		if o.perfFile, err = filepath.Abs(o.perfFile); err != nil {
			return err
		}
	}
	o.request, err = readRequest(*requestFile, *size)
	o.RequestSize = len(o.request)
	return err
}

// addBuilds makes subjects of -release and each -binary, whose names must not be taken.
func (o *options) addBuilds(taken []string) (err error) {
	if o.Release != "" {
		if o.Release, err = filepath.Abs(o.Release); err != nil {
			return err
		}
		if _, err := os.Stat(filepath.Join(o.Release, diamwireProgram)); err != nil {
			return fmt.Errorf("-release needs a checkout of diamwire: %w", err)
		}
		o.Subjects = append(o.Subjects, release)
	}
	for _, file := range o.Binaries {
		path, err := filepath.Abs(file)
		if err != nil {
			return err
		}
		if _, err := exec.LookPath(path); err != nil {
			return fmt.Errorf("-binary: %w", err)
		}
		name := filepath.Base(path)
		for n := 2; slices.Contains(taken, name); n++ {
			name = fmt.Sprintf("%s-%d", filepath.Base(path), n)
		}
		taken, o.Subjects = append(taken, name), append(o.Subjects, name)
		o.others = append(o.others, relaySubject{name: name, start: diamwireAt(path)})
	}
	return nil
}

func choose(chosen *[]string, known []string) func(string) error {
	return func(list string) error {
		*chosen = strings.Split(list, ",")
		for _, name := range *chosen {
			if !slices.Contains(known, name) {
				return fmt.Errorf("%q is not one of %s", name, strings.Join(known, ", "))
			}
		}
		return nil
	}
}

func collect(lines *[]string) func(string) error {
	return func(line string) error {
		*lines = append(*lines, line)
		return nil
	}
}

func readRequest(file string, size int) ([]byte, error) {
	b := fixture.CCR()
	if file != "" {
		text, err := os.ReadFile(file)
		if err != nil {
			return nil, err
		}
		if b, err = hex.DecodeString(strings.Join(strings.Fields(string(text)), "")); err != nil {
			return nil, fmt.Errorf("%s: %w", file, err)
		}
	}
	m, err := wire.Parse(b)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	defer m.Release()
	if !m.IsRequest() {
		return nil, fmt.Errorf("%s holds an answer, not a request", file)
	}
	if size != 0 {
		empty := avp.Class.With(nil)
		least := m.Len() + empty.Size()
		if size < least || size > wire.MaxSize {
			return nil, fmt.Errorf("-size must be from %d to %d", least, wire.MaxSize)
		}
		m.Add(avp.Class.With(make([]byte, size-least)))
	}
	return slices.Clone(m.Bytes()), m.Err()
}
