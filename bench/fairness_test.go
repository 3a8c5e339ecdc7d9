package bench

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/internal/test/fixture"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// BenchmarkQuietBesideNoisy has one client offer ten times what a server can
// take for 6 s, and another 50 requests a second, with default limits over
// loopback TCP. The server reads no faster than it works, so the backlog forms
// in the relay. The target is 0 quiet-failed.
func BenchmarkQuietBesideNoisy(b *testing.B) {
	const capacity, rounds, round = 2000, 300, 20 * time.Millisecond
	listen, anyone := []string{"aaa://127.0.0.1:0"}, diamwire.Peer{Host: "*"}
	var served int
	server := rig.Start(b, diamwire.Config{Host: "ocs.r3.example", Realm: "r3.example", Listen: listen, Peers: []diamwire.Peer{anyone}},
		func(n *diamwire.Node) {
			n.HandleInline(rig.Gy(), func(context.Context, *wire.Message, *wire.Message) error {
				if served++; served%10 == 0 {
					time.Sleep(10 * time.Second / capacity)
				}
				return nil
			})
		})
	relay := rig.Start(b, diamwire.Config{
		Host: "dra.r1.example", Realm: "r1.example", Listen: listen,
		Peers:  []diamwire.Peer{anyone, {Host: "ocs.r3.example", Connect: server.Address()}},
		Routes: []route.Route{rig.RelayTo("r3.example", "ocs.r3.example")},
	})
	relay.Await("ocs.r3.example")

	var noisy, quiet outcomes
	var ended sync.WaitGroup
	offer := func(client *rig.Node, each int, to *outcomes) {
		for i, began := 0, time.Now(); i < rounds; i++ {
			time.Sleep(time.Until(began.Add(time.Duration(i) * round)))
			for range each {
				to.send(client, fixture.BuildCCR(), &ended)
			}
		}
	}
	noisyClient, quietClient := startClient(b, "noisy.r0.example", relay), startClient(b, "quiet.r0.example", relay)
	for b.Loop() {
		ended.Go(func() { offer(noisyClient, int(10*capacity*round/time.Second), &noisy) })
		offer(quietClient, 1, &quiet)
		ended.Wait()
	}
	if len(quiet.latencies) == 0 || noisy.failed == 0 {
		b.Fatalf("no overload to measure: %d quiet requests succeeded, and %d noisy ones failed", len(quiet.latencies), noisy.failed)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(quiet.failed), "quiet-failed")
	b.ReportMetric(quiet.percentile(99).Seconds()*1000, "quiet-p99-ms")
	b.ReportMetric(100*float64(noisy.failed)/float64(noisy.failed+len(noisy.latencies)), "noisy-failed-%")
}
