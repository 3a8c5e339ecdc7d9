package peers

import (
	"bytes"
	"context"
	"errors"
	"fmt"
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

func retransmitted(m *wire.Message) bool { return m.Flags()&wire.FlagRetransmitted != 0 }

func TestFailoverAndFailback(t *testing.T) {
	for name, c := range map[string]struct {
		lose    func(host, *peertest.Peer)
		restore func(host, *peertest.Peer) *peertest.Peer
	}{
		"reset": {
			func(s host, _ *peertest.Peer) { s.w.Network.Cut(s.name) },
			func(s host, _ *peertest.Peer) *peertest.Peer { p := s.open(); answerWatchdogs(p, 3); return p },
		},
		"DPR": {
			func(_ host, p *peertest.Peer) { disconnect(p, avp.Rebooting) },
			func(s host, _ *peertest.Peer) *peertest.Peer { return s.open() },
		},
		"suspect": {
			func(host, *peertest.Peer) {},
			func(_ host, p *peertest.Peer) *peertest.Peer { answerWatchdogs(p, 1); return p },
		},
	} {
		simulateAs(t, name, func(w *world) {
			s1, s2 := w.host("s1.home"), w.host("s2.home")
			n := w.node("c.away", diamwire.Config{Peers: dialled("s1.home", "s2.home"), Routes: primaryAndStandby("s1.home", "s2.home")})
			primary, standby := s1.open(), s2.open()
			ended := w.ask(n)
			first := primary.Expect(ccr)
			c.lose(s1, primary)
			again := standby.Expect(ccr)
			rig.Equal(w, "T flags", [2]bool{retransmitted(first), retransmitted(again)}, [2]bool{false, true})
			rig.Equal(w, "End-to-End", again.EndToEnd(), first.EndToEnd())
			rig.Equal(w, "same AVPs", bytes.Equal(again.AVPs(), first.AVPs()), true)
			standby.Send(standby.Answer(again, wire.Success))
			rig.Equal(w, "request", <-ended, servedBy("s2.home"))

			primary = c.restore(s1, primary)
			primary.Send(primary.Answer(first, wire.Success)) // too late
			synctest.Wait()
			ended = w.ask(n)
			next := primary.Expect(ccr)
			rig.Equal(w, "T flag after failback", retransmitted(next), false)
			primary.Send(primary.Answer(next, wire.Success))
			rig.Equal(w, "request after failback", <-ended, servedBy("s1.home"))
			s := n.Status("s1.home")
			rig.Equal(w, "failed over and unmatched", [2]uint64{s.FailedOver, s.Unmatched}, [2]uint64{1, 1})
		})
	}
}

func relayTo(peers ...string) []route.Route {
	return []route.Route{{Realm: "home", Action: route.Relay, Peers: peers}}
}

func TestRequestForALostHostGoesOnlyToARelay(t *testing.T) {
	for name, application := range map[string]uint32{"server": 4, "relay": wire.RelayApplication} {
		simulateAs(t, name, func(w *world) {
			s1, s2 := w.host("s1.home"), w.host("s2.home")
			n := w.node("r.mid", diamwire.Config{Peers: append(dialled("s1.home", "s2.home"), anyone()...), Routes: relayTo("s1.home", "s2.home")})
			lost, other, c := s1.open(), s2.openFor(application), w.Join(n.Address(), "c.away", 4)
			c.Send(c.Request(rig.Gy(), toHome(), avp.DestinationHost.With("s1.home")))
			lost.Expect(ccr)
			w.Network.Cut("s1.home")
			want := wire.UnableToDeliver
			if name == "relay" {
				want = wire.Success
				other.Send(other.Answer(other.Expect(ccr), want))
			}
			rig.Equal(w, "answer", c.Expect(ccr).Result(), want)
			w.wantSilence(other)
		})
	}
}

func TestRelayedRequestThatTimesOutGets3002(t *testing.T) {
	simulate(t, func(w *world) {
		s := w.host("s.home")
		n := w.node("r.mid", diamwire.Config{Peers: append(dialled("s.home"), anyone()...), Routes: relayTo("s.home")})
		server, c, began := s.open(), w.Join(n.Address(), "c.away", 4), time.Now()
		rig.Equal(w, "answer", c.Exchange(c.Request(rig.Gy(), toHome())).Result(), wire.UnableToDeliver)
		w.elapsed("answered", began, 10*time.Second, 10*time.Second+50*time.Millisecond)
		server.Send(server.Answer(server.Expect(ccr), wire.Success))
		w.wantSilence(c)
	})
}

func TestStrayAnswersAreCountedAndDropped(t *testing.T) {
	simulate(t, func(w *world) {
		s := w.host("s.home")
		n := w.node("c.away", diamwire.Config{Peers: dialled("s.home")})
		p := s.open()
		ctx, cancel := context.WithCancel(w.Context())
		late, abandoned, answered := send(w.within(time.Second), n, request(n, "")), send(ctx, n, request(n, "")), w.ask(n)
		reqs := []*wire.Message{p.Expect(ccr), p.Expect(ccr), p.Expect(ccr)}
		cancel()
		rig.Equal(w, "abandoned", (<-abandoned).err, context.Canceled)
		rig.Equal(w, "late", (<-late).err, diamwire.ErrTimeout)
		for _, req := range append(reqs, reqs[2], p.Request(rig.Gy())) {
			p.Send(p.Answer(req, wire.Success))
		}
		rig.Equal(w, "answered", <-answered, servedBy("s.home"))
		w.wantSilence(p)
		rig.Equal(w, "unmatched", n.Status("s.home").Unmatched, 4)
		rig.Equal(w, "in flight", n.Stats().InFlight, 0)
	})
}

func TestSlowOrPanickingHandlerStopsNoOther(t *testing.T) {
	simulate(t, func(w *world) {
		s := w.server("s.home", func(_ context.Context, req, _ *wire.Message) error {
			switch string(req.SessionID()) {
			case "slow":
				time.Sleep(5 * time.Second)
			case "panic":
				panic("out of cheese")
			}
			return nil
		})
		n, began := w.client("c.away", dialled("s.home")), time.Now()
		slow := send(w.Context(), n, request(n, "slow"))
		rig.Equal(w, "panic", (<-send(w.Context(), n, request(n, "panic"))).result, wire.UnableToComply)
		rig.Equal(w, "other", <-w.ask(n), servedBy("s.home"))
		w.elapsed("served", began, 0, 0)
		rig.Equal(w, "slow", <-slow, servedBy("s.home"))
		s.WantLogged("out of cheese")
	})
}

func TestStandbyWaitsForEveryPrimary(t *testing.T) {
	simulate(t, func(w *world) {
		s1, s2 := w.server("s1.home", rig.Succeed), w.server("s2.home", rig.Succeed)
		w.server("s3.home", rig.Succeed)
		n := w.client("c.away", dialled("s1.home", "s2.home", "s3.home"),
			route.Route{Realm: "home", Peers: []string{"s1.home", "s2.home"}, Standby: []string{"s3.home"}})
		rig.Equal(w, "both up", w.shares(n, 10), "map[s1.home:5 s2.home:5]")
		rig.Must(w, s1.Shutdown(w.Context()))
		rig.Equal(w, "one up", w.shares(n, 10), "map[s2.home:10]")
		rig.Must(w, s2.Shutdown(w.Context()))
		rig.Equal(w, "none up", w.shares(n, 10), "map[s3.home:10]")
		w.server("s1.home", rig.Succeed)
		n.Await("s1.home")
		w.wantState(n, "s3.home", peer.Up)
		rig.Equal(w, "one back", w.shares(n, 10), "map[s1.home:10]")
	})
}

// shares sends requests one at a time, and says who answered how many.
func (w *world) shares(n *rig.Node, requests int) string {
	counts := map[string]int{}
	for range requests {
		counts[(<-w.ask(n)).by]++
	}
	return fmt.Sprint(counts)
}

func TestSharingByWeight(t *testing.T) {
	simulate(t, func(w *world) {
		hosts := []string{"s1.home", "s2.home", "s3.home"}
		peers := dialled(hosts...)
		for i, weight := range []int{1, 3, 6} {
			w.server(hosts[i], rig.Succeed)
			peers[i].Weight = weight
		}
		n := w.client("c.away", peers, route.Route{Realm: "home", Peers: hosts})
		rig.Equal(w, "shares", w.shares(n, 100), "map[s1.home:10 s2.home:30 s3.home:60]")
	})
}

func TestSharingByFewestOutstanding(t *testing.T) {
	simulate(t, func(w *world) {
		w.server("quick.home", rig.Succeed)
		w.server("slow.home", takes(time.Second))
		n := w.client("c.away", dialled("quick.home", "slow.home"),
			route.Route{Realm: "home", Peers: []string{"quick.home", "slow.home"}, Balance: route.FewestOutstanding})
		for range 50 {
			w.ask(n)
			synctest.Wait()
		}
		rig.Equal(w, "to the slow one", n.Status("slow.home").RequestsSent, 1)
		rig.Equal(w, "to the quick one", n.Status("quick.home").RequestsSent, 49)
	})
}

func TestTwoAgentsAgreeOnStickySessions(t *testing.T) {
	simulate(t, func(w *world) {
		w.server("s1.home", rig.Succeed)
		w.server("s2.home", rig.Succeed)
		s3 := w.server("s3.home", rig.Succeed)
		agent := func(name string, hosts ...string) *peertest.Peer {
			n := w.client(name, dialled(hosts...), route.Route{Realm: "home", Action: route.Relay, Peers: hosts, Balance: route.Sticky})
			rig.Must(w, n.SetPeer(w.Context(), diamwire.Peer{Host: "c.away"}))
			return w.Join(n.Address(), "c.away", 4)
		}
		a, b := agent("a.mid", "s1.home", "s2.home", "s3.home"), agent("b.mid", "s3.home", "s1.home", "s2.home")
		serverFor := func(p *peertest.Peer, session int) string {
			return string(p.Exchange(p.Request(rig.Gy(), avp.SessionID.With(fmt.Sprint("c.away;", session)), toHome())).OriginHost())
		}
		var homes [150]string
		counts := map[string]int{}
		for session := range homes {
			homes[session] = serverFor(a, session)
			counts[homes[session]]++
			rig.Equal(w, "the other agent's choice", serverFor(b, session), homes[session])
		}
		if min(counts["s1.home"], counts["s2.home"], counts["s3.home"]) < 30 {
			w.Errorf("uneven shares: %v", counts)
		}
		rig.Must(w, s3.Shutdown(w.Context()))
		for session, before := range homes {
			after := serverFor(a, session)
			rig.Equal(w, "the other agent's choice", serverFor(b, session), after)
			rig.Equal(w, "moved", after != before, before == "s3.home")
		}
	})
}

func TestNoPeerLeftEndsRequestsAtOnce(t *testing.T) {
	simulate(t, func(w *world) {
		w.server("s.home", takes(time.Minute))
		n, began := w.client("c.away", dialled("s.home")), time.Now()
		ended := w.ask(n)
		synctest.Wait()
		w.Network.Cut("s.home")
		rig.Equal(w, "no route", errors.Is((<-ended).err, diamwire.ErrPeerLost), true)
		w.elapsed("ended", began, 0, 0)
	})
}
