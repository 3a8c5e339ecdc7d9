package main

import (
	"net"
	"sync/atomic"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
	"github.com/fiorix/go-diameter/v4/diam/datatype"

	"github.com/diamwire/diamwire/interop/internal/godiam"
	"github.com/diamwire/diamwire/interop/internal/load"
	"github.com/diamwire/diamwire/wire"
)

func serveRival(addr string) error {
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return err
	}
	go func() { check(diam.Serve(listener, godiam.NewServer(load.ServerHost, load.ServerRealm))) }()
	return nil
}

// requestRival takes go-diameter's cheapest way: each answer's handler sends the
// next request, with no table of pending requests and no timeouts.
func requestRival(addr string, window int, t *tally) error {
	var id atomic.Uint32
	next := func(c diam.Conn) {
		_, err := godiam.BuildCCR(id.Add(1)).WriteTo(c)
		check(err)
	}
	node := godiam.NewNode(load.ClientHost(0), load.ClientRealm)
	node.HandleIdx(godiam.CreditControl(false), diam.HandlerFunc(func(c diam.Conn, ans *diam.Message) {
		t.add(wire.Result(godiam.Find[datatype.Unsigned32](ans.AVP, avp.ResultCode)))
		next(c)
	}))
	conn, err := godiam.NewClient(node).Dial(addr)
	if err != nil {
		return err
	}
	for range window {
		next(conn)
	}
	return nil
}
