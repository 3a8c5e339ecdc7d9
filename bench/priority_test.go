package bench

import (
	"context"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/fixture"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// The slow server does at most 2,000 requests a second, and can hold half a second's worth.
const (
	slowWorkers, slowBacklog = 8, 1000
	slowService              = 4 * time.Millisecond
)

// BenchmarkPriorityUnderOverload offers the slow server twice what it can take,
// through a relay over loopback TCP, for 3 s. One request in 20 has priority 2.
// The targets are 0 urgent-failed, and a p99/median under 0.1: the urgent
// requests' 99th percentile over the median of the others that succeed.
func BenchmarkPriorityUnderOverload(b *testing.B) {
	const interval, requests = slowService / slowWorkers / 2, 12_000
	client := startSlowServer(b)
	var urgent, others outcomes
	for b.Loop() {
		var ended sync.WaitGroup
		began := time.Now()
		for i := range requests {
			time.Sleep(time.Until(began.Add(time.Duration(i) * interval)))
			req, class := fixture.BuildCCR(), &others
			if i%20 == 0 {
				class = &urgent
				req.Add(avp.DRMP.With(2))
			}
			class.send(client, req, &ended)
		}
		ended.Wait()
	}
	if len(urgent.latencies) == 0 || len(others.latencies) == 0 || others.failed == 0 {
		b.Fatalf("no overload to measure: %d urgent and %d other requests succeeded, and %d others failed",
			len(urgent.latencies), len(others.latencies), others.failed)
	}
	p99, median := urgent.percentile(99), others.percentile(50)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(urgent.failed), "urgent-failed")
	b.ReportMetric(100*float64(others.failed)/float64(others.failed+len(others.latencies)), "others-failed-%")
	b.ReportMetric(p99.Seconds()*1000, "urgent-p99-ms")
	b.ReportMetric(median.Seconds()*1000, "others-median-ms")
	b.ReportMetric(float64(p99)/float64(median), "p99/median")
}

func startSlowServer(b *testing.B) (client *rig.Node) {
	listen, trusted := []string{"aaa://127.0.0.1:0"}, diamwire.Peer{Host: "*", Priority: route.PriorityPolicy{Trust: route.TrustAll}}
	server := rig.Start(b, diamwire.Config{
		Host: "ocs.r3.example", Realm: "r3.example", Listen: listen, Peers: []diamwire.Peer{trusted},
		Limits: diamwire.Limits{Workers: slowWorkers, Backlog: slowBacklog},
	}, func(n *diamwire.Node) {
		n.Handle(rig.Gy(), func(context.Context, *wire.Message, *wire.Message) error {
			time.Sleep(slowService)
			return nil
		})
	})
	relay := rig.Start(b, diamwire.Config{
		Host: "dra.r1.example", Realm: "r1.example", Listen: listen,
		Peers:  []diamwire.Peer{trusted, {Host: "ocs.r3.example", Connect: server.Address()}},
		Routes: []route.Route{{Realm: "r3.example", Action: route.Relay, Peers: []string{"ocs.r3.example"}}},
	})
	relay.Await("ocs.r3.example")
	return startClient(b, "cli.r0.example", relay)
}

func startClient(b *testing.B, host string, relay *rig.Node) *rig.Node {
	client := rig.Start(b, diamwire.Config{
		Host: host, Realm: "r0.example", Applications: []wire.Application{rig.Gy().Application},
		Peers: []diamwire.Peer{{Host: "dra.r1.example", Connect: relay.Address()}},
	})
	client.Await("dra.r1.example")
	return client
}

type outcomes struct {
	mu        sync.Mutex
	latencies []time.Duration // of the requests that succeeded
	failed    int
}

// send sends a request, whose end it notes.
func (o *outcomes) send(client *rig.Node, req *wire.Message, ended *sync.WaitGroup) {
	sent := time.Now()
	ended.Add(1)
	done := func(ans *wire.Message, err error) {
		o.add(time.Since(sent), failure(ans, err))
		ended.Done()
	}
	if err := client.Send(context.Background(), req, done); err != nil {
		done(nil, err)
	}
}

func (o *outcomes) add(latency time.Duration, err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if err != nil {
		o.failed++
	} else {
		o.latencies = append(o.latencies, latency)
	}
}

func (o *outcomes) percentile(p int) time.Duration {
	slices.Sort(o.latencies)
	return o.latencies[len(o.latencies)*p/100]
}
