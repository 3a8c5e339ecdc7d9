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
	rig.Must(w, err)
	rig.Equal(w, "Disconnect-Cause", cause, want)
	p.Send(p.Answer(req, wire.Success))
	p.ExpectClose()
}

func TestShutdownLetsRequestsFinish(t *testing.T) {
	simulate(t, func(w *world) {
		n := w.server("s.home", takes(3*time.Second))
		p, greeting, began := w.Join(n.Address(), "c.home", 4), w.Dial(n.Address(), "d.home"), time.Now()
		p.Send(p.Request(rig.Gy(), toHome()))
		ours := w.ask(n)
		req := p.Expect(ccr)
		synctest.Wait()

		done := background(func() error { return n.Shutdown(w.Context()) })
		greeting.ExpectClose()
		rig.Equal(w, "our new request", (<-w.ask(n)).err, diamwire.ErrShutdown)
		rig.Equal(w, "its new request", p.Exchange(p.Request(rig.Gy(), toHome())).Result(), wire.TooBusy)
		rig.Equal(w, "its old request", p.Expect(ccr).Result(), wire.Success)
		time.Sleep(time.Second)
		p.Send(p.Answer(req, wire.Success))
		rig.Equal(w, "our old request", <-ours, servedBy("c.home"))
		w.wantFarewell(p, avp.Rebooting)
		rig.Must(w, <-done)
		w.elapsed("shut down", began, 4*time.Second, 4*time.Second+10*time.Millisecond)
	})
}

func TestShutdownEndsAtItsDeadline(t *testing.T) {
	for _, far := range []string{"silent", "stalled"} {
		simulateAs(t, far, func(w *world) {
			n := w.server("s.home", takes(time.Hour))
			p, began := w.Join(n.Address(), "c.home", 4), time.Now()
			p.Send(p.Request(rig.Gy(), toHome()))
			if synctest.Wait(); far == "stalled" {
				w.Network.Stall("s.home")
			}
			ours := w.ask(n, avp.Class.With(make([]byte, 100<<10)))
			rig.Equal(w, "Shutdown", n.Shutdown(w.within(time.Second)), context.DeadlineExceeded)
			w.elapsed("shut down", began, 3*time.Second, 3*time.Second)
			rig.Equal(w, "our request", (<-ours).err, diamwire.ErrShutdown)
			rig.Equal(w, "in flight", n.Stats().InFlight, 0)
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
		rig.Must(w, n.Shutdown(w.Context()))
		p.ExpectClose()
		w.elapsed("shut down", began, 0, 0)
	})
}

func TestBothEndsShutDownAtOnce(t *testing.T) {
	for range 50 {
		simulate(t, func(w *world) {
			s := w.server("s.home", rig.Succeed)
			n, began, done := w.client("c.away", dialled("s.home")), time.Now(), make(chan error)
			go func() { done <- s.Shutdown(w.Context()) }()
			rig.Must(w, errors.Join(n.Shutdown(w.Context()), <-done))
			w.elapsed("shut down", began, 0, 0)
		})
	}
}

func TestPeersAndRoutesChangeWhileRunning(t *testing.T) {
	simulate(t, func(w *world) {
		w.server("s1.home", rig.Succeed)
		w.server("s2.home", rig.Succeed)
		n := w.client("c.away", dialled("s1.home"), route.Route{Realm: "home", Peers: []string{"s1.home"}})
		second := dialled("s2.home")[0]
		rig.Must(w, n.SetPeer(w.Context(), second))
		n.Await("s2.home")
		rig.Equal(w, "before it has a route", w.shares(n, 4), "map[s1.home:4]")
		rig.Must(w, n.SetRoutes([]route.Route{{Realm: "home", Peers: []string{"s1.home", "s2.home"}}}))
		rig.Equal(w, "a route to a stranger is refused", n.SetRoutes(relayTo("s9.home")) != nil, true)
		rig.Equal(w, "with a route", w.shares(n, 4), "map[s1.home:2 s2.home:2]")

		since := n.Status("s2.home").Since
		time.Sleep(time.Second)
		second.Weight = 3
		rig.Must(w, n.SetPeer(w.Context(), second))
		rig.Equal(w, "with a weight", w.shares(n, 4), "map[s1.home:1 s2.home:3]")
		rig.Equal(w, "its link's age", n.Status("s2.home").Since, since)

		rig.Must(w, n.RemovePeer(w.Context(), "s2.home"))
		rig.Equal(w, "removed", w.shares(n, 4), "map[s1.home:4]")
		rig.Equal(w, "removing it again fails", n.RemovePeer(w.Context(), "s2.home") != nil, true)
		rig.Must(w, n.SetPeer(w.Context(), second))
		n.Await("s2.home")
		rig.Equal(w, "added again", w.shares(n, 4), "map[s1.home:1 s2.home:3]")
	})
}

func TestRemovePeerWaitsForItsRequests(t *testing.T) {
	for _, answered := range []string{"s1.home", "s2.home"} {
		simulateAs(t, answered, func(w *world) {
			s := w.host("s1.home")
			w.server("s2.home", rig.Succeed)
			n := w.node("c.away", diamwire.Config{Peers: dialled("s1.home", "s2.home"), Routes: primaryAndStandby("s1.home", "s2.home")})
			p := s.open()
			ended, ctx := w.ask(n), w.within(time.Second)
			req := p.Expect(ccr)
			done := background(func() error { return n.RemovePeer(ctx, "s1.home") })
			rig.Equal(w, "a new request", <-w.ask(n), servedBy("s2.home"))
			want := context.DeadlineExceeded
			if answered == "s1.home" {
				p.Send(p.Answer(req, wire.Success))
				want = nil
			}
			w.wantFarewell(p, avp.DoNotWantToTalkToYou)
			rig.Equal(w, "the old request", <-ended, servedBy(answered))
			rig.Equal(w, "RemovePeer", <-done, want)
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
			return n.SetPeer(w.Context(), diamwire.Peer{Host: "s.home", Connect: rig.Address("elsewhere.home")})
		})
		w.wantFarewell(p, avp.Rebooting)
		rig.Must(w, <-done)
		moved.open()
		w.wantState(n, "s.home", peer.Up)
	})
}

func TestPatternsChangeWhileRunning(t *testing.T) {
	simulate(t, func(w *world) {
		n := w.node("s.home", diamwire.Config{})
		rig.Must(w, n.SetPeer(w.Context(), diamwire.Peer{Host: "*.away"}))
		admitted := w.Join(n.Address(), "a.away", 4)
		rig.Must(w, n.RemovePeer(w.Context(), "*.away"))
		p := w.Dial(n.Address(), "b.away")
		rig.Equal(w, "CEA", p.Exchange(p.CER(4)).Result(), wire.UnknownPeer)
		w.wantSilence(admitted)
	})
}
