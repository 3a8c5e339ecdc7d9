// Fuzzall runs every fuzz target of the module in turn, with poisoned buffers.
//
//	go run ./internal/test/fuzzall -time 1m -run Node
//
// It never gives the go tool a duration, only counts, in rounds that fill the
// time. At a deadline Go's coordinator (internal/fuzz.CoordinateFuzzing) may
// wake before its workers' context is cancelled, and then reports the deadline
// as a failure, in place of any finding that it was minimising. It also kills
// the workers, and so misses a hang that began in the last ten seconds. With a
// count it waits for the outcome of every input.
package main

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// fuzzer is one invocation.
type fuzzer struct {
	length  string // for each target: a duration, or a count such as 5000x
	pattern string
	jobs    int
	binary  string // the instrumented tests of the package in hand
	cache   string // where the go tool keeps interesting inputs
}

func main() {
	log.SetFlags(0)
	var f fuzzer
	flag.StringVar(&f.length, "time", "10s", "for each target: a `duration`, or a count of inputs such as 5000x")
	flag.StringVar(&f.pattern, "run", "", "fuzz only the targets that match this `regexp`")
	flag.IntVar(&f.jobs, "jobs", 0, "workers (default one for each CPU)")
	flag.Parse()
	if err := f.fuzzModule(); err != nil {
		log.Fatal(err)
	}
}

func (f *fuzzer) fuzzModule() error {
	if _, _, err := parseLength(f.length); err != nil {
		return err
	}
	scratch, err := os.MkdirTemp("", "fuzzall")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	cache, err := output("", "go", "env", "GOCACHE")
	if err != nil {
		return err
	}
	f.binary, f.cache = filepath.Join(scratch, "fuzz.test"), filepath.Join(strings.TrimSpace(cache), "fuzz")

	packages, err := findTargets(f.pattern)
	if err != nil {
		return err
	}
	var failures []error
	for _, p := range packages {
		if _, err := output(p.Dir, "go", "test", "-c", "-fuzz", ".", "-tags", poisonTag, "-o", f.binary); err != nil {
			failures = append(failures, err)
			continue
		}
		for _, target := range p.targets {
			fmt.Printf("%s: %s\n", p.ImportPath, target)
			if err := f.fuzz(p, target); err != nil {
				failures = append(failures, fmt.Errorf("%s: %s failed: %w", p.ImportPath, target, err))
			}
		}
	}
	return errors.Join(failures...)
}

func parseLength(text string) (duration time.Duration, count int, err error) {
	if digits, isCount := strings.CutSuffix(text, "x"); isCount {
		count, err = strconv.Atoi(digits)
	} else {
		duration, err = time.ParseDuration(text)
	}
	if err != nil || duration <= 0 && count <= 0 {
		return 0, 0, fmt.Errorf("-time: %q is neither a duration such as 10s nor a count such as 5000x", text)
	}
	return duration, count, nil
}

// fuzz sizes each round from the pace of the one before.
func (f *fuzzer) fuzz(p testPackage, target string) error {
	duration, count, _ := parseLength(f.length)
	if count > 0 {
		return f.round(p, target, count)
	}
	const least, growth = 1000, 20
	end := time.Now().Add(duration)
	for count = least; ; {
		// A round first runs the inputs that are kept, and counts those too.
		kept, _ := os.ReadDir(filepath.Join(f.cache, p.ImportPath, target))
		began := time.Now()
		if err := f.round(p, target, len(kept)+count); err != nil {
			return err
		}
		took, left := time.Since(began), time.Until(end)
		if left < duration/10 {
			return nil
		}
		count = max(least, int(float64(count)*min(growth, left.Seconds()/took.Seconds())))
	}
}

func (f *fuzzer) round(p testPackage, target string, inputs int) error {
	cmd := exec.Command(f.binary, "-test.run=^$", "-test.fuzz=^"+target+"$", fmt.Sprintf("-test.fuzztime=%dx", inputs),
		"-test.fuzzminimizetime=100x", // minimising stops a worker, by default for a minute
		"-test.fuzzcachedir="+filepath.Join(f.cache, p.ImportPath), "-test.paniconexit0")
	if f.jobs > 0 {
		cmd.Args = append(cmd.Args, fmt.Sprint("-test.parallel=", f.jobs))
	}
	cmd.Dir, cmd.Stdout, cmd.Stderr = p.Dir, os.Stdout, os.Stderr
	return cmd.Run()
}

func output(dir string, command ...string) (string, error) {
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Dir, cmd.Stderr = dir, os.Stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w", strings.Join(command, " "), err)
	}
	return string(out), nil
}
