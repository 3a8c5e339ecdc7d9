package session_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/dict/cc"
	"github.com/diamwire/diamwire/session"
	"github.com/diamwire/diamwire/wire"
)

func ExampleTable() {
	server, err := diamwire.New(diamwire.Config{Host: "ocs.example.net", Realm: "example.net"})
	if err != nil {
		log.Fatal(err)
	}
	bearers := session.NewTable(server, session.Config[string]{
		Idle:  time.Hour,
		OnEnd: func(s *session.Session[string], why session.Reason) { log.Println(s.Value, why) },
	})
	server.Handle(cc.CreditControl, func(_ context.Context, req, _ *wire.Message) error {
		_, err := bearers.Accept(req, "a value")
		return err // 3004 if the table is full
	})
	fmt.Println(bearers.Len())
	bearers.Close()
	// Output: 0
}
