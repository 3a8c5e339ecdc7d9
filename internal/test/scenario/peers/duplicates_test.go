package peers

import (
	"context"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/wire"
)

// counting starts a server that takes a second, and numbers its handler's runs in the answers.
func (w *world) counting(config diamwire.Config) *rig.Node {
	var runs atomic.Uint32
	config.Peers = anyone()
	return w.node("s.home", config, handle(func(_ context.Context, _, ans *wire.Message) error {
		ans.Add(avp.SessionTimeout.With(runs.Add(1)))
		time.Sleep(time.Second)
		return nil
	}))
}

func (w *world) runOf(ans *wire.Message) uint32 {
	w.Helper()
	run, err := avp.SessionTimeout.Get(ans.AVPs())
	rig.Must(w, err)
	return run
}

func from(p *peertest.Peer, origin string, endToEnd uint32) *wire.Message {
	req := p.Request(rig.Gy(), toHome())
	req.Set(avp.OriginHost.With(origin))
	req.SetEndToEnd(endToEnd)
	return req
}

func TestDuplicatesGetTheFirstAnswer(t *testing.T) {
	simulate(t, func(w *world) {
		n := w.counting(diamwire.Config{DuplicateWindow: 20 * time.Second})
		a, b := w.Join(n.Address(), "a.mid", 4), w.Join(n.Address(), "b.mid", 4)
		a.Send(from(a, "c.away", 7))
		time.Sleep(time.Second / 2)
		_ = a.Conn.Close() // the usual reason for a duplicate
		for _, when := range []string{"while it runs", "afterwards"} {
			req := from(b, "C.away", 7)
			ans := b.Exchange(req)
			rig.Equal(w, when, w.runOf(ans), 1)
			rig.Equal(w, "Hop-by-Hop", ans.HopByHop(), req.HopByHop())
		}
		rig.Equal(w, "another id", w.runOf(b.Exchange(from(b, "c.away", 8))), 2)
		rig.Equal(w, "another origin", w.runOf(b.Exchange(from(b, "d.away", 7))), 3)
		time.Sleep(17 * time.Second)
		rig.Equal(w, "just inside the window", w.runOf(b.Exchange(from(b, "c.away", 7))), 1)
		time.Sleep(2 * time.Second)
		rig.Equal(w, "just past it", w.runOf(b.Exchange(from(b, "c.away", 7))), 4)
		rig.Equal(w, "counted", n.Stats().Duplicates, 3)
	})
}

func TestDuplicateDetectionIsOptionalAndBounded(t *testing.T) {
	for name, c := range map[string]struct {
		config diamwire.Config
		newest uint32
	}{
		"off":     {diamwire.Config{}, 101},
		"entries": {diamwire.Config{DuplicateWindow: time.Hour, Limits: diamwire.Limits{CacheEntries: 16}}, 100},
		"bytes":   {diamwire.Config{DuplicateWindow: time.Hour, Limits: diamwire.Limits{CacheBytes: 4096}}, 100},
	} {
		simulateAs(t, name, func(w *world) {
			p := w.Join(w.counting(c.config).Address(), "c.away", 4)
			for id := range uint32(100) {
				p.Exchange(from(p, "c.away", id+1))
			}
			rig.Equal(w, "the newest", w.runOf(p.Exchange(from(p, "c.away", 100))), c.newest)
			rig.Equal(w, "the oldest", w.runOf(p.Exchange(from(p, "c.away", 1))), c.newest+1)
		})
	}
}

func TestStoredRequestIsResentAfterAReboot(t *testing.T) {
	simulate(t, func(w *world) {
		s := w.host("s.home")
		n := w.node("c.away", diamwire.Config{Peers: dialled("s.home")})
		p, req := s.open(), request(n, "session")
		stored := slices.Clone(req.Bytes())
		send(w.Context(), n, req)
		first := p.Expect(ccr)
		_ = n.Shutdown(w.within(0))

		n = w.node("c.away", diamwire.Config{Peers: dialled("s.home")})
		p = s.open()
		req, err := wire.Parse(stored)
		rig.Must(w, err)
		req.SetFlags(req.Flags() | wire.FlagRetransmitted)
		ended := send(w.Context(), n, req)
		again := p.Expect(ccr)
		rig.Equal(w, "T flag", retransmitted(again), true)
		rig.Equal(w, "End-to-End", again.EndToEnd(), first.EndToEnd())
		p.Send(p.Answer(again, wire.Success))
		rig.Equal(w, "request", <-ended, servedBy("s.home"))
	})
}
