package peers

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

func TestWatchdogIsJitteredAndPutOffByTraffic(t *testing.T) {
	simulate(t, func(w *world) {
		s := w.host("s.home")
		w.node("c.away", diamwire.Config{Peers: dialled("s.home")})
		p := s.open()
		var early, late int
		for range 100 {
			began := time.Now()
			answerWatchdogs(p, 1)
			w.elapsed("DWR", began, tw-2*time.Second, tw+2*time.Second)
			if off := time.Since(began) - tw; off < -time.Second/2 {
				early++
			} else if off > time.Second/2 {
				late++
			}
		}
		rig.Equal(w, "jittered both ways", early > 0 && late > 0, true)
		for range 10 {
			time.Sleep(tw - 3*time.Second)
			rig.Equal(w, "a DWR was sent", p.Exchange(p.Request(wire.Command{Code: dwr})).IsRequest(), false)
		}
	})
}

func TestOnPeerFollowsAPeersLife(t *testing.T) {
	simulate(t, func(w *world) {
		events := make(chan diamwire.PeerEvent, 100)
		want := func(states ...peer.State) {
			w.Helper()
			for _, state := range states {
				e := <-events
				rig.Equal(w, "event", e.Host+" "+e.State.String(), "s.home "+state.String())
				rig.Equal(w, "it has a reason", e.Err != nil, state == peer.Down || state == peer.Suspect || state == peer.Closing)
			}
		}
		s := w.host("s.home")
		n := w.node("c.away", diamwire.Config{Peers: dialled("s.home"), OnPeer: func(e diamwire.PeerEvent) { events <- e }})
		p, began := s.open(), time.Now()
		want(peer.Connecting, peer.Up, peer.Suspect)
		w.elapsed("suspect", began, 2*tw-4*time.Second, 2*tw+4*time.Second)
		want(peer.Down)
		w.elapsed("down", began, 3*tw-6*time.Second, 3*tw+6*time.Second)
		p.Expect(dwr) // only one
		p.ExpectClose()

		p, began = s.open(), time.Now()
		want(peer.Connecting, peer.Reopening)
		for range 3 {
			rig.Equal(w, "a request is refused", errors.Is((<-w.ask(n)).err, diamwire.ErrNoRoute), true)
			answerWatchdogs(p, 1)
		}
		want(peer.Up)
		w.elapsed("reopened", began, 0, 0)

		disconnect(p, avp.Rebooting)
		_ = p.Conn.Close()
		s.open()
		want(peer.Closing, peer.Down, peer.Connecting, peer.Up)
	})
}

func TestWaitPeer(t *testing.T) {
	simulate(t, func(w *world) {
		n := w.node("c.away", diamwire.Config{Peers: dialled("s.home")})
		rig.Equal(w, "gives up", errors.Is(n.WaitPeer(w.within(5*time.Second), "s.home"), context.DeadlineExceeded), true)
		w.server("s.home", rig.Succeed)
		rig.Must(w, n.WaitPeer(w.within(tc), "S.home"))
		rig.Equal(w, "request", <-w.ask(n), servedBy("s.home"))
		time.AfterFunc(time.Second, func() { _ = n.Shutdown(context.Background()) })
		rig.Equal(w, "ends with the node", errors.Is(n.WaitPeer(w.within(time.Hour), "other.home"), diamwire.ErrShutdown), true)
	})
}

// faulty is a network whose dialled connections can be made to fail their writes.
type faulty struct {
	transport.Network
	failWrites atomic.Bool
	dials      atomic.Int64
}

type faultyConn struct {
	net.Conn
	network *faulty
}

func (f *faulty) Dial(ctx context.Context, to transport.URI, from []netip.Addr) (net.Conn, error) {
	f.dials.Add(1)
	conn, err := f.Network.Dial(ctx, to, from)
	if err != nil {
		return nil, err
	}
	return faultyConn{conn, f}, nil
}

func (c faultyConn) Write(b []byte) (int, error) {
	if c.network.failWrites.Swap(false) {
		return 0, errors.New("broken pipe")
	}
	return c.Conn.Write(b)
}

