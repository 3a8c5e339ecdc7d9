package diamwire_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"sync"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict/cc"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// exampleNetwork runs the examples' nodes in memory.
type exampleNetwork struct {
	network peertest.Network
	nodes   []*diamwire.Node
}

// start starts a node that admits any host, and connects it to earlier ones.
func (e *exampleNetwork) start(config diamwire.Config, dial ...string) *diamwire.Node {
	config.Realm, config.Applications = "example.net", []wire.Application{cc.Application}
	config.Network, config.Logger = &e.network, slog.New(slog.DiscardHandler)
	config.Listen, config.Peers = []string{"aaa://" + config.Host}, []diamwire.Peer{{Host: "*"}}
	for _, host := range dial {
		config.Peers = append(config.Peers, diamwire.Peer{Host: host, Connect: "aaa://" + host})
	}
	node, err := diamwire.New(config)
	if err == nil {
		err = node.Start()
	}
	for _, host := range dial {
		if err == nil {
			err = node.WaitPeer(context.Background(), host)
		}
	}
	if err != nil {
		log.Fatal(err)
	}
	e.nodes = append(e.nodes, node)
	return node
}

// pair starts a server that answers credit control with 2001, and its client.
func (e *exampleNetwork) pair() (server, client *diamwire.Node) {
	server = e.start(diamwire.Config{Host: "ocs.example.net"})
	server.HandleInline(cc.CreditControl, func(context.Context, *wire.Message, *wire.Message) error { return nil })
	return server, e.start(diamwire.Config{Host: "pgw.example.net"}, "ocs.example.net")
}

func (e *exampleNetwork) stop() {
	for _, node := range e.nodes {
		if err := node.Shutdown(context.Background()); err != nil {
			log.Fatal(err)
		}
	}
}

// printCCA sends a CCR for a user, or for none, and prints who answered what.
func printCCA(client *diamwire.Node, user string) {
	req := client.NewSession(cc.CreditControl)
	req.Add(avp.DestinationRealm.With("example.net"))
	if user != "" {
		req.Add(avp.UserName.With(user))
	}
	ans, err := client.Do(context.Background(), req)
	if err != nil {
		log.Fatal(err)
	}
	defer ans.Release()
	fmt.Printf("%d from %s\n", ans.Result(), ans.OriginHost())
}

func ExampleNew() {
	_, err := diamwire.New(diamwire.Config{Host: "ocs.example.net", Realm: "example.net", Watchdog: time.Second})
	if wrong, ok := errors.AsType[*diamwire.ConfigError](err); ok {
		fmt.Println("check", wrong.Field)
	}
	// Output: check Watchdog
}

func ExampleNode_Do() {
	var nodes exampleNetwork
	defer nodes.stop()
	_, client := nodes.pair()

	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	req := client.NewSession(cc.CreditControl)
	req.Add(avp.DestinationRealm.With("example.net"))
	req.Add(cc.CCRequestType.With(cc.InitialRequest))

	ans, err := client.Do(ctx, req) // req is the node's from here on
	if err != nil {
		fmt.Println("no answer:", err)
		return
	}
	defer ans.Release()
	fmt.Println(ans.Result())
	// Output: 2001 DIAMETER_SUCCESS
}

func ExampleNode_Send() {
	var nodes exampleNetwork
	defer nodes.stop()
	_, client := nodes.pair()
	ctx := context.Background()

	var pending sync.WaitGroup
	done := func(ans *wire.Message, err error) { // made once, for all requests
		defer pending.Done()
		if err != nil {
			log.Print(err)
			return
		}
		defer ans.Release()
		fmt.Println(ans.Result())
	}
	for range 3 {
		req := client.NewSession(cc.CreditControl)
		req.Add(avp.DestinationRealm.With("example.net"))
		pending.Add(1)
		if err := client.Send(ctx, req, done); err != nil {
			done(nil, err) // Send does not call it after returning an error
		}
	}
	pending.Wait()
	// Output:
	// 2001 DIAMETER_SUCCESS
	// 2001 DIAMETER_SUCCESS
	// 2001 DIAMETER_SUCCESS
}

