// Gyserver is an online charging server. It grants quota to anyone, adds up
// what each session reports, and asks each session once to re-authorize.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict"
	"github.com/diamwire/diamwire/dict/cc"
	"github.com/diamwire/diamwire/session"
	"github.com/diamwire/diamwire/wire"
)

const quota = 1_000_000 // octets

func main() {
	listen := flag.String("listen", "aaa://127.0.0.1:3868", "the address to listen on")
	reAuthAfter := flag.Duration("reauth", time.Second, "a session's age when it gets its RAR")
	idle := flag.Duration("idle", time.Hour, "how long a silent session is kept")
	flag.Parse()
	interrupted, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()

	node, err := diamwire.New(diamwire.Config{
		Host: "ocs.example.net", Realm: "example.net",
		Listen:   []string{*listen},
		Peers:    []diamwire.Peer{{Host: "*.example.net"}},
		Validate: dict.Validator{Dictionary: dict.Builtin()}.Validate,
		// A retransmitted request must not be charged twice.
		DuplicateWindow: time.Minute,
	})
	if err != nil {
		log.Fatal(err)
	}
	s := &server{*reAuthAfter, session.NewTable(node, session.Config[usage]{Idle: *idle, OnEnd: settle})}
	defer s.sessions.Close()
	node.Handle(cc.CreditControl, s.creditControl)
	if err := node.Start(); err != nil {
		log.Fatal(err)
	}
	fmt.Println("listening on", node.Addresses()[0])

	<-interrupted.Done()
	grace, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	if err := node.Shutdown(grace); err != nil {
		log.Print(err)
	}
}

type server struct {
	reAuthAfter time.Duration
	sessions    *session.Table[usage]
}

type usage = *atomic.Uint64 // octets

func (s *server) creditControl(_ context.Context, req, ans *wire.Message) error {
	kind, err := cc.CCRequestType.Get(req.AVPs())
	if err != nil {
		return err
	}
	// Validation has made sure that the request has all three.
	ans.Echo(req, avp.AuthApplicationID.ID(), cc.CCRequestType.ID(), cc.CCRequestNumber.ID())
	if kind == cc.EventRequest {
		return cc.RatingFailed // only sessions are served
	}

	used, err := usedOctets(req)
	if err != nil {
		return err
	}
	if err := s.charge(req, kind, used); err != nil || kind == cc.TerminationRequest {
		return err
	}
	return grant(req, ans)
}

// usedOctets adds up what all of a request's services report.
func usedOctets(req *wire.Message) (total uint64, err error) {
	for service, err := range cc.MultipleServicesCreditControl.All(req.AVPs()) {
		if err != nil {
			return 0, err
		}
		for units, err := range cc.UsedServiceUnit.All(service) {
			if err != nil {
				return 0, err
			}
			octets, _, err := cc.CCTotalOctets.Find(units)
			if err != nil {
				return 0, err
			}
			total += octets
		}
	}
	return total, nil
}

// grant gives each of a request's services a new quota.
func grant(req, ans *wire.Message) error {
	for service, err := range cc.MultipleServicesCreditControl.All(req.AVPs()) {
		if err != nil {
			return err
		}
		ans.Begin(cc.MultipleServicesCreditControl)
		ans.Begin(cc.GrantedServiceUnit)
		ans.Add(cc.CCTotalOctets.With(quota))
		ans.End()
		for a, err := range service.All() { // echo what names the service
			if err != nil {
				return err
			}
			if id := a.ID(); id == cc.ServiceIdentifier.ID() || id == cc.RatingGroup.ID() {
				ans.Add(a.Field())
			}
		}
		ans.Add(avp.ResultCode.With(uint32(wire.Success)))
		ans.End()
	}
	return nil
}

// charge opens, debits or closes the request's session.
func (s *server) charge(req *wire.Message, kind cc.CCRequestTypeValue, used uint64) error {
	current, err := s.sessions.Find(req)
	if err != nil && kind == cc.InitialRequest {
		if current, err = s.sessions.Accept(req, new(atomic.Uint64)); err == nil {
			time.AfterFunc(s.reAuthAfter, func() { s.reAuthorize(current) })
		}
	}
	if err != nil {
		return err
	}
	if current.Value.Add(used); kind == cc.TerminationRequest {
		current.End()
	}
	return nil
}

// settle hears of each session that has terminated, fallen silent or lost its gateway.
func settle(s *session.Session[usage], why session.Reason) {
	fmt.Printf("session %q (%v) used %d octets\n", s.ID(), why, s.Value.Load())
}

// reAuthorize has a client report its usage now (RFC 8506 section 5.5).
func (s *server) reAuthorize(current *session.Session[usage]) {
	if s.sessions.Get(current.ID()) != current { // it has ended
		return
	}
	rar := current.NewRequest(cc.ReAuth)
	rar.Add(avp.ReAuthRequestType.With(avp.ReAuthAuthorizeOnly))
	raa, err := current.Do(context.Background(), rar)
	if err != nil {
		log.Printf("RAR for %q: %v", current.ID(), err)
		return
	}
	defer raa.Release()
	fmt.Println("RAA:", raa.Result())
}
