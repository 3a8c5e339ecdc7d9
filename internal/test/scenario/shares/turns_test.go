package shares

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

func servedHere() []route.Route { return []route.Route{{Realm: home, Action: route.Local}} }

// besideNoise has one client send ten times what can be served, and another a little.
func (l lab) besideNoise(within time.Duration) {
	l.Helper()
	noisy, quiet := l.client("noisy"), l.client("quiet")
	go noisy.pace(40, 1000)
	quiet.pace(40, 1)
	l.wantServed(quiet, within)
	if noisy.got(wire.TooBusy) == 0 {
		l.Error("the noisy client was never refused, so room did not run out")
	}
	l.drain(noisy, quiet)
}

func TestQuietClientBesideANoisyOne(t *testing.T) {
	t.Run("in a link's queue", func(t *testing.T) {
		inLab(t, func(l lab) {
			l.agent(diamwire.Config{Limits: diamwire.Limits{QueueRequests: 5000}})
			l.server(takes(time.Millisecond))
			l.besideNoise(2 * time.Second)
		})
	})
	t.Run("in the handlers' backlog", func(t *testing.T) {
		inLab(t, func(l lab) {
			l.agent(diamwire.Config{Routes: servedHere(), Limits: diamwire.Limits{Workers: 1, Backlog: 5000}}, func(n *diamwire.Node) {
				n.Handle(rig.Gy(), func(context.Context, *wire.Message, *wire.Message) error {
					time.Sleep(time.Millisecond)
					return nil
				})
			})
			l.besideNoise(5 * time.Millisecond)
		})
	})
	t.Run("among later answers", func(t *testing.T) {
		inLab(t, func(l lab) {
			l.agent(diamwire.Config{Routes: servedHere(), Limits: diamwire.Limits{Backlog: 1000}}, answerAfter(time.Second))
			l.besideNoise(time.Second + time.Millisecond)
		})
	})
}

func answerAfter(wait time.Duration) func(*diamwire.Node) {
	return func(n *diamwire.Node) {
		n.HandleLater(rig.Gy(), func(_ context.Context, _, _ *wire.Message, reply diamwire.Reply) {
			time.AfterFunc(wait, func() { reply.Send(nil) })
		})
	}
}

func TestTheNodeItselfIsOneSender(t *testing.T) {
	inLab(t, func(l lab) {
		n := l.agent(diamwire.Config{Limits: diamwire.Limits{QueueRequests: 5000}})
		server, quiet := l.server(takes(time.Millisecond)), l.client("quiet")
		var refused int
		for range 8000 {
			req := n.NewSession(rig.Gy())
			req.Add(rig.ToRealm(home))
			if errors.Is(n.Send(l.Context(), req, func(ans *wire.Message, _ error) { ans.Release() }), diamwire.ErrOverload) {
				refused++
			}
		}
		quiet.pace(10, 1)
		l.wantServed(quiet, 2*time.Second)
		rig.Equal(l, "its own were refused", refused > 0, true)
		l.drain(server)
	})
}

func TestAnswersAreNotHeldUpByAnothersRequests(t *testing.T) {
	inLab(t, func(l lab) {
		const gateway = "gateway.access.example"
		l.agent(diamwire.Config{})
		server := l.server(takes(time.Millisecond))
		l.join(gateway).read(0, takes(0))
		l.client("noisy").ask(8000, small)
		server.ask(1, small, rig.ToHost(gateway))
		l.wantServed(server, 2*time.Second)
		l.drain(server)
	})
}

// Requests that a server sits on cannot be pushed out.
func TestRoomIsFoundBesideUnansweredRequests(t *testing.T) {
	inLab(t, func(l lab) {
		n := l.agent(diamwire.Config{Limits: diamwire.Limits{QueueBytes: 1 << 20}})
		l.server(func(req *wire.Message) int {
			if req.Len() > 1000 {
				return 0
			}
			return small
		})
		hog := l.client("hog")
		for _, e := range []*end{hog, l.client("second"), l.client("third")} {
			for range 40 {
				e.ask(1, 32<<10)
				synctest.Wait()
			}
		}
		if held := n.Status(ocs).QueuedBytes; held <= 1<<20 || held > 2<<20 {
			l.Errorf("the link holds %d bytes", held)
		}
		quiet := l.client("quiet")
		quiet.pace(10, 1)
		l.wantServed(quiet, time.Millisecond)
		hog.pace(1, 1)
		rig.Equal(l, "the hog's ordinary requests that were served", hog.got(wire.Success), 0)
		hog.pace(10, 1, avp.DRMP.With(0))
		rig.Equal(l, "its urgent ones", hog.got(wire.Success), 10)
	})
}

func TestUrgentRequestFindsRoomAmongLaterAnswers(t *testing.T) {
	inLab(t, func(l lab) {
		l.agent(diamwire.Config{Routes: servedHere(), Limits: diamwire.Limits{Backlog: 10}}, answerAfter(time.Second))
		client := l.client("client")
		client.ask(11, small)
		client.ask(1, small, avp.DRMP.With(0))
		time.Sleep(2 * time.Second)
		rig.Equal(l, "served and refused", [2]int{client.got(wire.Success), client.got(wire.TooBusy)}, [2]int{11, 1})
	})
}

// slowDials take a second.
type slowDials struct{ transport.Network }

func (s slowDials) Dial(ctx context.Context, to transport.URI, from []netip.Addr) (net.Conn, error) {
	time.Sleep(time.Second)
	return s.Network.Dial(ctx, to, from)
}

func TestRoomWhileADialIsAwaited(t *testing.T) {
	inLab(t, func(l lab) {
		l.Start(ocs, diamwire.Config{Peers: []diamwire.Peer{{Host: agentHost}}}, func(n *diamwire.Node) { n.HandleInline(rig.Gy(), rig.Succeed) })
		n := l.agent(diamwire.Config{Network: slowDials{l.Network}, Limits: diamwire.Limits{Waiting: 10}})
		noisy, quiet, urgent := l.client("noisy"), l.client("quiet"), l.client("urgent")
		rig.Must(l, n.SetPeer(l.Context(), diamwire.Peer{Host: ocs, Connect: rig.Address(ocs)}))
		noisy.pace(1, 50)
		quiet.pace(1, 2)
		urgent.pace(1, 6, avp.DRMP.With(0))
		l.wantServed(quiet, 2*time.Second)
		l.wantServed(urgent, 2*time.Second)
		rig.Equal(l, "the noisy one's that were served and refused", [2]int{noisy.got(wire.Success), noisy.got(wire.TooBusy)}, [2]int{2, 48})
	})
}

func TestDepartedClientsRequestsAreDropped(t *testing.T) {
	for _, routes := range [][]route.Route{nil, servedHere()} {
		t.Run(fmt.Sprint("served here: ", routes != nil), func(t *testing.T) {
			inLab(t, func(l lab) {
				var served atomic.Int64
				serve := func(*wire.Message) int {
					served.Add(1)
					return takes(time.Millisecond)(nil)
				}
				n := l.agent(diamwire.Config{Routes: routes, Limits: diamwire.Limits{Workers: 1}}, func(n *diamwire.Node) {
					n.Handle(rig.Gy(), func(_ context.Context, req, _ *wire.Message) error {
						serve(req)
						return nil
					})
				})
				l.server(serve)
				gone := l.client("gone")
				gone.pace(1, 8000)
				l.drain(gone)
				if served.Load() > 1500 {
					l.Errorf("%d of its 8000 requests were served", served.Load())
				}
				n.WantIdle()
			})
		})
	}
}
