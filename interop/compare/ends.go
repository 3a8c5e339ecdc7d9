package main

import (
	"fmt"
	"strconv"
	"strings"
	"syscall"

	"github.com/diamwire/diamwire/interop/internal/proc"
)

func (b *bench) endsScenario() scenario {
	s := scenario{
		title: fmt.Sprintf("Client to server, one core each: %d in flight", b.Window),
		columns: []column{
			{heading: "Transactions a second", figure: rate, format: whole},
			{heading: "Times go-diameter", figure: rate, format: decimal, against: goDiameter},
			{heading: "CPU for each at both ends, µs", figure: cpuMicros, format: decimal},
		},
	}
	add := func(c checkout, suffix, form string) {
		p := c.program(endsProgram)
		s.contenders = append(s.contenders, contender{c.name + suffix, c.name, p, func(round int) (figures, error) {
			return b.runEnds(c.name, p, form, b.profiles(ends) && c.name == diamwire && form == "async" && round == b.Rounds)
		}})
	}
	for _, c := range b.checkouts() {
		add(c, ", Send and HandleInline", "async")
	}
	for _, c := range b.checkouts() {
		add(c, ", Do and Handle", "blocking")
	}
	add(checkout{name: goDiameter}, "", goDiameter)
	return s
}

func (b *bench) runEnds(subject string, p program, form string, profiled bool) (figures, error) {
	addr, err := proc.FreeAddr()
	if err != nil {
		return nil, err
	}
	server, err := proc.Start(b.on(b.subjectCore, subject), p.binary(), "-form", form, "-listen", addr.String())
	if err != nil {
		return nil, err
	}
	defer server.Stop(syscall.SIGKILL)
	client, err := proc.Start(b.on(b.loadCore, subject), p.binary(), "-form", form, "-connect", addr.String(),
		"-server-pid", strconv.Itoa(server.PID()), "-window", strconv.Itoa(b.Window),
		"-warmup", b.Warmup.String(), "-duration", b.Duration.String())
	if err != nil {
		return nil, err
	}
	defer client.Stop(syscall.SIGKILL)
	if profiled {
		wait, err := b.startPerf(b.Warmup+b.Duration, client, server)
		if err == nil {
			err = wait()
		}
		if err != nil {
			return nil, err
		}
	}
	if err := client.Wait(); err != nil {
		return nil, server.Explain(client.Explain(err))
	}
	var transactions, seconds, cpuSeconds float64
	log := strings.TrimSpace(client.Log())
	lastLine := log[strings.LastIndex(log, "\n")+1:]
	if _, err := fmt.Sscan(lastLine, &transactions, &seconds, &cpuSeconds); err != nil {
		return nil, client.Explain(err)
	}
	return figures{rate: transactions / seconds, cpuMicros: 1e6 * cpuSeconds / transactions}, nil
}
