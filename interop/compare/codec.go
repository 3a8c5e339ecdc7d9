package main

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"time"

	"github.com/diamwire/diamwire/interop/internal/proc"
)

func (b *bench) codecScenarios() []scenario {
	return []scenario{
		b.codecScenario("Parse", "Check and index the CCR, against go-diameter's decode"),
		b.codecScenario("ReadAll", "Parse the CCR and read every AVP, against go-diameter's decode"),
		b.codecScenario("Build", "Build the CCR, against go-diameter's build and encode"),
	}
}

func (b *bench) codecScenario(benchmark, title string) scenario {
	s := scenario{title: title, columns: []column{
		{heading: "Time, ns", figure: nanos, format: decimal},
		{heading: "Times go-diameter's speed", figure: nanos, format: speedup, against: goDiameter},
		{heading: "Allocations", figure: allocations, format: whole},
	}}
	for _, subject := range []string{diamwire, goDiameter} {
		s.contenders = append(s.contenders, contender{subject, subject, ours(codecProgram), func(int) (figures, error) {
			return b.runBenchmark(benchmark, subject)
		}})
	}
	return s
}

func (b *bench) runBenchmark(benchmark, subject string) (figures, error) {
	p, err := proc.Start(b.on(b.subjectCore, subject), ours(codecProgram).binary(), "-test.run=^$", "-test.benchmem",
		fmt.Sprintf("-test.bench=^Benchmark%s$/^%s$", benchmark, subject),
		"-test.benchtime="+min(b.Duration, time.Second).String())
	if err != nil {
		return nil, err
	}
	if err := p.Wait(); err != nil {
		return nil, p.Explain(err)
	}
	found := regexp.MustCompile(`([0-9.]+) ns/op.*\s([0-9]+) allocs/op`).FindStringSubmatch(p.Log())
	if found == nil {
		return nil, p.Explain(errors.New("the benchmark printed no result"))
	}
	ns, nsErr := strconv.ParseFloat(found[1], 64)
	allocs, allocsErr := strconv.ParseFloat(found[2], 64)
	return figures{nanos: ns, allocations: allocs}, errors.Join(nsErr, allocsErr)
}
