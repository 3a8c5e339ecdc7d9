package peertest_test

import (
	"context"
	"fmt"
	"log"
	"log/slog"
	"testing"
	"testing/synctest"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/wire"
)

func start(network *peertest.Network, config diamwire.Config) *diamwire.Node {
	config.Realm, config.Applications = "example", []wire.Application{{ID: 4}}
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

func stop(node *diamwire.Node) {
	if err := node.Shutdown(context.Background()); err != nil {
		log.Fatal(err)
	}
}

// Two nodes meet in memory, lose their link, and mend it.
func ExampleNetwork() {
	var network peertest.Network
	server := start(&network, diamwire.Config{
		Host: "ocs.example", Listen: []string{"aaa://ocs.example"}, Peers: []diamwire.Peer{{Host: "pgw.example"}},
	})
	defer stop(server)

	states := make(chan peer.State, 16)
	client := start(&network, diamwire.Config{
		Host: "pgw.example", Peers: []diamwire.Peer{{Host: "ocs.example", Connect: "aaa://ocs.example"}},
		OnPeer: func(e diamwire.PeerEvent) { states <- e.State },
	})
	defer stop(client)

	fmt.Println(<-states, <-states)
	network.Cut("ocs.example")
	fmt.Println(<-states, <-states, <-states, <-states)
	// Output:
	// connecting up
	// down connecting reopening up
}

// A scripted peer falls silent. On the synctest clock the watchdog's minute and
// a half passes at once.
func ExamplePeer() {
	var t *testing.T // the test's own
	synctest.Test(t, func(t *testing.T) {
		var network peertest.Network
		node := start(&network, diamwire.Config{
			Host: "ocs.example", Listen: []string{"aaa://ocs.example"}, Peers: []diamwire.Peer{{Host: "pgw.example"}},
		})
		defer stop(node)

		pgw := peertest.Dial(t, &network, "aaa://ocs.example", "pgw.example", "example")
		if result := pgw.Exchange(pgw.CER(4)).Result(); result != wire.Success {
			t.Fatal(result)
		}
		pgw.Expect(wire.CodeDeviceWatchdog)
		pgw.ExpectClose()
	})
}
