// Imsiproxy stands between MMEs and two HSSs, and sends each S6a request to the
// HSS that holds its IMSI.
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
	"github.com/diamwire/diamwire/dict/tgpp"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

const (
	hss1, hss2   = "hss1.example.net", "hss2.example.net"
	prefixLength = 5 // MCC and MNC
)

func main() {
	listen := flag.String("listen", "aaa://127.0.0.1:3868", "the address to listen on")
	first := flag.String("hss1", "aaa://127.0.0.1:3869", "the address of "+hss1)
	second := flag.String("hss2", "aaa://127.0.0.1:3870", "the address of "+hss2)
	flag.Parse()
	interrupted, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()

	p := &proxy{homes: map[string][]string{"00101": {hss1}, "00102": {hss2}}}
	node, err := diamwire.New(diamwire.Config{
		Host: "dra.example.net", Realm: "example.net",
		Listen: []string{*listen},
		Peers: []diamwire.Peer{
			{Host: hss1, Connect: *first},
			{Host: hss2, Connect: *second},
			{Host: "*.example.net"},
		},
		Routes: []route.Route{{Realm: "example.net", Action: route.Relay, Peers: []string{hss1, hss2}}},
		Proxy:  diamwire.Proxy{Request: p.steer},
		OnPeer: func(e diamwire.PeerEvent) { fmt.Println(e.Host, "is", e.State) },
	})
	if err != nil {
		log.Fatal(err)
	}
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

type proxy struct {
	// homes has the HSSs for each IMSI prefix. Any after the first are standbys.
	homes map[string][]string
}

func (p *proxy) steer(_ context.Context, req *wire.Message) (diamwire.Verdict, error) {
	// A request that names its host, as an HSS's Cancel-Location does, goes there.
	if req.Application() != tgpp.S6a.ID || req.DestinationHost() != nil {
		return diamwire.Verdict{}, nil
	}
	imsi, err := avp.UserName.Get(req.AVPs())
	if err != nil {
		return diamwire.Verdict{}, err
	}
	if peers, ok := p.homes[string(imsi[:min(len(imsi), prefixLength)])]; ok {
		return diamwire.Verdict{Peers: peers}, nil
	}
	return diamwire.Verdict{Handler: unknownUser}, nil
}

func unknownUser(_ context.Context, _, ans *wire.Message) error {
	ans.Add(avp.AuthSessionState.With(avp.NoStateMaintained))
	return tgpp.ErrorUserUnknown
}
