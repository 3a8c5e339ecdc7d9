package routing

import (
	"testing"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/internal/test/testcert"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

func TestRedirectCannotTakeARequestOutOfTLS(t *testing.T) {
	const client, agent, server = "cli.r0.example", "agent.r2.example", "ocs.r2.example"
	for uri, want := range map[string]wire.Result{"aaa://" + server: wire.RedirectIndication, "aaas://" + server: wire.Success} {
		ca, network := testcert.New(t), new(peertest.Network)
		start := func(host string, config diamwire.Config) *rig.Node {
			config.Host, config.Realm, config.TLS, config.Network = host, "example", ca.Config(host), network
			config.Peers = append(config.Peers, diamwire.Peer{Host: "*"})
			return rig.Start(t, config)
		}
		start(server, diamwire.Config{
			Listen: []string{"aaa://" + server, "aaas://" + server},
			Routes: []route.Route{{Realm: "r2.example", Action: route.Answer}},
		})
		start(agent, diamwire.Config{
			Listen: []string{"aaas://" + agent},
			Routes: []route.Route{{Realm: "r2.example", Action: route.Redirect, Peers: []string{uri}}},
		})
		node := start(client, diamwire.Config{
			Applications: []wire.Application{rig.Gy().Application},
			Peers:        []diamwire.Peer{{Host: agent, Connect: "aaas://" + agent}},
			Routes:       []route.Route{{Realm: "r2.example", Peers: []string{agent}, DialHosts: []string{server}}},
		})
		node.Await(agent)

		req := node.NewSession(rig.Gy())
		req.Add(avp.DestinationRealm.With("r2.example"))
		ans, err := node.Do(t.Context(), req)
		if err != nil {
			t.Fatal(err)
		}
		rig.Equal(t, uri, ans.Result(), want)
		ans.Release()
	}
}
