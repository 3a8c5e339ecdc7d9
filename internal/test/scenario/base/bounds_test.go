package base

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/wire"
)

// Queues count a message's length, so it must not keep a far larger buffer.
func TestStrippedRequestGivesUpItsBuffer(t *testing.T) {
	held := make(chan int, 1)
	measure := func(_ context.Context, req, _ *wire.Message) error {
		held <- cap(req.AVPs())
		return nil
	}
	simulate(t, diamwire.Config{Proxy: diamwire.Proxy{Answer: measure}}, func(w *world) {
		w.node.Handle(rig.Gy(), measure)
		for _, realm := range []string{nodeRealm, serverRealm} {
			w.client.Send(w.request(realm, avp.Raw(avp.DRMP.ID(), 0, make([]byte, 900<<10))))
			if realm == serverRealm {
				w.server.Send(w.server.Answer(w.server.Expect(ccr), wire.Success))
			}
			rig.WantResult(w, w.client.Expect(ccr), wire.Success)
			if size := <-held; size > 8<<10 {
				w.Errorf("a small request for %s holds %d bytes", realm, size)
			}
		}
	})
}

func TestWaitingDuplicatesAreBoundedTogether(t *testing.T) {
	config := diamwire.Config{DuplicateWindow: time.Minute, Limits: diamwire.Limits{QueueBytes: 64 << 10}}
	simulate(t, config, func(w *world) {
		proceed := make(chan struct{}, 1)
		w.node.Handle(rig.Gy(), func(ctx context.Context, _, _ *wire.Message) error {
			select {
			case <-proceed:
			case <-ctx.Done():
			}
			return nil
		})
		for range 2 { // the second round finds the room given back
			req := w.request(nodeRealm, avp.Class.With(make([]byte, 30<<10)))
			for range 4 {
				w.client.Send(req)
			}
			rig.WantResult(w, w.client.Receive(), wire.TooBusy)
			proceed <- struct{}{}
			for range 3 {
				rig.WantResult(w, w.client.Receive(), wire.Success)
			}
		}
	})
}

func TestBacklogExpiresWhileEveryWorkerIsStuck(t *testing.T) {
	simulate(t, diamwire.Config{RequestTimeout: 5 * time.Second, Limits: diamwire.Limits{Workers: 1}}, func(w *world) {
		w.node.Handle(rig.Gy(), stuck)
		w.client.Send(w.request(nodeRealm))
		for range 2 {
			began := time.Now()
			w.client.Send(w.request(nodeRealm))
			rig.WantResult(w, w.client.Receive(), wire.TooBusy)
			if took := time.Since(began); took < 5*time.Second || took > 6*time.Second {
				w.Errorf("refused after %v", took)
			}
		}
	})
}

// Each target that is tried costs a copy of the request.
func TestOnlyTheFirstRedirectTargetsAreTried(t *testing.T) {
	simulate(t, diamwire.Config{Peers: []diamwire.Peer{{Host: "down.far"}}}, func(w *world) {
		other := w.Attach(w.node, "other.far", gy)
		redirect := func(unusable int) {
			targets := slices.Repeat([]avp.Field{avp.RedirectHost.With("aaa://down.far")}, unusable)
			w.client.Send(w.request(serverRealm))
			w.server.Send(w.server.Answer(w.server.Expect(ccr), wire.RedirectIndication, append(targets, avp.RedirectHost.With("aaa://other.far"))...))
		}
		redirect(63)
		other.Send(other.Answer(other.Expect(ccr), wire.Success))
		rig.WantResult(w, w.client.Expect(ccr), wire.Success)
		redirect(64)
		rig.WantResult(w, w.client.Expect(ccr), wire.RedirectIndication)
	})
}

func TestAdmissionsAreBounded(t *testing.T) {
	admit := func(diamwire.Applicant) (diamwire.Peer, bool) {
		time.Sleep(time.Second)
		return diamwire.Peer{}, true
	}
	simulate(t, diamwire.Config{Admit: admit, Limits: diamwire.Limits{Handshakes: 1}}, func(w *world) {
		first := w.Dial(w.node.Address(), "a.new")
		first.Send(first.CER(gy))
		synctest.Wait()
		second := w.Dial(w.node.Address(), "b.new")
		rig.WantResult(w, second.Exchange(second.CER(gy)), wire.TooBusy)
		rig.WantResult(w, first.Receive(), wire.Success)
		w.Attach(w.node, "b.new", gy)
	})
}

func TestPanicInAdmitCostsOneConnection(t *testing.T) {
	admit := func(diamwire.Applicant) (diamwire.Peer, bool) { panic("out of range") }
	simulate(t, diamwire.Config{Admit: admit}, func(w *world) {
		p := w.Dial(w.node.Address(), "a.new")
		rig.WantResult(w, p.Exchange(p.CER(gy)), wire.UnableToComply)
		p.ExpectClose()
		w.Attach(w.node, "second.near", gy)
	})
}

// A redirect is kept while it is followed, and no queue counts it.
func TestLargeRedirectIsPassedBack(t *testing.T) {
	simulate(t, diamwire.Config{}, func(w *world) {
		w.Attach(w.node, "other.far", gy)
		w.client.Send(w.request(serverRealm))
		w.server.Send(w.server.Answer(w.server.Expect(ccr), wire.RedirectIndication,
			avp.RedirectHost.With("aaa://other.far"), avp.Class.With(make([]byte, 9<<10))))
		rig.WantResult(w, w.client.Expect(ccr), wire.RedirectIndication)
	})
}

func TestLinkAnswersKeepTheSizeLimit(t *testing.T) {
	const limit = 4 << 10
	simulate(t, diamwire.Config{Limits: diamwire.Limits{MessageSize: limit, HandshakeSize: limit}}, func(w *world) {
		p := w.Dial(w.node.Address(), "c.near")
		for _, req := range []*wire.Message{
			p.CER(gy), p.Request(wire.Command{Code: wire.CodeDeviceWatchdog}), p.Request(wire.Command{Code: wire.CodeDisconnectPeer}),
		} {
			req.RemoveAll(avp.HostIPAddress.ID())
			req.RemoveAll(avp.ProductName.ID())
			req.Add(avp.SessionID.WithBytes(make([]byte, limit-req.Len()-8)))
			ans := p.Exchange(req)
			if rig.WantResult(w, ans, wire.Success); ans.Len() > limit {
				w.Errorf("command %d has an answer of %d bytes", ans.Code(), ans.Len())
			}
		}
	})
}
