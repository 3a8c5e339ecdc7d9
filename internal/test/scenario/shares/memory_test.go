package shares

import (
	"context"
	"fmt"
	"runtime"
	"runtime/debug"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/wire"
)

const memory = 8 << 20

func heap() int {
	runtime.GC()
	runtime.GC() // the second empties the pools
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

// wantFreed fails unless, with every peer gone, nothing is counted any more.
func (l lab) wantFreed(n *rig.Node, ends ...*end) {
	l.Helper()
	l.drain(ends...)
	rig.Equal(l, "the memory that is counted at the end", n.Stats().Memory, 0)
}

func TestDeafClientsStayWithinTheBudget(t *testing.T) {
	inLab(t, func(l lab) {
		n := l.agent(diamwire.Config{Limits: diamwire.Limits{Memory: memory}})
		ends := []*end{l.server(func(req *wire.Message) int { return req.Len() * 16 }), l.client("quiet")}
		for i := range 16 {
			deaf := l.join(fmt.Sprintf("deaf%d.access.example", i))
			ends = append(ends, deaf)
			go deaf.ask(1000, small)
		}
		for range 20 {
			ends[1].pace(1, 1)
			if held := n.Stats().Memory; held > memory {
				l.Fatalf("%d bytes are held", held)
			}
		}
		l.wantServed(ends[1], time.Millisecond)
		n.WantLogged("Limits.Memory")
		if evicted := n.Stats().Evicted; evicted == 0 || ends[0].closed.Load() {
			l.Errorf("%d links were closed; the server's: %t", evicted, ends[0].closed.Load())
		}
		l.wantFreed(n, ends...)
	})
}

func TestBudgetCountsWhatTheHeapHolds(t *testing.T) {
	for name, c := range map[string]struct {
		each, size int
		setup      []func(*diamwire.Node)
	}{
		"relayed in bulk":   {each: 500, size: small},
		"relayed singly":    {each: 1, size: 600},
		"relayed and large": {each: 1, size: 130 << 10},
		"answered later":    {each: 500, size: small, setup: []func(*diamwire.Node){answerAfter(time.Second)}},
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(l lab) {
				config := diamwire.Config{Limits: diamwire.Limits{Memory: memory}}
				if c.setup != nil {
					config.Routes = servedHere()
				}
				n := l.agent(config, c.setup...)
				server, hog, quiet := l.server(ignores), l.client("hog"), l.client("quiet")
				before := heap()
				for hog.got(wire.TooBusy) == 0 {
					hog.ask(c.each, c.size)
					synctest.Wait()
				}
				hog.asked = make(map[uint32]time.Time)
				if grown, counted := heap()-before, n.Stats().Memory; counted > memory || counted < memory/2 || grown > counted*5/4+1<<20 {
					l.Errorf("%d bytes are counted, and the heap has grown by %d", counted, grown)
				}
				quiet.pace(1, 10)
				refused := hog.got(wire.TooBusy)
				hog.pace(1, 10, avp.DRMP.With(0))
				rig.Equal(l, "quiet and urgent requests refused", quiet.got(wire.TooBusy)+hog.got(wire.TooBusy)-refused, 0)
				l.wantFreed(n, server, hog, quiet)
			})
		})
	}
}

func TestDefaultBudgetFollowsTheMemoryLimit(t *testing.T) {
	inLab(t, func(l lab) {
		limit := debug.SetMemoryLimit(3 * memory)
		n := l.agent(diamwire.Config{})
		debug.SetMemoryLimit(limit)
		l.server(ignores)
		hog := l.client("hog")
		hog.pace(1, 30_000)
		if held := n.Stats().Memory; held > memory || hog.got(wire.TooBusy) == 0 {
			l.Errorf("%d bytes are held, and %d requests were refused", held, hog.got(wire.TooBusy))
		}
	})
}

func TestHalfSentMessagesCannotTakeTheBudget(t *testing.T) {
	inLab(t, func(l lab) {
		n := l.agent(diamwire.Config{Limits: diamwire.Limits{Memory: memory}})
		ends := []*end{l.server(func(*wire.Message) int { return 100 << 10 }), l.client("honest")}
		for i := range 12 {
			e := l.client(fmt.Sprint("half", i))
			e.write(rig.PadTo(e.Request(rig.Gy()), 512<<10).Bytes()[:1000])
			ends = append(ends, e)
		}
		ends[1].pace(1, 1)
		l.wantServed(ends[1], time.Millisecond)
		if held := n.Stats().Memory; held > memory/2 {
			l.Errorf("%d bytes are held", held)
		}
		ends[1].ask(1, 512<<10)
		l.wantServed(ends[1], 20*time.Second)
		l.wantFreed(n, ends...)
	})
}

func TestSlowReaderKeepsItsLink(t *testing.T) {
	inLab(t, func(l lab) {
		l.agent(diamwire.Config{Watchdog: 6 * time.Second, Limits: diamwire.Limits{QueueBytes: 64 << 10}})
		l.server(func(*wire.Message) int { return 150 << 10 })
		slow := l.join("slow.access.example").read(1000, nil)
		slow.ask(2, small)
		l.wantServed(slow, 6*time.Minute)
		l.drain(slow)
	})
}

// Each node's requests have timed out, so neither awaits an answer, and each has too many to write.
func TestTwoNodesNeverWaitForEachOther(t *testing.T) {
	inLab(t, func(l lab) {
		const other = "other." + home
		config := diamwire.Config{Limits: diamwire.Limits{QueueBytes: 1 << 20}, Routes: servedHere()}
		late := func(n *diamwire.Node) {
			n.HandleLater(rig.Gy(), func(_ context.Context, _, ans *wire.Message, reply diamwire.Reply) {
				rig.PadTo(ans, 4<<10)
				time.AfterFunc(time.Second, func() { reply.Send(nil) })
			})
		}
		left := l.agent(config, late)
		config.Peers = []diamwire.Peer{{Host: agentHost, Connect: rig.Address(agentHost)}}
		right := l.Start(other, config, late)
		right.Await(agentHost)
		left.Await(other)
		send := func(count int) {
			for _, n := range []*rig.Node{left, right} {
				for range count {
					rig.Must(l, n.Send(l.Context(), n.NewSession(rig.Gy()), func(ans *wire.Message, _ error) { ans.Release() }))
				}
			}
			synctest.Wait()
		}
		send(1000)
		l.Network.Stall(agentHost)
		send(2000) // so that each finds requests when it reads again
		time.Sleep(15 * time.Second)
		l.Network.Restore(agentHost)
		time.Sleep(5 * time.Second)
		left.WantIdle()
		right.WantIdle()
		rig.Equal(l, "the link's state", left.Status(other).State, peer.Up)
	})
}

func TestOversizedAnswerFailsOnlyItsRequest(t *testing.T) {
	for _, limit := range []int{1 << 10, 1 << 20} {
		inLab(t, func(l lab) {
			n := l.agent(diamwire.Config{Limits: diamwire.Limits{MessageSize: limit}})
			server := l.server(func(req *wire.Message) int {
				if req.Has(avp.UserName.ID()) {
					return limit + 4
				}
				return small
			})
			marked, other := l.client("marked"), l.client("other")
			go marked.pace(5, 1, avp.UserName.With("marked"))
			other.pace(6, 20)
			l.wantServed(other, time.Millisecond)
			rig.Equal(l, "requests that got 3002", marked.got(wire.UnableToDeliver), 5)
			rig.Equal(l, "the server's link has closed", server.closed.Load(), false)
			n.WantLogged("answer skipped")
			n.WantIdle()
		})
	}
}
