package session_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict/cc"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/session"
	"github.com/diamwire/diamwire/wire"
)

// A client and a server as the manual has them, which are no peers of each other.
func TestEachEndSeesTheOthersRestartThroughARelay(t *testing.T) {
	rig.InLab(t, func(l rig.Lab) {
		const relay = "dra.core.example"
		l.Start(relay, diamwire.Config{Peers: anyone(), Routes: []route.Route{rig.RelayTo(home, ocs)}})
		behind := diamwire.Config{Peers: []diamwire.Peer{{Host: relay, Connect: rig.Address(relay)}}}
		var table *session.Table[int]
		startServer := func() *rig.Node {
			n := l.Start(ocs, behind, func(n *diamwire.Node) {
				own := session.NewTable(n, session.Config[int]{})
				table = own
				l.Cleanup(own.Close)
				n.Handle(cc.CreditControl, func(_ context.Context, req, ans *wire.Message) error {
					ans.Add(avp.OriginStateID.With(n.OriginStateID()))
					if kind, _ := cc.CCRequestType.Get(req.AVPs()); kind == cc.InitialRequest {
						_, err := own.Accept(req, 0)
						return err
					}
					_, err := own.Find(req)
					return err
				})
			})
			time.Sleep(2 * time.Minute) // for the relay to trust a link that has come back
			return n
		}
		told := make(chan string, 10)
		var client *session.CreditClient[string]
		startClient := func() *rig.Node {
			n := l.Start(pgw, behind, func(n *diamwire.Node) {
				client, _ = session.NewCreditClient(n, session.CreditConfig[string]{Realm: home, ServiceContext: "c",
					Notify: func(c *session.Credit[string], o session.Outcome) { told <- fmt.Sprint(c.Value, " ", o.Service) }})
			})
			time.Sleep(2 * time.Minute)
			return n
		}
		start := func(name string) *session.Credit[string] {
			credit, err := client.Start(name)
			rig.Must(l, err)
			rig.Equal(l, "the outcome", <-told, name+" granted")
			return credit
		}
		stop := func(n *rig.Node) {
			rig.Must(l, n.Shutdown(l.Context()))
			time.Sleep(2 * time.Second)
		}

		server, gateway := startServer(), startClient()
		start("orphan")
		stop(gateway)
		startClient()
		busy := start("busy")
		start("quiet")
		time.Sleep(time.Second)
		rig.Equal(l, "the server's sessions", table.Len(), 2)

		stop(server)
		startServer()
		busy.Update()
		time.Sleep(time.Second)
		rig.Equal(l, "the client's sessions", client.Len(), 0)
		rig.Equal(l, "outcomes", len(told), 2)
	})
}
