package main

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"runtime"
	"slices"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fixture"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

const demoHelp = `Usage: diamwire demo [-duration TIME]

Starts a client, a relay and a server on loopback, shows one exchange, and then
measures the rate, latency and allocations under load.

Example:
  diamwire demo -duration 10s
`

const (
	demoClient = "cli.r0.example"
	demoRelay  = "dra.r1.example"
	demoServer = "ocs.r3.example"
	// demoPatience bounds starting and stopping the nodes.
	demoPatience = 10 * time.Second
)

// The credit control AVPs (RFC 8506) that the server needs.
var (
	ccRequestNumber = avp.Uint32{Code: 415, Flags: avp.Mandatory}
	ccRequestType   = avp.Enum[int32]{Code: 416, Flags: avp.Mandatory}
	ccTotalOctets   = avp.Uint64{Code: 421, Flags: avp.Mandatory}
	grantedUnit     = avp.Group{Code: 431, Flags: avp.Mandatory}
	ratingGroup     = avp.Uint32{Code: 432, Flags: avp.Mandatory}
	serviceCredit   = avp.Group{Code: 456, Flags: avp.Mandatory}
)

func creditControl() wire.Command {
	return wire.Command{Application: wire.Application{ID: 4}, Code: 272}
}

// demo is three nodes in a row.
type demo struct {
	client, server *diamwire.Node
	started        []*diamwire.Node
	log            *slog.Logger
	ccr            []byte
}

func runDemo(ctx context.Context, con console, args []string) error {
	flags := newFlags(con, "demo", demoHelp)
	duration := flags.Duration("duration", 3*time.Second, "the `TIME` to spend under load")
	if err := parse(flags, args, 0); err != nil {
		return err
	}
	if *duration <= 0 {
		return misuse(flags, "-duration must be above zero")
	}
	d := &demo{ccr: fixture.CCR(), log: slog.New(slog.NewTextHandler(con.err, &slog.HandlerOptions{Level: slog.LevelWarn}))}
	defer d.stop()
	if err := d.start(ctx, con.out); err != nil {
		return err
	}
	if err := d.showExchange(ctx, con.out); err != nil {
		return err
	}
	fmt.Fprintf(con.out, "\nLoad for %v. The three nodes share this process and its %d CPUs.\n\n", *duration, runtime.GOMAXPROCS(0))
	fmt.Fprintln(con.out, "in flight  transactions  per second  median latency  99th percentile  allocations each")
	for _, window := range []int{1, 256} {
		m, err := d.measure(ctx, window, *duration/2)
		if err != nil {
			return err
		}
		fmt.Fprintf(con.out, "%9d  %12d  %10.0f  %14v  %15v  %16.4f\n", window, m.transactions,
			float64(m.transactions)/m.took.Seconds(), m.median, m.p99, float64(m.allocations)/float64(m.transactions))
	}
	return nil
}

func (d *demo) start(ctx context.Context, out io.Writer) (err error) {
	ctx, cancel := context.WithTimeout(ctx, demoPatience)
	defer cancel()
	loopback, gy := []string{"aaa://127.0.0.1:0"}, []wire.Application{creditControl().Application}

	d.server, err = d.add(ctx, diamwire.Config{
		Host: demoServer, Realm: "r3.example", Listen: loopback, Applications: gy,
		Peers: []diamwire.Peer{{Host: demoRelay}},
	})
	if err != nil {
		return err
	}
	relay, err := d.add(ctx, diamwire.Config{
		Host: demoRelay, Realm: "r1.example", Listen: loopback,
		Peers:  []diamwire.Peer{{Host: demoClient}, {Host: demoServer, Connect: d.server.Addresses()[0]}},
		Routes: []route.Route{{Realm: "r3.example", Action: route.Relay, Peers: []string{demoServer}}},
	})
	if err != nil {
		return err
	}
	d.client, err = d.add(ctx, diamwire.Config{
		Host: demoClient, Realm: "r0.example", Applications: gy,
		Peers: []diamwire.Peer{{Host: demoRelay, Connect: relay.Addresses()[0]}},
	})
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "client  %s\nrelay   %s  %s\nserver  %s  %s\n",
		demoClient, demoRelay, relay.Addresses()[0], demoServer, d.server.Addresses()[0])
	return nil
}

// add starts a node, and waits for the peers that it dials.
func (d *demo) add(ctx context.Context, config diamwire.Config) (*diamwire.Node, error) {
	config.Logger = d.log
	node, err := diamwire.New(config)
	if err != nil {
		return nil, err
	}
	d.started = append(d.started, node)
	err = node.Start()
	for _, peer := range config.Peers {
		if err == nil && peer.Connect != "" {
			err = node.WaitPeer(ctx, peer.Host)
		}
	}
	return node, err
}

func (d *demo) stop() {
	ctx, cancel := context.WithTimeout(context.Background(), demoPatience)
	defer cancel()
	for _, node := range slices.Backward(d.started) {
		if err := node.Shutdown(ctx); err != nil {
			d.log.Warn("requests were cut short", "reason", err)
		}
	}
}

func (d *demo) showExchange(ctx context.Context, out io.Writer) error {
	received := make(chan *wire.Message, 1)
	d.server.Handle(creditControl(), func(ctx context.Context, req, ans *wire.Message) error {
		received <- req.Clone()
		return grantCredit(ctx, req, ans)
	})
	defer d.server.HandleInline(creditControl(), grantCredit)

	req, err := d.request()
	if err != nil {
		return err
	}
	ans, err := d.client.Do(ctx, req)
	if err = checkAnswer(ans, err); err != nil {
		ans.Release()
		return err
	}
	defer ans.Release()
	req = <-received
	defer req.Release()
	printMessage(out, "The request, as the server received it", req)
	printMessage(out, "The answer, as the client received it", ans)
	return nil
}

func (d *demo) request() (*wire.Message, error) {
	req, err := wire.Parse(d.ccr)
	if err == nil {
		req.SetEndToEnd(0) // the node gives it a fresh one
	}
	return req, err
}

func checkAnswer(ans *wire.Message, err error) error {
	if err == nil && !ans.Result().IsSuccess() {
		return fmt.Errorf("a request was refused: %w", ans.Result())
	}
	return err
}

// grantCredit gives each service 10 MiB.
func grantCredit(_ context.Context, req, ans *wire.Message) error {
	kind, err := ccRequestType.Get(req.AVPs())
	if err != nil {
		return err
	}
	number, err := ccRequestNumber.Get(req.AVPs())
	if err != nil {
		return err
	}
	ans.Add(avp.AuthApplicationID.With(req.Application()))
	ans.Add(ccRequestType.With(kind))
	ans.Add(ccRequestNumber.With(number))
	for service, err := range serviceCredit.All(req.AVPs()) {
		if err != nil {
			return err
		}
		group, err := ratingGroup.Get(service)
		if err != nil {
			return err
		}
		ans.Begin(serviceCredit)
		ans.Begin(grantedUnit)
		ans.Add(ccTotalOctets.With(10 << 20))
		ans.End()
		ans.Add(ratingGroup.With(group))
		ans.End()
	}
	return nil
}
