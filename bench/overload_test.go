package bench

import (
	"bytes"
	"context"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/fixture"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// BenchmarkOverload measures a server's capacity, and then offers it three times
// that, open-loop, through a relay over loopback TCP. The client has no overload
// control. An iteration is a second of load, so use -benchtime 20x. An answer is
// useful if it has 2001 and comes within 500 ms. With control on, the targets are
// useful-% above 90, and a heap at the end like that after the first second.
func BenchmarkOverload(b *testing.B) {
	b.Run("on", func(b *testing.B) {
		offerTriple(b, diamwire.Overload{React: true}, diamwire.Overload{Report: true, TargetWait: 50 * time.Millisecond})
	})
	b.Run("off", func(b *testing.B) { offerTriple(b, diamwire.Overload{}, diamwire.Overload{}) })
}

func offerTriple(b *testing.B, atRelay, atServer diamwire.Overload) {
	const deadline = 500 * time.Millisecond
	var handled, busy atomic.Int64
	client := startSlowChain(b, atRelay, atServer, func(context.Context, *wire.Message, *wire.Message) error {
		began := time.Now()
		time.Sleep(slowService)
		busy.Add(int64(time.Since(began)))
		handled.Add(1)
		return nil
	})
	capacity := measureCapacity(b, client)
	interval := time.Duration(float64(time.Second) / (3 * capacity))

	var useful, late, refused atomic.Int64
	var heapAtStart float64
	handled.Store(0)
	busy.Store(0)
	began, sent := time.Now(), 0
	for second := time.Second; b.Loop(); second += time.Second {
		for ; time.Duration(sent)*interval < second; sent++ {
			due := began.Add(time.Duration(sent) * interval) // lateness in sending counts against the deadline
			time.Sleep(time.Until(due))
			done := func(ans *wire.Message, err error) {
				switch err = failure(ans, err); {
				case time.Since(due) > deadline:
					late.Add(1)
				case err != nil:
					refused.Add(1)
				default:
					useful.Add(1)
				}
			}
			if err := client.Send(context.Background(), fixture.BuildCCR(), done); err != nil {
				done(nil, err)
			}
		}
		if second == time.Second {
			heapAtStart = liveHeap()
		}
	}
	// Sleeps are more exact in a busy process, which must not flatter the result.
	capacity = max(capacity, slowWorkers*float64(handled.Load())/time.Duration(busy.Load()).Seconds())
	good, lasted := float64(useful.Load()), time.Since(began)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(capacity, "capacity/s")
	b.ReportMetric(float64(sent)/lasted.Seconds(), "offered/s")
	b.ReportMetric(100*good/lasted.Seconds()/capacity, "useful-%")
	b.ReportMetric(float64(late.Load())/lasted.Seconds(), "late/s")
	b.ReportMetric(float64(refused.Load())/lasted.Seconds(), "refused/s")
	b.ReportMetric(heapAtStart, "heap-start-MiB")
	b.ReportMetric(liveHeap(), "heap-end-MiB")
}

// liveHeap is that of all three nodes.
func liveHeap() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc) / (1 << 20)
}

// measureCapacity keeps every worker busy for a second, with a backlog too short for a report.
func measureCapacity(b *testing.B, client *rig.Node) (perSecond float64) {
	var answered atomic.Int64
	var callers sync.WaitGroup
	began := time.Now()
	for range 4 * slowWorkers {
		callers.Go(func() {
			for time.Since(began) < time.Second {
				if failure(client.Do(context.Background(), fixture.BuildCCR())) == nil {
					answered.Add(1)
				}
			}
		})
	}
	callers.Wait()
	if answered.Load() == 0 {
		b.Fatal("the server answered nothing")
	}
	return float64(answered.Load()) / time.Since(began).Seconds()
}

// startSlowChain leaves every limit but the number of workers at its default.
func startSlowChain(b *testing.B, atRelay, atServer diamwire.Overload, handler diamwire.Handler) (client *rig.Node) {
	const serverHost, relayHost = "ocs.r3.example", "dra.r1.example"
	loopback := []string{"aaa://127.0.0.1:0"}
	server := rig.Start(b, diamwire.Config{
		Host: serverHost, Realm: "r3.example", Listen: loopback, Overload: atServer, Limits: diamwire.Limits{Workers: slowWorkers},
		Peers: []diamwire.Peer{{Host: relayHost, Overload: route.OverloadPolicy{Receives: true}}},
	})
	server.Handle(rig.Gy(), handler)
	relay := rig.Start(b, diamwire.Config{
		Host: relayHost, Realm: "r1.example", Listen: loopback, Overload: atRelay,
		Routes: []route.Route{{Realm: "*", Action: route.Relay, Peers: []string{serverHost}}},
		Peers: []diamwire.Peer{
			{Host: "cli.r0.example"},
			{Host: serverHost, Connect: server.Address(), Overload: route.OverloadPolicy{Trust: route.TrustAdjacent}},
		},
	})
	client = rig.Start(b, diamwire.Config{
		Host: "cli.r0.example", Realm: "r0.example", Peers: []diamwire.Peer{{Host: relayHost, Connect: relay.Address()}},
		Applications: []wire.Application{rig.Gy().Application},
	})
	relay.Await(serverHost)
	client.Await(relayHost)
	return client
}

// BenchmarkOverloadRewrite is BenchmarkRewrite for RFC 7683. An agent learns
// from an answer and then strips it; it announces in a request and then decides on it.
func BenchmarkOverloadRewrite(b *testing.B) {
	now, reactor, host := time.Now(), route.NewReactor(16, 1), []byte("ocs.r3.example")
	var reporter route.Reporter
	reporter.SetReduction(30, now)
	req := fixture.BuildCCR()
	defer req.Release()
	route.AnnounceOverload(req)
	ans := wire.NewAnswer(req, string(host), "r3.example")
	defer ans.Release()
	ans.SetResult(wire.Success)
	plain := bytes.Clone(ans.Bytes())
	reporter.Report(req, ans, now)
	if err := reactor.Learn(req, ans, now); err != nil || !reactor.Overloaded(req, host, now) {
		b.Fatalf("the report is not in force: %v", err)
	}

	for _, c := range []struct {
		name    string
		message []byte
		rewrite func(*wire.Message)
	}{
		{"Announce", ccrWith(), func(m *wire.Message) { route.AnnounceOverload(m) }},
		{"AnnounceAndDecide", ccrWith(), func(m *wire.Message) {
			route.AnnounceOverload(m)
			_ = reactor.Throttle(m, route.DefaultPriority, now) || reactor.Divert(m, host, route.DefaultPriority, now)
		}},
		{"StripRequest", ccrWith(req.Find(avp.OCSupportedFeatures.ID()).Field()), func(m *wire.Message) { route.OverloadPolicy{}.Apply(m, "cli.r0.example") }},
		{"Report", plain, func(m *wire.Message) { reporter.Report(req, m, now) }},
		{"StripAnswer", ans.Bytes(), route.StripOverload},
		{"LearnAndStrip", ans.Bytes(), func(m *wire.Message) {
			_ = reactor.Learn(req, m, now)
			route.StripOverload(m)
		}},
	} {
		b.Run(c.name, func(b *testing.B) { timeRewrite(b, c.message, c.rewrite) })
	}
}
