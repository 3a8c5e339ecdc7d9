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
	for _, c := range []struct{ name, subject, form string }{
		{"diamwire, Send and HandleInline", diamwire, "async"},
		{"diamwire, Do and Handle", diamwire, "blocking"},
		{goDiameter, goDiameter, goDiameter},
	} {
		s.contenders = append(s.contenders, contender{c.name, c.subject, endsProgram, func(int) (figures, error) {
			return b.runEnds(c.subject, c.form)
		}})
	}
	return s
}

func (b *bench) runEnds(subject, form string) (figures, error) {
	addr, err := proc.FreeAddr()
	if err != nil {
		return nil, err
	}
	server, err := proc.Start(b.on(b.subjectCore, subject), binary(endsProgram), "-form", form, "-listen", addr.String())
	if err != nil {
		return nil, err
	}
	defer server.Stop(syscall.SIGKILL)
	client, err := proc.Start(b.on(b.loadCore, subject), binary(endsProgram), "-form", form, "-connect", addr.String(),
		"-server-pid", strconv.Itoa(server.PID()), "-window", strconv.Itoa(b.Window),
		"-warmup", b.Warmup.String(), "-duration", b.Duration.String())
	if err != nil {
		return nil, err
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
