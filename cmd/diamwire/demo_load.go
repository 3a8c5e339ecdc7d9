package main

import (
	"context"
	"runtime"
	"time"

	"github.com/diamwire/diamwire/wire"
)

// measurement is what one spell of load showed, in all three nodes together.
type measurement struct {
	transactions, allocations uint64
	took, median, p99         time.Duration
}

// A lane carries one request after another.
type lane struct {
	sent    time.Time
	latency time.Duration
	err     error
	done    func(*wire.Message, error)
}

// latencies counts transactions by microsecond. The last place takes all slower ones.
type latencies [1 << 17]uint64

func (l *latencies) add(d time.Duration) { l[min(int(d/time.Microsecond), len(l)-1)]++ }

// at returns the latency of the transaction with this rank, the fastest being 0.
func (l *latencies) at(rank uint64) time.Duration {
	place := 0
	for ; place < len(l)-1 && rank >= l[place]; place++ {
		rank -= l[place]
	}
	return time.Duration(place) * time.Microsecond
}

// measure keeps window requests in flight. The first fifth of the time fills
// the nodes' pools, and is not counted.
func (d *demo) measure(ctx context.Context, window int, duration time.Duration) (m measurement, err error) {
	lanes, finished := make([]lane, window), make(chan *lane, window)
	for i := range lanes {
		l := &lanes[i]
		l.done = func(ans *wire.Message, err error) {
			l.latency, l.err = time.Since(l.sent), checkAnswer(ans, err)
			ans.Release()
			finished <- l
		}
	}
	counts := new(latencies)
	if _, err = d.load(ctx, lanes, finished, duration/5, counts); err != nil {
		return m, err
	}
	clear(counts[:])

	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	began := time.Now()
	m.transactions, err = d.load(ctx, lanes, finished, duration-duration/5, counts)
	m.took = time.Since(began)
	runtime.ReadMemStats(&after)
	m.allocations = after.Mallocs - before.Mallocs
	m.median, m.p99 = counts.at(m.transactions/2), counts.at(m.transactions*99/100)
	return m, err
}

// load keeps every lane busy for a time, and returns how many requests succeeded.
func (d *demo) load(ctx context.Context, lanes []lane, finished <-chan *lane, duration time.Duration, counts *latencies) (total uint64, err error) {
	end := time.Now().Add(duration)
	for i := range lanes {
		if err := d.send(ctx, &lanes[i]); err != nil {
			return 0, err
		}
	}
	for busy := len(lanes); busy > 0; total++ {
		l := <-finished
		if l.err != nil {
			return total, l.err
		}
		counts.add(l.latency)
		if l.sent.Add(l.latency).After(end) {
			busy--
		} else if err := d.send(ctx, l); err != nil {
			return total, err
		}
	}
	return total, nil
}

func (d *demo) send(ctx context.Context, l *lane) error {
	req, err := d.request()
	if err != nil {
		return err
	}
	l.sent = time.Now()
	return d.client.Send(ctx, req, l.done)
}