func TestRedialledHoweverTheLinkDies(t *testing.T) {
	answerCER := func(answer func(*peertest.Peer, *wire.Message) *wire.Message) func(host, *faulty) {
		return func(s host, _ *faulty) {
			p := s.accept()
			p.Send(answer(p, p.Expect(cer)))
		}
	}
	for name, kill := range map[string]func(host, *faulty){
		"close":             func(s host, _ *faulty) { _ = s.open().Conn.Close() },
		"reset":             func(s host, _ *faulty) { s.open(); s.w.Network.Cut(s.name) },
		"watchdog":          func(s host, _ *faulty) { s.open() },
		"broken frame":      func(s host, _ *faulty) { _, _ = s.open().Conn.Write(make([]byte, 20)) },
		"DPR":               func(s host, _ *faulty) { disconnect(s.open(), avp.Rebooting) },
		"no CEA":            func(s host, _ *faulty) { s.accept() },
		"closed before CEA": func(s host, _ *faulty) { _ = s.accept().Conn.Close() },
		"refused CER":       answerCER(func(p *peertest.Peer, m *wire.Message) *wire.Message { return p.Answer(m, wire.UnknownPeer) }),
		"nothing in common": answerCER(func(p *peertest.Peer, m *wire.Message) *wire.Message { return p.CEA(m, 999) }),
		"not a CEA":         answerCER(func(p *peertest.Peer, _ *wire.Message) *wire.Message { return p.CER(4) }),
		"failed write": func(s host, f *faulty) {
			p := s.open()
			f.failWrites.Store(true)
			p.Send(p.Request(wire.Command{Code: dwr}))
		},
	} {
		simulateAs(t, name, func(w *world) {
			s, network := w.host("s.home"), &faulty{Network: w.Network}
			n := w.node("c.away", diamwire.Config{Peers: dialled("s.home"), Network: network})
			for range 20 {
				kill(s, network)
			}
			answerWatchdogs(s.open(), 3)
			w.wantState(n, "s.home", peer.Up)
			rig.Equal(w, "dials", network.dials.Load(), 21)
		})
	}
}

func TestRedialsEveryTcForADay(t *testing.T) {
	simulate(t, func(w *world) {
		network := &faulty{Network: w.Network}
		n := w.node("c.away", diamwire.Config{Peers: dialled("s.home"), Network: network})
		time.Sleep(24 * time.Hour)
		rig.Equal(w, "dials", network.dials.Load(), 1+int64(24*time.Hour/tc))
		w.server("s.home", rig.Succeed)
		rig.Must(w, n.WaitPeer(w.within(tc), "s.home"))
	})
}

func TestDisconnectCauses(t *testing.T) {
	for cause, dials := range map[avp.DisconnectReason]int64{avp.Rebooting: 2, avp.Busy: 1, avp.DoNotWantToTalkToYou: 1} {
		simulateAs(t, fmt.Sprint(cause), func(w *world) {
			s, network := w.host("s.home"), &faulty{Network: w.Network}
			n := w.node("c.away", diamwire.Config{Peers: dialled("s.home"), Network: network})
			p := s.open()
			rig.Equal(w, "DPA", disconnect(p, cause).Result(), wire.Success)
			_ = errors.Join(p.Conn.Close(), s.listener.Close())
			w.server("s.home", rig.Succeed)
			time.Sleep(time.Hour)
			rig.Equal(w, "dials", network.dials.Load(), dials)
			rig.Equal(w, "request", <-w.ask(n), servedBy("s.home"))
			rig.Equal(w, "dials after a request", network.dials.Load(), 2)
		})
	}
}

func TestRequestDuringABusyPeersDisconnectWaitsForTheDial(t *testing.T) {
	simulate(t, func(w *world) {
		s := w.host("s.home")
		n := w.node("c.away", diamwire.Config{Peers: dialled("s.home")})
		disconnect(s.open(), avp.Busy)
		ended := w.ask(n)
		p := s.open()
		p.Send(p.Answer(p.Expect(ccr), wire.Success))
		rig.Equal(w, "request", <-ended, servedBy("s.home"))
	})
}

func TestBusyPeerIsRedialledForEverOnceWanted(t *testing.T) {
	simulate(t, func(w *world) {
		s := w.host("s.home")
		n := w.node("c.away", diamwire.Config{Peers: dialled("s.home")})
		disconnect(s.open(), avp.Busy)
		_ = s.listener.Close()
		time.Sleep(time.Minute)
		rig.Equal(w, "no route", errors.Is((<-w.ask(n)).err, diamwire.ErrNoRoute), true)
		time.Sleep(time.Hour)
		w.server("s.home", rig.Succeed)
		n.Await("s.home")
	})
}

