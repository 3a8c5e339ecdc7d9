//go:build !race

// These tests fill the large limits, which is too slow with the race detector.

package limits

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

// A filling is a number of requests that just reaches a limit.
type filling struct{ count, size int }

func forEachFilling(t *testing.T, requests int, test func(lab, filling)) {
	for name, f := range map[string]filling{"requests": {requests, 128}, "bytes": {32, 1 << 20}} {
		t.Run(name, func(t *testing.T) { inLab(t, func(l lab) { test(l, f) }) })
	}
}

func TestQueue(t *testing.T) {
	forEachFilling(t, 65536, func(l lab, f filling) {
		n, p := l.start(diamwire.Config{}), l.join(peerHost)
		rig.Equal(l, "refused within the limit", l.offer(n, f.count, f.size, realm), 0)
		rig.Equal(l, "refused past it", l.offer(n, 1, 128, realm), 1)
		p.Send(p.Answer(p.Expect(rig.Gy().Code), wire.Success))
		synctest.Wait()
		rig.Equal(l, "refused of two, after one answer", l.offer(n, 2, f.size, realm), 1)
	})
}

type silentResolver struct{}

func (silentResolver) Resolve(ctx context.Context, _ string, _ uint32) ([]transport.Target, error) {
	<-ctx.Done()
	return nil, ctx.Err()
}

func TestWaiting(t *testing.T) {
	forEachFilling(t, 4096, func(l lab, f filling) {
		const far = "far.example"
		n := l.start(diamwire.Config{Discovery: diamwire.Discovery{Resolver: silentResolver{}, Realms: []string{far}}})
		rig.Equal(l, "refused within the limit", l.offer(n, f.count, f.size, far), 0)
		rig.Equal(l, "refused past it", l.offer(n, 1, 128, far), 1)
	})
}

// repeat sends one request many times, and waits until the node has read them.
func repeat(p *peertest.Peer, count, size int) {
	req := rig.PadTo(p.Request(rig.Gy()), size)
	for range count {
		p.Send(req)
	}
	synctest.Wait()
}

func (l lab) wantBacklog(n *rig.Node, p *peertest.Peer, f filling) {
	l.Helper()
	repeat(p, f.count, f.size)
	rig.Equal(l, "the backlog", n.Stats().Backlog, f.count)
	extra := p.Request(rig.Gy())
	ans := p.Exchange(extra)
	rig.Equal(l, "the first to be answered", ans.HopByHop(), extra.HopByHop())
	rig.Equal(l, "its result", ans.Result(), wire.TooBusy)
}

// roomy has memory for a full backlog, which the default budget does not.
func roomy() diamwire.Config { return diamwire.Config{Limits: diamwire.Limits{Memory: 1 << 30}} }

func TestWorkersAndTheirBacklog(t *testing.T) {
	forEachFilling(t, 65536, func(l lab, f filling) {
		var running atomic.Int64
		n := l.start(roomy(), func(n *diamwire.Node) {
			n.Handle(rig.Gy(), func(context.Context, *wire.Message, *wire.Message) error {
				running.Add(1)
				<-l.Context().Done()
				return nil
			})
		})
		p := l.join(peerHost)
		repeat(p, 256, 128)
		rig.Equal(l, "handlers running", running.Load(), 256)
		l.wantBacklog(n, p, f)
		rig.Equal(l, "handlers running with more to do", running.Load(), 256)
	})
}

func TestBacklogOfLaterAnswers(t *testing.T) {
	forEachFilling(t, 65536, func(l lab, f filling) {
		replies := make(chan diamwire.Reply, f.count+1)
		n := l.start(roomy(), func(n *diamwire.Node) {
			n.HandleLater(rig.Gy(), func(_ context.Context, _, _ *wire.Message, reply diamwire.Reply) { replies <- reply })
		})
		p := l.join(peerHost)
		defer func() {
			for _ = p.Conn.Close(); len(replies) > 0; {
				(<-replies).Send(nil)
			}
		}()
		l.wantBacklog(n, p, f)
	})
}

// The duplicate cache stands for the others, which are the same type with the same bounds.
func TestCache(t *testing.T) {
	// An entry costs a little beside its answer, so 64 MiB holds 64 answers of just under 1 MiB.
	for name, f := range map[string]filling{"entries": {65536, 128}, "bytes": {64, 1<<20 - 512}} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(l lab) {
				var runs atomic.Int64
				l.start(diamwire.Config{DuplicateWindow: time.Hour}, func(n *diamwire.Node) {
					n.HandleInline(rig.Gy(), func(_ context.Context, _, ans *wire.Message) error {
						runs.Add(1)
						rig.PadTo(ans, f.size)
						return nil
					})
				})
				p := l.join(peerHost)
				go func() {
					for discarded := make([]byte, 64<<10); ; {
						if _, err := p.Conn.Read(discarded); err != nil {
							return
						}
					}
				}()
				req := p.Request(rig.Gy())
				handled := func(first, last int) int {
					for id := first; id <= last; id++ {
						req.SetEndToEnd(uint32(id))
						if p.Send(req); id == last || f.size > 128 { // large answers left unread would pause the reader
							synctest.Wait()
						}
					}
					return int(runs.Swap(0))
				}
				rig.Equal(l, "new requests handled", handled(1, f.count), f.count)
				rig.Equal(l, "the oldest handled again, within the limit", handled(1, 1), 0)
				rig.Equal(l, "one more handled", handled(f.count+1, f.count+1), 1)
				rig.Equal(l, "the second oldest handled again", handled(2, 2), 0)
				rig.Equal(l, "the oldest handled again, past the limit", handled(1, 1), 1)
			})
		})
	}
}

func TestDynamicPeers(t *testing.T) {
	inLab(t, func(l lab) {
		const limit = 4096
		n := l.start(diamwire.Config{Peers: []diamwire.Peer{{Host: peerHost}}})
		for i := range limit {
			p := l.dial(fmt.Sprintf("p%d.%s", i, realm))
			rig.Equal(l, "a CEA within the limit", p.Exchange(p.CER(4)).Result(), wire.Success)
		}
		p := l.dial("late." + realm)
		rig.Equal(l, "the CEA past it", p.Exchange(p.CER(4)).Result(), wire.TooBusy)
		n.WantLogged("Limits.DynamicPeers")
		l.join(peerHost) // a configured peer does not count
	})
}
