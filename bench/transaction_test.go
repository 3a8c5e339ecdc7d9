package bench

import (
	"context"
	"testing"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/internal/test/fixture"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// BenchmarkTransaction builds the CCR, sends it over loopback TCP, reads all of
// it in the server and answers. The figures cover every node, in one process.
func BenchmarkTransaction(b *testing.B) {
	for _, path := range []struct {
		name     string
		register func(*diamwire.Node, wire.Command, diamwire.Handler)
		relayed  bool
	}{
		{"inline", (*diamwire.Node).HandleInline, false},
		{"blocking", (*diamwire.Node).Handle, false},
		{"relayed", (*diamwire.Node).HandleInline, true},
	} {
		b.Run(path.name, func(b *testing.B) {
			client, server := startNodes(b, path.relayed)
			path.register(server.Node, rig.Gy(), func(_ context.Context, req, _ *wire.Message) error {
				_, err := fixture.ReadAll(req)
				return err
			})
			b.Run("Do", func(b *testing.B) { oneAtATime(b, client) })
			b.Run("Send256", func(b *testing.B) { inFlight(b, client, 256) })
		})
	}
}

func startNodes(b *testing.B, relayed bool) (client, server *rig.Node) {
	listen, gy, anyone := []string{"aaa://127.0.0.1:0"}, []wire.Application{rig.Gy().Application}, diamwire.Peer{Host: "*"}
	server = rig.Start(b, diamwire.Config{
		Host: "ocs.r3.example", Realm: "r3.example", Listen: listen, Applications: gy, Peers: []diamwire.Peer{anyone},
	})
	next := diamwire.Peer{Host: "ocs.r3.example", Connect: server.Address()}
	if relayed {
		relay := rig.Start(b, diamwire.Config{
			Host: "dra.r1.example", Realm: "r1.example", Listen: listen, Peers: []diamwire.Peer{anyone, next},
			Routes: []route.Route{{Realm: "r3.example", Action: route.Relay, Peers: []string{next.Host}}},
		})
		relay.Await(next.Host)
		next = diamwire.Peer{Host: "dra.r1.example", Connect: relay.Address()}
	}
	client = rig.Start(b, diamwire.Config{Host: "cli.r0.example", Realm: "r0.example", Applications: gy, Peers: []diamwire.Peer{next}})
	client.Await(next.Host)
	return client, server
}

func failure(ans *wire.Message, err error) error {
	if err == nil && ans.Result() != wire.Success {
		err = ans.Result()
	}
	ans.Release()
	return err
}

func oneAtATime(b *testing.B, client *rig.Node) {
	b.ReportAllocs()
	for b.Loop() {
		if err := failure(client.Do(context.Background(), fixture.BuildCCR())); err != nil {
			b.Fatal(err)
		}
	}
}

// inFlight uses b.N, so that the wait for the last answers is timed too.
func inFlight(b *testing.B, client *rig.Node, window int) {
	ended := make(chan error, window)
	done := func(ans *wire.Message, err error) { ended <- failure(ans, err) }
	b.ReportAllocs()
	b.ResetTimer()
	for i := range b.N + window {
		if i >= window {
			if err := <-ended; err != nil {
				b.Fatal(err)
			}
		}
		if i < b.N {
			if err := client.Send(context.Background(), fixture.BuildCCR(), done); err != nil {
				b.Fatal(err)
			}
		}
	}
}
