package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"log/slog"
	"runtime"
	"slices"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/cmd/diamwire/internal/load"
	"github.com/diamwire/diamwire/dict"
	"github.com/diamwire/diamwire/dict/cc"
	"github.com/diamwire/diamwire/dict/nas"
	"github.com/diamwire/diamwire/dict/tgpp"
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

// demo is three nodes in a row.
type demo struct {
	client, server *diamwire.Node
	started        []*diamwire.Node
	log            *slog.Logger
	ccr            *wire.Message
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
	d := &demo{log: slog.New(slog.NewTextHandler(con.err, &slog.HandlerOptions{Level: slog.LevelWarn}))}
	defer d.stop()
	if err := d.start(ctx, con.out); err != nil {
		return err
	}
	d.ccr = askForCredit(d.client)
	defer d.ccr.Release()
	if err := d.showExchange(ctx, con.out); err != nil {
		return err
	}
	fmt.Fprintf(con.out, "\nLoad for %v. The three nodes share this process and its %d CPUs.\n\n", *duration, runtime.GOMAXPROCS(0))
	fmt.Fprintln(con.out, "in flight  transactions  per second  median latency  99th percentile  allocations each")
	for _, window := range []int{1, 256} {
		r, allocations, err := d.measure(ctx, window, *duration/2)
		if err != nil {
			return err
		}
		fmt.Fprintf(con.out, "%9d  %12d  %10.0f  %14v  %15v  %16.4f\n", window, r.Answered, r.Rate(),
			r.P50.Round(time.Microsecond), r.P99.Round(time.Microsecond), float64(allocations)/float64(r.Answered))
	}
	return nil
}

func (d *demo) start(ctx context.Context, out io.Writer) (err error) {
	ctx, cancel := context.WithTimeout(ctx, demoPatience)
	defer cancel()
	loopback, gy := []string{"aaa://127.0.0.1:0"}, []wire.Application{cc.CreditControl.Application}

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
	d.server.Handle(cc.CreditControl, func(ctx context.Context, req, ans *wire.Message) error {
		received <- req.Clone()
		return grantCredit(ctx, req, ans)
	})
	defer d.server.HandleInline(cc.CreditControl, grantCredit)

	ans, err := d.client.Do(ctx, d.request())
	if err != nil {
		return err
	}
	defer ans.Release()
	if !ans.Result().IsSuccess() {
		return fmt.Errorf("the request was refused: %w", ans.Result())
	}
	req := <-received
	defer req.Release()
	names := dict.Builtin()
	text, err := names.AppendText([]byte("\nThe request, as the server received it:\n\n"), req.Bytes())
	if err == nil {
		text, err = names.AppendText(append(text, "\nThe answer, as the client received it:\n\n"...), ans.Bytes())
	}
	if err == nil {
		_, err = out.Write(text)
	}
	return err
}

func (d *demo) request() *wire.Message {
	req := d.ccr.Clone()
	req.SetEndToEnd(0) // the node gives it a fresh one
	return req
}

// measure keeps window requests in flight, and counts the allocations of all
// three nodes. The first fifth of the time fills their pools, and is left out.
func (d *demo) measure(ctx context.Context, window int, duration time.Duration) (report load.Report, allocations uint64, err error) {
	generator := load.New(d.client, window, d.request)
	if _, err := generator.Run(ctx, load.Plan{Duration: max(duration/5, time.Millisecond)}); err != nil {
		return report, 0, err
	}
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	report, err = generator.Run(ctx, load.Plan{Duration: max(duration-duration/5, time.Millisecond)})
	runtime.ReadMemStats(&after)
	if err = cmp.Or(err, ctx.Err()); err == nil && report.Succeeded < report.Sent {
		err = fmt.Errorf("%d of %d requests failed", report.Sent-report.Succeeded, report.Sent)
	}
	return report, after.Mallocs - before.Mallocs, err
}

// askForCredit returns a Gy request that reports a minute's use and asks for more.
func askForCredit(client *diamwire.Node) *wire.Message {
	req := client.NewSession(cc.CreditControl)
	req.Add(avp.DestinationRealm.With("r3.example"))
	req.Add(avp.AuthApplicationID.With(cc.CreditControl.Application.ID))
	req.Add(cc.ServiceContextID.With("32251@3gpp.org"))
	req.Add(cc.CCRequestType.With(cc.UpdateRequest))
	req.Add(cc.CCRequestNumber.With(1))
	req.Add(avp.EventTimestamp.With(time.Now()))

	req.Begin(cc.SubscriptionID)
	req.Add(cc.SubscriptionIDType.With(cc.EndUserE164))
	req.Add(cc.SubscriptionIDData.With("15550100123"))
	req.End()
	req.Begin(cc.SubscriptionID)
	req.Add(cc.SubscriptionIDType.With(cc.EndUserIMSI))
	req.Add(cc.SubscriptionIDData.With("001010123456789"))
	req.End()

	req.Add(cc.MultipleServicesIndicator.With(cc.MultipleServicesSupported))
	req.Begin(cc.MultipleServicesCreditControl)
	req.Begin(cc.RequestedServiceUnit)
	req.End()
	req.Begin(cc.UsedServiceUnit)
	req.Add(cc.CCTime.With(60))
	req.Add(cc.CCTotalOctets.With(2 << 20))
	req.Add(cc.CCInputOctets.With(1 << 20))
	req.Add(cc.CCOutputOctets.With(1 << 20))
	req.End()
	req.Add(cc.RatingGroup.With(100))
	req.End()

	req.Begin(tgpp.ServiceInformation)
	req.Begin(tgpp.PSInformation)
	req.Add(tgpp.TGPPPDPType.With(tgpp.TGPPPDPTypeIPv4))
	req.Add(nas.CalledStationID.With("internet"))
	req.Add(tgpp.TGPPSGSNMCCMNC.With("00101"))
	req.End()
	req.End()
	return req
}

// grantCredit gives each service 10 MiB.
func grantCredit(_ context.Context, req, ans *wire.Message) error {
	kind, err := cc.CCRequestType.Get(req.AVPs())
	if err != nil {
		return err
	}
	number, err := cc.CCRequestNumber.Get(req.AVPs())
	if err != nil {
		return err
	}
	ans.Add(avp.AuthApplicationID.With(req.Application()))
	ans.Add(cc.CCRequestType.With(kind))
	ans.Add(cc.CCRequestNumber.With(number))
	for service, err := range cc.MultipleServicesCreditControl.All(req.AVPs()) {
		if err != nil {
			return err
		}
		group, err := cc.RatingGroup.Get(service)
		if err != nil {
			return err
		}
		ans.Begin(cc.MultipleServicesCreditControl)
		ans.Begin(cc.GrantedServiceUnit)
		ans.Add(cc.CCTotalOctets.With(10 << 20))
		ans.End()
		ans.Add(cc.RatingGroup.With(group))
		ans.End()
	}
	return nil
}
