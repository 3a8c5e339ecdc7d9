package diamwire_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"log/slog"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// A server asks for no more traffic. Its client hears that in the next answer.
func ExampleNode_SetReduction() {
	ctx := context.Background()
	creditControl := wire.Command{Application: wire.Application{ID: 4}, Code: 272}
	start := func(config diamwire.Config) *diamwire.Node {
		config.Realm, config.Logger = "example.net", slog.New(slog.DiscardHandler)
		config.Applications = []wire.Application{creditControl.Application}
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
		Host: "ocs.example.net", Listen: []string{"aaa://127.0.0.1:0"},
		Overload: diamwire.Overload{Report: true},
		Peers:    []diamwire.Peer{{Host: "pgw.example.net", Overload: route.OverloadPolicy{Receives: true}}},
	})
	server.Handle(creditControl, func(context.Context, *wire.Message, *wire.Message) error { return nil })
	server.SetReduction(100)

	client := start(diamwire.Config{
		Host:     "pgw.example.net",
		Overload: diamwire.Overload{React: true},
		Peers: []diamwire.Peer{{
			Host: "ocs.example.net", Connect: server.Addresses()[0],
			Overload: route.OverloadPolicy{Trust: route.TrustAdjacent},
		}},
	})
	if err := client.WaitPeer(ctx, "ocs.example.net"); err != nil {
		log.Fatal(err)
	}
	for range 2 {
		req := client.NewSession(creditControl)
		req.Add(avp.DestinationRealm.With("example.net"))
		ans, err := client.Do(ctx, req)
		fmt.Println("throttled:", errors.Is(err, diamwire.ErrOverload))
		ans.Release()
	}

	if err := errors.Join(client.Shutdown(ctx), server.Shutdown(ctx)); err != nil {
		log.Fatal(err)
	}
	// Output:
	// throttled: false
	// throttled: true
}
