package shares

import (
	"context"
	"fmt"
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/wire"
)

// answerWith answers on the reader, with so many bytes, after it has called seen.
func answerWith(size int, seen func(*diamwire.Node)) func(*diamwire.Node) {
	return func(n *diamwire.Node) {
		n.HandleInline(rig.Gy(), func(_ context.Context, _, ans *wire.Message) error {
			seen(n)
			rig.PadTo(ans, size)
			return nil
		})
	}
}

func TestCrowdOfDeafClientsIsSlowedInTime(t *testing.T) {
	inLab(t, func(l lab) {
		n := l.agent(diamwire.Config{Limits: diamwire.Limits{Memory: memory}, Routes: servedHere()}, answerWith(small, func(*diamwire.Node) {}))
		ends := []*end{l.client("quiet")}
		for i := range 24 {
			ends = append(ends, l.join(fmt.Sprintf("deaf%d.access.example", i)))
			go ends[i+1].ask(5000, small)
			synctest.Wait()
		}
		ends[0].pace(20, 1)
		l.wantServed(ends[0], time.Millisecond)
		rig.Equal(l, "links closed for memory", n.Stats().Evicted, 0)
		l.wantFreed(n, ends...)
	})
}

func TestLargeRequestsOfACrowdLeaveRoom(t *testing.T) {
	inLab(t, func(l lab) {
		n := l.agent(diamwire.Config{Limits: diamwire.Limits{Memory: memory}})
		ends := []*end{l.server(func(req *wire.Message) int {
			if req.Len() > 2*small {
				return 0
			}
			return small
		}), l.client("quiet")}
		for i := range 20 {
			ends = append(ends, l.client(fmt.Sprint("large", i)))
			ends[i+2].ask(1, 300<<10)
			synctest.Wait()
		}
		ends[1].pace(1, 10)
		l.wantServed(ends[1], time.Millisecond)
		if stats := n.Stats(); stats.Memory > memory/16*15 || stats.Evicted != 0 {
			l.Errorf("%d bytes are held, and %d links were closed", stats.Memory, stats.Evicted)
		}
		l.wantFreed(n, ends...)
	})
}

func TestLargeAnswersToOneReadAreCountedAsTheyAreBuilt(t *testing.T) {
	inLab(t, func(l lab) {
		const size = 500 << 10
		built := make(chan struct{}, 100)
		n := l.agent(diamwire.Config{Limits: diamwire.Limits{Memory: memory}, Routes: servedHere()}, answerWith(size, func(*diamwire.Node) { built <- struct{}{} }))
		deaf := l.join("deaf.access.example")
		deaf.ask(40, 100)
		time.Sleep(100 * time.Millisecond)
		if len(built) == 0 || len(built)*size > memory {
			l.Errorf("%d answers were built", len(built))
		}
		l.wantServed(deaf.read(0, nil), 5*time.Second)
		l.wantFreed(n, deaf)
	})
}

func TestHalfSentSmallMessagesAreCounted(t *testing.T) {
	inLab(t, func(l lab) {
		n := l.agent(diamwire.Config{})
		e := l.client("half")
		e.write(rig.PadTo(e.Request(rig.Gy()), 16<<10).Bytes()[:1000])
		synctest.Wait()
		rig.Equal(l, "the memory that is counted", n.Stats().Memory, 32<<10)
		l.wantFreed(n, e)
	})
}

func TestCachesFollowTheBudgetUnlessTheyAreSized(t *testing.T) {
	const requests, size = 300, 30 << 10
	for cacheBytes, keepsAll := range map[int]bool{0: false, 64 << 20: true} {
		inLab(t, func(l lab) {
			config := diamwire.Config{DuplicateWindow: time.Hour, Limits: diamwire.Limits{Memory: memory, CacheBytes: cacheBytes}, Routes: servedHere()}
			n := l.agent(config, answerWith(size, func(*diamwire.Node) {}))
			e := l.client("client")
			e.pace(requests/10, 10)
			e.ids.Store(0)
			e.pace(1, 1)
			rig.Equal(l, "the first answer is still kept", n.Stats().Duplicates == 1, keepsAll)
			l.drain(e)
		})
	}
}

func TestLargestLimitsStillServe(t *testing.T) {
	onWorker := func(n *diamwire.Node) {
		n.Handle(rig.Gy(), func(context.Context, *wire.Message, *wire.Message) error { return nil })
	}
	for _, setup := range []func(*diamwire.Node){answerAfter(time.Millisecond), onWorker} {
		inLab(t, func(l lab) {
			limits := diamwire.Limits{Backlog: 1 << 24, QueueBytes: 1<<31 - 1, QueueRequests: 1 << 20, Waiting: 1 << 20, Memory: math.MaxInt}
			n := l.agent(diamwire.Config{Limits: limits, Routes: servedHere()}, setup)
			e := l.client("client")
			e.ask(10, small)
			l.wantServed(e, time.Second)
			l.wantFreed(n, e)
		})
	}
}
