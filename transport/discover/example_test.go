package discover_test

import (
	"context"
	"fmt"
	"log"
	"net/netip"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/transport/discover"
	"github.com/diamwire/diamwire/wire"
)

// A client that needs no peers: a request's Destination-Realm leads to its server.
func Example() {
	node, err := diamwire.New(diamwire.Config{
		Host: "pgw.example.org", Realm: "example.org",
		Applications: []wire.Application{{ID: 4}},
		Discovery: diamwire.Discovery{
			Resolver: &discover.Resolver{NameServers: []netip.AddrPort{netip.MustParseAddrPort("127.0.0.1:5353")}},
			Realms:   []string{"*.example.net"},
		},
	})
	if err != nil {
		log.Fatal(err)
	}
	if err := node.Start(); err != nil {
		log.Fatal(err)
	}
	fmt.Println("lookups before the first request:", node.Stats().Lookups)
	if err := node.Shutdown(context.Background()); err != nil {
		log.Fatal(err)
	}
	// Output: lookups before the first request: 0
}

// A resolver can be asked directly, to see what a node would dial.
func ExampleResolver_Resolve() {
	resolver := &discover.Resolver{
		NameServers: []netip.AddrPort{netip.MustParseAddrPort("127.0.0.1:5353")},
		Transports:  []discover.Transport{discover.SCTP, discover.TCP},
	}
	targets, err := resolver.Resolve(context.Background(), "north.example.net", 4)
	if err != nil {
		log.Fatal(err)
	}
	for _, target := range targets {
		fmt.Println(target.Rank, target.Weight, target.Host, target.URI, target.TTL)
	}
}
