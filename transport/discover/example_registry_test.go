package discover_test

import (
	"context"
	"fmt"
	"log"
	"log/slog"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

// registry knows the targets of each realm, whose name it is given in lower case.
type registry map[string][]transport.Target

func (r registry) Resolve(_ context.Context, realm string, _ uint32) ([]transport.Target, error) {
	return r[realm], nil
}

// A product can plug in a registry of its own in place of DNS.
func Example_registry() {
	ctx, network := context.Background(), new(peertest.Network)
	creditControl := wire.Command{Application: wire.Application{ID: 4}, Code: 272}
	start := func(config diamwire.Config) *diamwire.Node {
		config.Network, config.Logger = network, slog.New(slog.DiscardHandler)
		node, err := diamwire.New(config)
		if err == nil {
			err = node.Start()
		}
		if err != nil {
			log.Fatal(err)
		}
		return node
	}
	server := start(diamwire.Config{
		Host: "ocs.example.net", Realm: "example.net", Listen: []string{"aaa://192.0.2.1"},
		Peers:  []diamwire.Peer{{Host: "pgw.example.org"}},
		Routes: []route.Route{{Realm: "example.net", Action: route.Answer}},
	})
	client := start(diamwire.Config{
		Host: "pgw.example.org", Realm: "example.org", Applications: []wire.Application{creditControl.Application},
		Discovery: diamwire.Discovery{
			Realms: []string{"example.net"},
			Resolver: registry{"example.net": {
				{Host: "ocs.example.net", URI: transport.URI{Hosts: []string{"192.0.2.1"}, Port: 3868}, TTL: time.Minute},
			}},
		},
	})

	req := client.NewSession(creditControl)
	req.Add(avp.DestinationRealm.With("example.net"))
	ans, err := client.Do(ctx, req)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%d from %s\n", ans.Result(), ans.OriginHost())
	ans.Release()
	_, _ = client.Shutdown(ctx), server.Shutdown(ctx)
	// Output: 2001 from ocs.example.net
}
