package limits

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

func TestGroupDepth(t *testing.T) {
	nest := func(m *wire.Message, depth int) {
		for range depth {
			m.Begin(avp.FailedAVP)
		}
		for range depth {
			m.End()
		}
	}
	for configured, limit := range map[int]int{0: 32, 40: 40} {
		t.Run(fmt.Sprint(limit), func(t *testing.T) {
			bothSides(t, func(l lab, over int) {
				n := l.start(diamwire.Config{Limits: diamwire.Limits{GroupDepth: configured}}, func(n *diamwire.Node) {
					n.HandleInline(rig.Gy(), func(_ context.Context, _, ans *wire.Message) error {
						nest(ans, limit+over)
						return nil
					})
				})
				p := l.join(peerHost)
				rig.Equal(l, "the handler's result", p.Exchange(p.Request(rig.Gy())).Result(), []wire.Result{wire.Success, wire.UnableToComply}[over])

				req := n.NewRequest(rig.Gy(), "")
				req.Add(avp.DestinationRealm.With(realm))
				nest(req, limit+over)
				err := n.Send(l.Context(), req, func(ans *wire.Message, _ error) { ans.Release() })
				if (err != nil) != (over == 1) || err != nil && !strings.Contains(err.Error(), fmt.Sprint(limit)) {
					l.Errorf("sending %d levels: %v", limit+over, err)
				}
			})
		})
	}
}

func TestRedirects(t *testing.T) {
	const limit = 4
	host := func(i int) string { return fmt.Sprintf("p%d.%s", i, realm) }
	bothSides(t, func(l lab, over int) {
		l.start(diamwire.Config{Routes: []route.Route{{Realm: "far.example", Action: route.Relay, Peers: []string{host(0)}}}})
		client := l.join(peerHost)
		var chain []*peertest.Peer
		for i := range limit + 2 {
			chain = append(chain, l.join(host(i)))
		}
		client.Send(client.Request(rig.Gy(), avp.DestinationRealm.With("far.example")))
		for i, p := range chain[:limit+1] {
			if req := p.Expect(rig.Gy().Code); i < limit+over {
				p.Send(p.Answer(req, wire.RedirectIndication, avp.RedirectHost.With("aaa://"+host(i+1))))
			} else {
				p.Send(p.Answer(req, wire.Success))
			}
		}
		ans := client.Expect(rig.Gy().Code)
		rig.Equal(l, "the result", ans.Result(), []wire.Result{wire.Success, wire.RedirectIndication}[over])
		rig.Equal(l, "its origin", string(ans.OriginHost()), host(limit))
	})
}