func TestSecondConnectionProbesTheFirst(t *testing.T) {
	for name, peers := range map[string][]diamwire.Peer{"configured": {{Host: "c.away"}}, "admitted": anyone()} {
		for _, alive := range []bool{true, false} {
			simulateAs(t, fmt.Sprint(name, " alive=", alive), func(w *world) {
				n := w.node("s.home", diamwire.Config{Peers: peers})
				first, second, began := w.Join(n.Address(), "c.away", 4), w.Dial(n.Address(), "c.away"), time.Now()
				second.Send(second.CER(4))
				probe := first.Expect(dwr)
				w.elapsed("probed", began, 0, 0)
				if alive {
					first.Send(first.Answer(probe, wire.Success))
					second.ExpectClose()
					w.wantSilence(first)
				} else {
					_ = first.Conn.Close()
					rig.Equal(w, "CEA", second.Expect(cer).Result(), wire.Success)
					answerWatchdogs(second, 3)
				}
				w.wantState(n, "c.away", peer.Up)
			})
		}
	}
}

func bulk() avp.Field { return avp.Class.With(make([]byte, 8<<10)) }

func TestPeerThatStopsReading(t *testing.T) {
	simulate(t, func(w *world) {
		const bound = 1 << 20
		s := w.host("s.home")
		w.server("other.home", rig.Succeed)
		n := w.node("c.away", diamwire.Config{Peers: dialled("s.home", "other.home"), Limits: diamwire.Limits{QueueBytes: bound}})
		p := s.open()
		var ends []<-chan outcome
		for range 200 {
			ends = append(ends, w.ask(n, avp.DestinationHost.With("s.home"), bulk()))
		}
		rig.Equal(w, "the last is shed", errors.Is((<-ends[199]).err, diamwire.ErrOverload), true)
		held := n.Status("s.home")
		rig.Equal(w, "within the bound", held.QueuedBytes <= bound && held.Outstanding > 120, true)
		rig.Equal(w, "another peer", <-w.ask(n, avp.DestinationHost.With("other.home")), servedBy("other.home"))

		p.Send(p.Request(wire.Command{Code: dwr}))
		synctest.Wait()
		ahead := 0
		for m := p.Receive(); m.Code() != dwr; m = p.Receive() {
			ahead += m.Len()
		}
		rig.Equal(w, "at most the window and a batch went before the DWA", ahead <= 140<<10, true)

		began := time.Now()
		rig.Equal(w, "the first is given up", errors.Is((<-ends[0]).err, diamwire.ErrNoRoute), true)
		w.elapsed("closed", began, tw, tw+time.Second)
		n.WantLogged("stopped reading")
	})
}

func TestPeerThatReadsNoAnswersIsNotRead(t *testing.T) {
	simulate(t, func(w *world) {
		n := w.node("s.home", diamwire.Config{Peers: anyone(), Watchdog: 6 * time.Second, Limits: diamwire.Limits{QueueBytes: 1 << 20}})
		p := w.Join(n.Address(), "c.away", 4)
		req, began := p.Request(wire.Command{Code: dwr}).Bytes(), time.Now()
		for sent := 0; ; sent++ {
			if _, err := p.Conn.Write(req); err != nil {
				break
			} else if sent > 20000 {
				w.Fatal("the node reads on without bound")
			}
		}
		w.elapsed("closed", began, 6*time.Second, 7*time.Second)
		time.Sleep(time.Second) // for the paused reader to notice
		n.WantLogged("stopped reading")
	})
}

func TestBothEndsWriteAtOnce(t *testing.T) {
	simulate(t, func(w *world) {
		large := func(n *diamwire.Node) {
			n.HandleInline(rig.Gy(), func(_ context.Context, _, ans *wire.Message) error {
				for range 4 { // so that the answers alone are over the bound
					ans.Add(bulk())
				}
				return nil
			})
		}
		limits := diamwire.Limits{QueueBytes: 1 << 20}
		a := w.node("a.home", diamwire.Config{Peers: anyone(), Limits: limits}, large)
		b := w.node("b.home", diamwire.Config{Peers: dialled("a.home"), Limits: limits}, large)
		b.Await("a.home")
		w.Network.Stall("a.home")
		var group sync.WaitGroup
		for range 120 {
			fromA, fromB := w.ask(a, bulk()), w.ask(b, bulk())
			group.Go(func() {
				rig.Equal(w, "answers", [2]outcome{<-fromA, <-fromB}, [2]outcome{servedBy("b.home"), servedBy("a.home")})
			})
		}
		synctest.Wait()
		began := time.Now()
		w.Network.Restore("a.home")
		group.Wait()
		w.elapsed("finished", began, 0, time.Second)
	})
}
