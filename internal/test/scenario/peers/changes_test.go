package peers

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

func background(job func() error) <-chan error {
	done := make(chan error, 1)
	go func() { done <- job() }()
	synctest.Wait()
	return done
}

func (w *world) wantFarewell(p *peertest.Peer, want avp.DisconnectReason) {
	w.Helper()
	req := p.Expect(dpr)
	cause, err := avp.DisconnectCause.Get(req.AVPs())
	w.must(err)
	equal(w, "Disconnect-Cause", cause, want)
	p.Send(p.Answer(req, wire.Success))
	p.ExpectClose()
}

func TestShutdownLetsRequestsFinish(t *testing.T) {
	simulate(t, func(w *world) {
		n := w.server("s.home", takes(3*time.Second))
		p, greeting, began := w.join(n, "c.home"), w.dial(n, "d.home"), time.Now()
		p.Send(p.Request(rig.Gy(), toHome()))
		ours := w.ask(n)
		req := p.Expect(ccr)
		synctest.Wait()

		done := background(func() error { return n.Shutdown(w.Context()) })
		greeting.ExpectClose()
		equal(w, "our new request", (<-w.ask(n)).err, diamwire.ErrShutdown)
		equal(w, "its new request", p.Exchange(p.Request(rig.Gy(), toHome())).Result(), wire.TooBusy)
		equal(w, "its old request", p.Expect(ccr).Result(), wire.Success)
		time.Sleep(time.Second)
		p.Send(p.Answer(req, wire.Success))
		equal(w, "our old request", <-ours, servedBy("c.home"))
		w.wantFarewell(p, avp.Rebooting)
		w.must(<-done)
		w.elapsed("shut down", began, 4*time.Second, 4*time.Second+10*time.Millisecond)
	})
}

func TestShutdownEndsAtItsDeadline(t *testing.T) {
	for _, far := range []string{"silent", "stalled"} {
		simulateAs(t, far, func(w *world) {
			n := w.server("s.home", takes(time.Hour))
			p, began := w.join(n, "c.home"), time.Now()
			p.Send(p.Request(rig.Gy(), toHome()))
			if synctest.Wait(); far == "stalled" {
				w.network.Stall("s.home")
			}
			ours := w.ask(n, avp.Class.With(make([]byte, 100<<10)))
			equal(w, "Shutdown", n.Shutdown(w.within(time.Second)), context.DeadlineExceeded)
			w.elapsed("shut down", began, 3*time.Second, 3*time.Second)
			equal(w, "our request", (<-ours).err, diamwire.ErrShutdown)
			equal(w, "in flight", n.Stats().InFlight, 0)
		})
	}
}

func TestShutdownInTheMiddleOfHandshakes(t *testing.T) {
	simulate(t, func(w *world) {
		w.host("unaccepted.home")
		s := w.host("mute.home")
		n := w.node("c.away", diamwire.Config{Peers: dialled("unaccepted.home", "mute.home", "absent.home")})
		p, began := s.accept(), time.Now()
		p.Expect(cer)
		w.must(n.Shutdown(w.Context()))
		p.ExpectClose()
		w.elapsed("shut down", began, 0, 0)
	})
}

func TestBothEndsShutDownAtOnce(t *testing.T) {
	for range 50 {
		simulate(t, func(w *world) {
			s := w.server("s.home", succeed)
			n, began, done := w.client("c.away", dialled("s.home")), time.Now(), make(chan error)
			go func() { done <- s.Shutdown(w.Context()) }()
			w.must(errors.Join(n.Shutdown(w.Context()), <-done))
			w.elapsed("shut down", began, 0, 0)
		})
	}
}

func TestPeersAndRoutesChangeWhileRunning(t *testing.T) {
	simulate(t, func(w *world) {
		w.server("s1.home", succeed)
		w.server("s2.home", succeed)
		n := w.client("c.away", dialled("s1.home"), route.Route{Realm: "home", Peers: []string{"s1.home"}})
		second := dialled("s2.home")[0]
		w.must(n.SetPeer(w.Context(), second))
		n.Await("s2.home")
		equal(w, "before it has a route", w.shares(n, 4), "map[s1.home:4]")
		w.must(n.SetRoutes([]route.Route{{Realm: "home", Peers: []string{"s1.home", "s2.home"}}}))
		equal(w, "a route to a stranger is refused", n.SetRoutes(relayTo("s9.home")) != nil, true)
		equal(w, "with a route", w.shares(n, 4), "map[s1.home:2 s2.home:2]")

		since := status(n, "s2.home").Since
		time.Sleep(time.Second)
		second.Weight = 3
		w.must(n.SetPeer(w.Context(), second))
		equal(w, "with a weight", w.shares(n, 4), "map[s1.home:1 s2.home:3]")
		equal(w, "its link's age", status(n, "s2.home").Since, since)

		w.must(n.RemovePeer(w.Context(), "s2.home"))
		equal(w, "removed", w.shares(n, 4), "map[s1.home:4]")
		equal(w, "removing it again fails", n.RemovePeer(w.Context(), "s2.home") != nil, true)
		w.must(n.SetPeer(w.Context(), second))
		n.Await("s2.home")
		equal(w, "added again", w.shares(n, 4), "map[s1.home:1 s2.home:3]")
	})
}

func TestRemovePeerWaitsForItsRequests(t *testing.T) {
	for _, answered := range []string{"s1.home", "s2.home"} {
		simulateAs(t, answered, func(w *world) {
			s := w.host("s1.home")
			w.server("s2.home", succeed)
			n := w.node("c.away", diamwire.Config{Peers: dialled("s1.home", "s2.home"), Routes: primaryAndStandby("s1.home", "s2.home")})
			p := s.open()
			ended, ctx := w.ask(n), w.within(time.Second)
			req := p.Expect(ccr)
			done := background(func() error { return n.RemovePeer(ctx, "s1.home") })
			equal(w, "a new request", <-w.ask(n), servedBy("s2.home"))
			want := context.DeadlineExceeded
			if answered == "s1.home" {
				p.Send(p.Answer(req, wire.Success))
				want = nil
			}
			w.wantFarewell(p, avp.DoNotWantToTalkToYou)
			equal(w, "the old request", <-ended, servedBy(answered))
			equal(w, "RemovePeer", <-done, want)
		})
	}
}

func TestSetPeerMovesALink(t *testing.T) {
	simulate(t, func(w *world) {
		old, moved := w.host("s.home"), w.host("elsewhere.home")
		moved.name = "s.home"
		n := w.node("c.away", diamwire.Config{Peers: dialled("s.home")})
		p := old.open()
		done := background(func() error {
			return n.SetPeer(w.Context(), diamwire.Peer{Host: "s.home", Connect: address("elsewhere.home")})
		})
		w.wantFarewell(p, avp.Rebooting)
		w.must(<-done)
		moved.open()
		w.wantState(n, "s.home", peer.Up)
	})
}

func TestPatternsChangeWhileRunning(t *testing.T) {
	simulate(t, func(w *world) {
		n := w.node("s.home", diamwire.Config{})
		w.must(n.SetPeer(w.Context(), diamwire.Peer{Host: "*.away"}))
		admitted := w.join(n, "a.away")
		w.must(n.RemovePeer(w.Context(), "*.away"))
		p := w.dial(n, "b.away")
		equal(w, "CEA", p.Exchange(p.CER(4)).Result(), wire.UnknownPeer)
		w.wantSilence(admitted)
	})
}
