package peers

import (
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

func TestReopenWaitsForAStrictPeer(t *testing.T) {
	for name, r := range map[string]route.Route{"standby": withStandby(), "equal": {}, "sticky": {Balance: route.Sticky}, "no route": {}} {
		simulateAs(t, name, func(w *world) {
			f := w.farm(r, sound(), sound())
			c, strict := f.caller("c.away"), f.servers[0]
			if name == "no route" {
				c = &caller{node: f.relay}
				rig.Must(w, f.relay.SetRoutes(nil))
			}
			strict.deafAfterReopened.Store(int64(2 * (tw + 2*time.Second))) // the most that its jitter allows
			w.Network.Cut(strict.name)
			c.pace(60, time.Second)
			w.wantState(f.relay, strict.name, peer.Reopening)
			rig.Equal(w, "watchdogs", strict.watchdogs.Load(), 2)
			c.pace(10, time.Second)
			w.wantState(f.relay, strict.name, peer.Up)
			c.pace(20, 0)
			rig.Equal(w, "lost", c.lost(), 0)
			between(w, "requests since", strict.requests.Load(), 1, 26)
		})
	}
}

func TestAdmittedServerReopensToo(t *testing.T) {
	simulate(t, func(w *world) {
		w.server("s2.home", rig.Succeed)
		n := w.node("c.away", diamwire.Config{Peers: append(dialled("s2.home"), anyone()...), Routes: primaryAndStandby("s1.home", "s2.home")})
		n.Await("s2.home")
		disconnect(w.Attach(n, "s1.home", 4), avp.Rebooting)
		time.Sleep(5 * time.Second)
		link := w.Join(n.Address(), "s1.home", 4)
		w.wantState(n, "s1.home", peer.Up)
		_ = link.Conn.Close()
		time.Sleep(time.Second)
		link = w.Join(n.Address(), "s1.home", 4)
		answerWatchdogs(link, 2)
		rig.Equal(w, "meanwhile", <-w.ask(n), servedBy("s2.home"))
		answerWatchdogs(link, 1)
		w.wantState(n, "s1.home", peer.Up)
	})
}

func TestReopeningPeerTakesWhatNoOtherCan(t *testing.T) {
	simulate(t, func(w *world) {
		f := w.farm(withStandby(), sound(), sound())
		w.Network.Cut("s0.home")
		time.Sleep(2 * time.Second)
		rig.Equal(w, "any request", <-w.ask(f.relay), servedBy("s1.home"))
		rig.Equal(w, "one that names it", <-w.ask(f.relay, rig.ToHost("s0.home")), servedBy("s0.home"))
		rig.Must(w, f.relay.RemovePeer(w.Context(), "s1.home"))
		rig.Equal(w, "without the standby", <-w.ask(f.relay), servedBy("s0.home"))
	})
}

func TestPeersThatAreLostTogetherReturnTogether(t *testing.T) {
	simulate(t, func(w *world) {
		f := w.farm(route.Route{}, sound(), sound(), sound())
		for _, s := range f.servers {
			w.Network.Cut(s.name)
		}
		time.Sleep(time.Second + ms)
		for _, s := range f.servers {
			w.wantState(f.relay, s.name, peer.Up)
		}
	})
}

func TestMissedWatchdogInReopenFailsOver(t *testing.T) {
	simulate(t, func(w *world) {
		f := w.farm(withStandby(), sound(), sound())
		w.Network.Cut("s0.home")
		time.Sleep(2 * time.Second)
		w.Network.Stall("s0.home")
		defer w.Network.Restore("s0.home")
		began := time.Now()
		rig.Equal(w, "ended with an error", (<-w.ask(f.relay, rig.ToHost("s0.home"))).err != nil, true)
		w.elapsed("ended", began, 2*tw, 2*tw+4*time.Second)
	})
}

func TestStandbyGatewayReplacesASilentLink(t *testing.T) {
	for name, peers := range map[string][]diamwire.Peer{"named": {{Host: "gw.away"}}, "admitted": anyone()} {
		simulateAs(t, name, func(w *world) {
			n := w.node("s.home", diamwire.Config{Peers: peers}, handle(rig.Succeed))
			active, began := w.Attach(n, "gw.away", 4), time.Now()
			impatient := w.Dial(n.Address(), "gw.away")
			impatient.Send(impatient.CER(4))
			time.Sleep(time.Second)
			standby := w.Join(n.Address(), "gw.away", 4)
			w.elapsed("admitted", began, time.Second, 2*time.Second)
			answerWatchdogs(standby, 3)
			w.wantState(n, "gw.away", peer.Up)
			rig.WantResult(w, standby.Exchange(standby.Request(rig.Gy(), toHome())), wire.Success)
			impatient.ExpectClose()
			active.Expect(dwr)
			active.ExpectClose()
		})
	}
}

func TestAlwaysRedial(t *testing.T) {
	for _, cause := range []avp.DisconnectReason{avp.Busy, avp.DoNotWantToTalkToYou} {
		simulate(t, func(w *world) {
			s, peers := w.host("s.home"), dialled("s.home")
			n := w.node("c.away", diamwire.Config{Peers: peers})
			link := s.open()
			disconnect(link, cause)
			time.Sleep(time.Hour)
			w.wantState(n, "s.home", peer.Down)
			peers[0].AlwaysRedial = true
			rig.Must(w, n.SetPeer(w.Context(), peers[0]))
			for range 2 {
				began := time.Now()
				link = s.open()
				w.elapsed("redialled", began, time.Second, tc+2*time.Second)
				w.wantState(n, "s.home", peer.Up)
				disconnect(link, cause)
			}
		})
	}
}
