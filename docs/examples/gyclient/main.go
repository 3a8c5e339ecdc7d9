// Gyclient plays a gateway with one session: it asks for quota, waits for the
// server's RAR, reports its usage, and terminates.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict/cc"
	"github.com/diamwire/diamwire/session"
	"github.com/diamwire/diamwire/wire"
)

const (
	ocs, realm  = "ocs.example.net", "example.net"
	imsi        = "001010123456789"
	ratingGroup = 100
)

func main() {
	connect := flag.String("connect", "aaa://127.0.0.1:3868", "the server's address")
	hold := flag.Duration("hold", 5*time.Second, "how long the session lasts if no RAR comes")
	flag.Parse()
	interrupted, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()

	node, err := diamwire.New(diamwire.Config{
		Host: "pgw.example.net", Realm: realm,
		Peers: []diamwire.Peer{{Host: ocs, Connect: *connect}},
	})
	if err != nil {
		log.Fatal(err)
	}
	client, err := session.NewCreditClient(node, session.CreditConfig[*bearer]{
		Realm: realm, ServiceContext: "32251@3gpp.org", Fill: fill, Notify: notify,
	})
	if err != nil {
		log.Fatal(err)
	}
	if err := node.Start(); err != nil {
		log.Fatal(err)
	}
	failure := run(interrupted, node, client, *hold)

	grace, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	if err := node.Shutdown(grace); err != nil {
		log.Print(err)
	}
	if failure != nil {
		log.Fatal(failure)
	}
}

// A bearer is what the gateway keeps for a session.
type bearer struct {
	answers  int
	reported chan struct{} // after an RAR
	over     chan error
}

func run(ctx context.Context, node *diamwire.Node, client *session.CreditClient[*bearer], hold time.Duration) error {
	connecting, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	if err := node.WaitPeer(connecting, ocs); err != nil {
		return err
	}
	b := &bearer{reported: make(chan struct{}), over: make(chan error, 1)}
	credit, err := client.Start(b)
	if err != nil {
		return err
	}
	select {
	case err := <-b.over:
		return err
	case <-b.reported:
	case <-time.After(hold):
	case <-ctx.Done(): // the last report goes out after an interrupt too
	}
	credit.Terminate(avp.Logout)
	return <-b.over
}

// fill adds the subscriber and the units. The client numbers the requests, and keeps them on one server.
func fill(_ *session.Credit[*bearer], ccr *wire.Message, why session.Trigger) {
	ccr.Begin(cc.SubscriptionID)
	ccr.Add(cc.SubscriptionIDType.With(cc.EndUserIMSI))
	ccr.Add(cc.SubscriptionIDData.With(imsi))
	ccr.End()
	used := uint64(50_000)
	switch why {
	case session.Starting:
		ccr.Add(cc.MultipleServicesIndicator.With(cc.MultipleServicesSupported))
	case session.ReAuthorizing:
		fmt.Println("RAR: the server wants a report")
		used = 300_000
	default:
	}

	ccr.Begin(cc.MultipleServicesCreditControl)
	if why != session.Terminating {
		ccr.Add(cc.RequestedServiceUnit.With(nil)) // empty: the server decides how much
	}
	if why != session.Starting {
		ccr.Begin(cc.UsedServiceUnit)
		ccr.Add(cc.CCTotalOctets.With(used))
		ccr.End()
	}
	ccr.Add(cc.RatingGroup.With(ratingGroup))
	ccr.End()
}

func notify(credit *session.Credit[*bearer], outcome session.Outcome) {
	b := credit.Value
	switch {
	case outcome.Last && outcome.Err != nil:
		b.over <- fmt.Errorf("the service is %v: %w", outcome.Service, outcome.Err)
	case outcome.Last:
		fmt.Printf("CCA %d: session closed\n", b.answers)
		b.over <- nil
	case outcome.Answer != nil:
		if octets, err := grantedOctets(outcome.Answer); err != nil {
			log.Print(err)
		} else {
			fmt.Printf("CCA %d: granted %d octets\n", b.answers, octets)
		}
		if b.answers++; b.answers == 2 {
			close(b.reported)
		}
	}
}

func grantedOctets(cca *wire.Message) (uint64, error) {
	service, err := cc.MultipleServicesCreditControl.Get(cca.AVPs())
	if err != nil {
		return 0, err
	}
	granted, err := cc.GrantedServiceUnit.Get(service)
	if err != nil {
		return 0, err
	}
	return cc.CCTotalOctets.Get(granted)
}
