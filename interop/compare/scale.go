package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/interop/internal/load"
	"github.com/diamwire/diamwire/interop/internal/proc"
	"github.com/diamwire/diamwire/wire"
)

const (
	somePeers, manyPeers = 100, 1000
	// scaleBrevity divides -warmup and -duration, since there is much to measure.
	scaleBrevity = 6
	// largestRequest leaves room in 1 MiB for the relay's Route-Record.
	largestRequest = 1<<20 - 64
	// bytesInFlight narrows the window for large requests.
	bytesInFlight = 4 << 20
)

func (b *bench) scaleScenarios() []scenario {
	j := b.newJob(scale)
	j.Clients, j.Window = 1, b.Window
	j.warmup, j.duration = j.warmup/scaleBrevity, j.duration/scaleBrevity

	few, many := j, j
	few.routes, many.routes = 10, 10_000
	return []scenario{
		b.busyPeersScenario(j, 1), b.busyPeersScenario(j, somePeers), b.busyPeersScenario(j, manyPeers),
		b.idlePeersScenario(j),
		b.versus(fmt.Sprintf("Routes, in rounds of %v", j.duration), variant{", 10 routes", few}, variant{", 10,000 routes", many}),
		b.sizeScenario(j),
	}
}

func (b *bench) busyPeersScenario(j job, peers int) scenario {
	j.Clients, j.Window = peers, max(b.Window, peers)
	return scenario{
		title: fmt.Sprintf("Busy peers: %s, with %s in flight over all, in rounds of %v",
			whole(float64(peers)), whole(float64(j.Window)), j.duration),
		columns: []column{
			{heading: "Transactions a second", figure: rate, format: whole},
			{heading: "Of the pipe", figure: rate, format: percent, against: pipe},
			{heading: "CPU for each, µs", figure: cpuMicros, format: decimal},
			{heading: "Peak resident, MiB", figure: peakMiB, format: decimal},
			{heading: "Collections", figure: collections, format: whole},
			{heading: "Relay busy", figure: subjectBusy, format: percent},
			{heading: "Load busy", figure: loadBusy, format: percent},
		},
		contenders: b.relayContenders(append([]relaySubject{pipeSubject()}, b.ourBuilds()...), "", j),
	}
}

// Idle peers get the shortest Tw, so that a short run sees a time without
// watchdogs and then one for each peer: they come 4 to 8 seconds after the CER.
const (
	idleSettling    = 500 * time.Millisecond
	idleSilence     = 1500 * time.Millisecond
	idleWatchdog    = 6 * time.Second
	defaultWatchdog = 30 * time.Second
)

func (b *bench) idlePeersScenario(j job) scenario {
	j.Window = 1
	j.config = append([]string{fmt.Sprintf("watchdog = %q", idleWatchdog)}, j.config...)
	s := scenario{
		title: "Idle peers: " + whole(manyPeers),
		once:  true,
		columns: []column{
			{heading: "Peak resident for each, KiB", figure: peerKiB, format: decimal},
			{heading: "Of a core, between watchdogs", figure: silentBusy, format: finePercent},
			{heading: "With Tw 6 s", figure: subjectBusy, format: finePercent},
			{heading: "With Tw 30 s, worked out from those", figure: defaultTwBusy, format: finePercent},
		},
	}
	for _, build := range b.ourBuilds() {
		s.contenders = append(s.contenders, contender{build.name, build.name, build.program, func(int) (figures, error) {
			return b.runIdle(build, j)
		}})
	}
	return s
}

// runIdle takes a peer's memory from the difference between many and one.
func (b *bench) runIdle(s relaySubject, j job) (f figures, err error) {
	var withOne int64
	err = b.withRelay(s, j, func(l *load.Load, relay *proc.Process) (err error) {
		withOne, err = proc.PeakMemory(relay.PID())
		return errors.Join(err, l.Drain())
	})
	if err != nil {
		return nil, err
	}
	j.Clients = manyPeers
	err = b.withRelay(s, j, func(l *load.Load, relay *proc.Process) error {
		if err := l.Drain(); err != nil {
			return err
		}
		if _, err := l.Run(idleSettling); err != nil {
			return err
		}
		silent, silentErr := coreShare(l, relay, idleSilence)
		watched, watchedErr := coreShare(l, relay, idleWatchdog)
		withMany, peakErr := proc.PeakMemory(relay.PID())
		f = figures{
			peerKiB:       float64(withMany-withOne) / 1024 / (manyPeers - 1),
			silentBusy:    silent,
			subjectBusy:   watched,
			defaultTwBusy: silent + (watched-silent)*idleWatchdog.Seconds()/defaultWatchdog.Seconds(),
		}
		return errors.Join(silentErr, watchedErr, peakErr)
	})
	return f, err
}

// coreShare serves the relay's peers for d, and returns how busy the relay was.
func coreShare(l *load.Load, relay *proc.Process, d time.Duration) (float64, error) {
	before, beforeErr := proc.CPU(relay.PID())
	stats, err := l.Run(d)
	after, afterErr := proc.CPU(relay.PID())
	return (after - before).Seconds() / stats.Elapsed.Seconds(), errors.Join(err, beforeErr, afterErr)
}

func (b *bench) largeScenario() scenario {
	j := b.newJob(large)
	j.Request = edited(b.request, func(m *wire.Message) {
		empty := avp.Class.With(nil)
		if room := largestRequest - m.Len() - empty.Size(); room > 0 {
			m.Add(avp.Class.With(make([]byte, room)))
		}
	})
	j.Window = min(b.Window, bytesInFlight/largestRequest)
	return b.versus(fmt.Sprintf("Relay throughput: %d in flight, %s-byte requests", j.Window, whole(float64(len(j.Request)))), variant{"", j})
}

func (b *bench) sizeScenario(j job) scenario {
	s := scenario{
		title: fmt.Sprintf("Message size, in rounds of %v", j.duration),
		columns: []column{
			{heading: "CPU for each, µs", figure: cpuMicros, format: decimal},
			{heading: "CPU for each KiB, µs", figure: cpuPerKiB, format: decimal},
			{heading: "Transactions a second", figure: rate, format: whole},
			{heading: "Peak resident, MiB", figure: peakMiB, format: decimal},
			{heading: "Collections", figure: collections, format: whole},
			{heading: "Relay busy", figure: subjectBusy, format: percent},
		},
	}
	add := func(size int, what string, filler avp.Field) {
		count := (size - len(b.request)) / filler.Size()
		if count < 1 {
			return // the request is that large already
		}
		j.Request = edited(b.request, func(m *wire.Message) {
			for range count {
				m.Add(filler)
			}
		})
		j.Window = min(b.Window, bytesInFlight/size)
		suffix := fmt.Sprintf(", %s bytes, with %s %s", whole(float64(len(j.Request))), whole(float64(count)), what)
		s.contenders = append(s.contenders, b.relayContenders(b.ourBuilds(), suffix, j)...)
	}
	empty := avp.Class.With(nil)
	for _, size := range []int{500, 8 << 10, 64 << 10, largestRequest} {
		add(size, "AVP of padding", avp.Class.With(make([]byte, max(0, size-len(b.request)-empty.Size()))))
	}
	// The relay skips the first kind. It must read each Route-Record, and remove each DRMP.
	for _, kind := range []struct {
		what   string
		filler avp.Field
	}{{"empty AVPs", empty}, {"Route-Records", avp.RouteRecord.With("a.b")}, {"DRMPs", avp.DRMP.With(2)}} {
		add(64<<10, kind.what, kind.filler)
		add(largestRequest, kind.what, kind.filler)
	}
	return s
}
