//go:build !race

package session_test

import (
	"fmt"
	"runtime"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict/cc"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/session"
	"github.com/diamwire/diamwire/wire"
)

func newTable(tb testing.TB) (*session.Table[struct{}], *wire.Message) {
	node, err := diamwire.New(diamwire.Config{Host: ocs, Realm: home})
	rig.Must(tb, err)
	table, req := session.NewTable(node, session.Config[struct{}]{Idle: time.Hour}), node.NewSession(cc.CreditControl)
	tb.Cleanup(table.Close)
	tb.Cleanup(req.Release)
	return table, req
}

func TestUsingASessionAllocatesNothing(t *testing.T) {
	table, req := newTable(t)
	_, err := table.Accept(req, struct{}{})
	rig.Must(t, err)
	rig.Equal(t, "allocations", testing.AllocsPerRun(100, func() {
		s, _ := table.Find(req)
		s.Learn(req)
		s.NewRequest(cc.ReAuth).Release()
	}), 0)
}

func TestUpdatingCreditAllocatesNothing(t *testing.T) {
	l := rig.OnLoopback(t)
	server := l.Start(ocs, diamwire.Config{Peers: anyone()}, func(n *diamwire.Node) { n.HandleInline(cc.CreditControl, rig.Succeed) })
	told := make(chan session.Service, 1)
	var client *session.CreditClient[int]
	l.Start(pgw, diamwire.Config{Peers: []diamwire.Peer{{Host: ocs, Connect: server.Address()}}}, func(n *diamwire.Node) {
		client, _ = session.NewCreditClient(n, session.CreditConfig[int]{Realm: home, ServiceContext: "c", Notify: func(_ *session.Credit[int], o session.Outcome) {
			told <- o.Service
		}})
	}).Await(ocs)
	credit, err := client.Start(0)
	rig.Must(t, err)
	<-told
	rig.Equal(t, "allocations", testing.AllocsPerRun(1000, func() {
		if credit.Update(); <-told != session.Granted {
			t.Fatal("an update was not granted")
		}
	}), 0)
}

// BenchmarkMillionSessions reports the heap for each, beyond its id and its
// value. They come from 100 hosts and can expire. The target is under 300 bytes.
func BenchmarkMillionSessions(b *testing.B) {
	const sessions, idSize = 1_000_000, 48
	heap := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc)
	}
	for b.Loop() {
		table, req := newTable(b)
		before := heap()
		for i := range sessions {
			req.Set(avp.SessionID.With(fmt.Sprintf("%0*d", idSize, i)))
			req.Set(avp.OriginHost.With(fmt.Sprintf("pgw%02d.%s", i%100, access)))
			_, err := table.Accept(req, struct{}{})
			rig.Must(b, err)
		}
		b.ReportMetric((heap()-before)/float64(table.Len())-idSize, "bytes/session")
	}
}
