package bench

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/internal/test/fixture"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// BenchmarkHungServer sends 1,000 requests a second through a relay to two servers
// over loopback TCP, with default settings. After a second one of them answers
// only watchdogs, and the load goes on for two request timeouts. Use -benchtime 1x.
// The target is that new requests avoid it within one: avoided-after-s below 10.
func BenchmarkHungServer(b *testing.B) {
	var total hang
	for b.Loop() {
		h := hangOneOfTwo(b)
		total = hang{total.avoidedAfter + h.avoidedAfter, total.lost + h.lost, total.trials + h.trials}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(total.avoidedAfter.Seconds()/float64(b.N), "avoided-after-s")
	b.ReportMetric(float64(total.lost)/float64(b.N), "lost")
	b.ReportMetric(float64(total.trials)/float64(b.N), "trials")
}

// A hang is what the hung server cost. Trials are the requests that it got after its first second without any.
type hang struct {
	avoidedAfter time.Duration
	lost, trials int64
}

func hangOneOfTwo(b *testing.B) (h hang) {
	const warmUp, requests = 1000, 21000
	var (
		hung, lost atomic.Int64 // hung is when, in Unix nanoseconds
		mu         sync.Mutex
		pending    sync.WaitGroup
	)
	anyone := []diamwire.Peer{{Host: "*"}}
	start := func(host string, config diamwire.Config, setup ...func(*diamwire.Node)) *rig.Node {
		config.Host, config.Realm, config.Listen = host, rig.RealmOf(host), []string{"aaa://127.0.0.1:0"}
		return rig.Start(b, config, setup...)
	}
	sound := start("ocs1.r3.example", diamwire.Config{Peers: anyone}, func(n *diamwire.Node) { n.HandleInline(rig.Gy(), rig.Succeed) })
	over, end := context.WithCancel(b.Context())
	defer end()
	sick := start("ocs2.r3.example", diamwire.Config{Peers: anyone, RequestTimeout: time.Hour}, func(n *diamwire.Node) {
		n.HandleLater(rig.Gy(), func(_ context.Context, _, _ *wire.Message, reply diamwire.Reply) {
			if hung.Load() == 0 {
				reply.Send(nil)
				return
			}
			context.AfterFunc(over, func() { reply.Send(nil) })
			mu.Lock()
			defer mu.Unlock()
			if since := time.Since(time.Unix(0, hung.Load())); since < h.avoidedAfter+time.Second {
				h.avoidedAfter = since
			} else {
				h.trials++
			}
		})
	})
	relay := start("dra.r1.example", diamwire.Config{
		Peers:  append(anyone, diamwire.Peer{Host: "ocs1.r3.example", Connect: sound.Address()}, diamwire.Peer{Host: "ocs2.r3.example", Connect: sick.Address()}),
		Routes: []route.Route{rig.RelayTo("*", "ocs1.r3.example", "ocs2.r3.example")},
	})
	client := start("cli.r0.example", diamwire.Config{
		Peers: []diamwire.Peer{{Host: "dra.r1.example", Connect: relay.Address()}}, Applications: []wire.Application{rig.Gy().Application},
	})
	relay.Await("ocs1.r3.example", "ocs2.r3.example")
	client.Await("dra.r1.example")

	done := func(ans *wire.Message, err error) {
		if failure(ans, err) != nil {
			lost.Add(1)
		}
		pending.Done()
	}
	for sent, began := 0, time.Now(); sent < requests; sent++ {
		if time.Sleep(time.Until(began.Add(time.Duration(sent) * time.Millisecond))); sent == warmUp {
			hung.Store(time.Now().UnixNano())
		}
		pending.Add(1)
		if err := client.Send(context.Background(), fixture.BuildCCR(), done); err != nil {
			done(nil, err)
		}
	}
	pending.Wait()
	mu.Lock()
	defer mu.Unlock()
	h.lost = lost.Load()
	return h
}
