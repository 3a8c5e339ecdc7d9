package diamwire_test

import (
	"context"
	"fmt"
	"log"
	"log/slog"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict/cc"
	"github.com/diamwire/diamwire/wire"
)

// A server and a client in one program.
func Example() {
	ctx, quiet := context.Background(), slog.New(slog.DiscardHandler)
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}

	server, err := diamwire.New(diamwire.Config{
		Host: "ocs.example.net", Realm: "example.net", Logger: quiet,
		Listen: []string{"aaa://127.0.0.1:0"},
		Peers:  []diamwire.Peer{{Host: "pgw.example.net"}},
	})
	check(err)
	server.Handle(cc.CreditControl, func(_ context.Context, req, ans *wire.Message) error {
		user, err := avp.UserName.Get(req.AVPs())
		if err != nil {
			return err // becomes 5005, with Failed-AVP
		}
		ans.Add(avp.UserName.WithBytes(user))
		return nil // becomes 2001
	})
	check(server.Start())

	client, err := diamwire.New(diamwire.Config{
		Host: "pgw.example.net", Realm: "example.net", Logger: quiet,
		Applications: []wire.Application{cc.Application},
		Peers:        []diamwire.Peer{{Host: "ocs.example.net", Connect: server.Addresses()[0]}},
	})
	check(err)
	check(client.Start())
	check(client.WaitPeer(ctx, "ocs.example.net"))

	req := client.NewSession(cc.CreditControl)
	req.Add(avp.DestinationRealm.With("example.net"))
	req.Add(avp.UserName.With("001010123456789"))
	ans, err := client.Do(ctx, req)
	check(err)
	fmt.Printf("%d from %s\n", ans.Result(), ans.OriginHost())
	ans.Release()

	check(client.Shutdown(ctx))
	check(server.Shutdown(ctx))
	// Output: 2001 from ocs.example.net
}