func ExampleNode_Handle() {
	var nodes exampleNetwork
	defer nodes.stop()
	server, client := nodes.pair()
	balances := map[string]uint64{"001010123456789": 5000}

	server.Handle(cc.CreditControl, func(_ context.Context, req, ans *wire.Message) error {
		user, err := avp.UserName.Get(req.AVPs())
		if err != nil {
			return err // 5005, with Failed-AVP
		}
		octets, ok := balances[string(user)]
		if !ok {
			return cc.UserUnknown // 5030
		}
		ans.Begin(cc.GrantedServiceUnit)
		ans.Add(cc.CCTotalOctets.With(octets))
		ans.End()
		return nil // 2001
	})

	printCCA(client, "001010123456789")
	printCCA(client, "001010000000000")
	printCCA(client, "")
	// Output:
	// 2001 from ocs.example.net
	// 5030 from ocs.example.net
	// 5005 from ocs.example.net
}

func ExampleNode_HandleInline() {
	var nodes exampleNetwork
	defer nodes.stop()
	server, client := nodes.pair()

	server.HandleInline(cc.CreditControl, func(ctx context.Context, _, _ *wire.Message) error {
		if diamwire.PeerHost(ctx) != "smf.example.net" {
			return wire.AuthorizationRejected
		}
		return nil
	})

	printCCA(client, "001010123456789")
	// Output: 5003 from ocs.example.net
}

func ExampleNode_HandleLater() {
	var nodes exampleNetwork
	defer nodes.stop()
	server, client := nodes.pair()

	type job struct {
		ans   *wire.Message
		reply diamwire.Reply
	}
	jobs := make(chan job, 1024)
	server.HandleLater(cc.CreditControl, func(_ context.Context, _, ans *wire.Message, reply diamwire.Reply) {
		select {
		case jobs <- job{ans, reply}:
		default: // the reader must not wait
			reply.Send(wire.TooBusy)
		}
	})
	go func() {
		for j := range jobs {
			j.ans.Add(cc.ValidityTime.With(3600))
			j.reply.Send(nil)
		}
	}()

	printCCA(client, "001010123456789")
	// Output: 2001 from ocs.example.net
}

func ExampleNode_Stats() {
	var nodes exampleNetwork
	defer nodes.stop()
	_, client := nodes.pair()

	for _, p := range client.Stats().Peers {
		fmt.Println(p.Host, "is", p.State)
	}
	// Output: ocs.example.net is up
}

func ExampleNode_Shutdown() {
	var nodes exampleNetwork
	defer nodes.stop()
	_, client := nodes.pair()

	grace, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	if err := client.Shutdown(grace); err != nil {
		log.Print(err)
	}

	_, err := client.Do(grace, client.NewSession(cc.CreditControl))
	fmt.Println(errors.Is(err, diamwire.ErrShutdown))
	// Output: true
}

func ExampleProxy() {
	var nodes exampleNetwork
	defer nodes.stop()
	nodes.pair()
	ocs := []string{"ocs.example.net"}

	config := diamwire.Config{Host: "dra.example.net", Realm: "example.net"}
	config.Routes = []route.Route{{Realm: "example.net", Action: route.Relay, Peers: ocs}}
	config.Proxy = diamwire.Proxy{
		Request: func(_ context.Context, req *wire.Message) (diamwire.Verdict, error) {
			if !req.Has(avp.UserName.ID()) {
				return diamwire.Verdict{}, wire.AuthorizationRejected
			}
			return diamwire.Verdict{Peers: ocs}, nil
		},
		Answer: func(_ context.Context, _, ans *wire.Message) error {
			ans.Set(avp.OriginHost.With("hidden.example.net"))
			return nil
		},
	}

	nodes.start(config, ocs...)
	client := nodes.start(diamwire.Config{Host: "smf.example.net"}, "dra.example.net")
	printCCA(client, "001010123456789")
	printCCA(client, "")
	// Output:
	// 2001 from hidden.example.net
	// 5003 from dra.example.net
}
