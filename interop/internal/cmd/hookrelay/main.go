// Hookrelay is a diamwire relay with a Proxy hook that sets one AVP.
//
//	hookrelay HOST REALM LISTEN SERVER-HOST SERVER USER-NAME
//
// It is one file on the public API, so that it builds against the release too.
package main

import (
	"context"
	"log"
	"os"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

func main() {
	if len(os.Args) != 7 {
		log.Fatal("usage: hookrelay HOST REALM LISTEN SERVER-HOST SERVER USER-NAME")
	}
	serverHost, userName := os.Args[4], os.Args[6]
	node, err := diamwire.New(diamwire.Config{
		Host: os.Args[1], Realm: os.Args[2],
		Listen: []string{"aaa://" + os.Args[3]},
		Peers:  []diamwire.Peer{{Host: serverHost, Connect: "aaa://" + os.Args[5]}, {Host: "*"}},
		Routes: []route.Route{{Realm: "*", Action: route.Relay, Peers: []string{serverHost}}},
		Proxy: diamwire.Proxy{Request: func(_ context.Context, req *wire.Message) (diamwire.Verdict, error) {
			req.Set(avp.UserName.With(userName))
			return diamwire.Verdict{}, nil
		}},
	})
	if err != nil {
		log.Fatal(err)
	}
	if err := node.Start(); err != nil {
		log.Fatal(err)
	}
	select {}
}
