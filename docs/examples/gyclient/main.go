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
		Applications: []wire.Application{cc.Application},
		Peers:        []diamwire.Peer{{Host: ocs, Connect: *connect}},
	})
	if err != nil {
		log.Fatal(err)
	}
	s := &session{node: node, id: newSessionID(node), reAuthorized: make(chan struct{}, 1)}
	node.HandleInline(cc.ReAuth, s.reAuth)
	if err := node.Start(); err != nil {
		log.Fatal(err)
	}
	failure := s.run(interrupted, *hold)

	grace, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	if err := node.Shutdown(grace); err != nil {
		log.Print(err)
	}
	if failure != nil {
		log.Fatal(failure)
	}
}

func newSessionID(node *diamwire.Node) string {
	req := node.NewSession(cc.CreditControl)
	defer req.Release()
	return string(req.SessionID())
}

type session struct {
	node         *diamwire.Node
	id           string
	number       uint32 // of the next request
	reAuthorized chan struct{}
}

func (s *session) run(ctx context.Context, hold time.Duration) error {
	connecting, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	if err := s.node.WaitPeer(connecting, ocs); err != nil {
		return err
	}
	if err := s.report(ctx, cc.InitialRequest, 0); err != nil {
		return err
	}
	select {
	case <-s.reAuthorized:
		fmt.Println("RAR: the server wants a report")
		if err := s.report(ctx, cc.UpdateRequest, 300_000); err != nil {
			return err
		}
	case <-time.After(hold):
	case <-ctx.Done():
	}
	// The last report goes out after an interrupt too.
	return s.report(context.WithoutCancel(ctx), cc.TerminationRequest, 50_000)
}

// reAuth runs on the link's reader, so it leaves the CCR to another goroutine.
func (s *session) reAuth(_ context.Context, req, _ *wire.Message) error {
	if string(req.SessionID()) != s.id {
		return wire.UnknownSessionID
	}
	select {
	case s.reAuthorized <- struct{}{}:
	default: // a report is due already
	}
	return wire.LimitedSuccess // a CCR will follow (RFC 8506 section 5.5)
}

// report sends one CCR, and prints its answer.
func (s *session) report(ctx context.Context, kind cc.CCRequestTypeValue, used uint64) error {
	number := s.number
	s.number++
	cca, err := s.node.Do(ctx, s.newCCR(kind, number, used))
	if err != nil {
		return fmt.Errorf("CCR %d: %w", number, err)
	}
	defer cca.Release()
	if result := cca.Failure(); result != nil {
		return fmt.Errorf("CCA %d: %w", number, result)
	}
	if kind == cc.TerminationRequest {
		fmt.Printf("CCA %d: session closed\n", number)
		return nil
	}
	octets, err := grantedOctets(cca)
	if err != nil {
		return fmt.Errorf("CCA %d: %w", number, err)
	}
	fmt.Printf("CCA %d: granted %d octets\n", number, octets)
	return nil
}

func (s *session) newCCR(kind cc.CCRequestTypeValue, number uint32, used uint64) *wire.Message {
	ccr := s.node.NewRequest(cc.CreditControl, s.id)
	ccr.Add(avp.DestinationRealm.With(realm))
	ccr.Add(avp.AuthApplicationID.With(cc.Application.ID))
	ccr.Add(cc.ServiceContextID.With("32251@3gpp.org"))
	ccr.Add(cc.CCRequestType.With(kind))
	ccr.Add(cc.CCRequestNumber.With(number))
	ccr.Begin(cc.SubscriptionID)
	ccr.Add(cc.SubscriptionIDType.With(cc.EndUserIMSI))
	ccr.Add(cc.SubscriptionIDData.With(imsi))
	ccr.End()
	if kind == cc.InitialRequest {
		ccr.Add(cc.MultipleServicesIndicator.With(cc.MultipleServicesSupported))
	}

	ccr.Begin(cc.MultipleServicesCreditControl)
	if kind != cc.TerminationRequest {
		ccr.Add(cc.RequestedServiceUnit.With(nil)) // empty: the server decides how much
	}
	if kind != cc.InitialRequest {
		ccr.Begin(cc.UsedServiceUnit)
		ccr.Add(cc.CCTotalOctets.With(used))
		ccr.End()
	}
	ccr.Add(cc.RatingGroup.With(ratingGroup))
	ccr.End()
	return ccr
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
