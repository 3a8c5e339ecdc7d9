package main

import (
	"context"
	"log/slog"
	"os"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/fixture"
	"github.com/diamwire/diamwire/interop/internal/load"
	"github.com/diamwire/diamwire/wire"
)

var (
	creditControl = wire.Command{Application: wire.Application{ID: 4}, Code: 272}
	requestType   = avp.Enum[int32]{Code: 416, Flags: avp.Mandatory}
	requestNumber = avp.Uint32{Code: 415, Flags: avp.Mandatory}
)

func serveInline(addr string) error   { return serve(addr, (*diamwire.Node).HandleInline) }
func serveBlocking(addr string) error { return serve(addr, (*diamwire.Node).Handle) }

func serve(addr string, register func(*diamwire.Node, wire.Command, diamwire.Handler)) error {
	node, err := diamwire.New(diamwire.Config{
		Host: load.ServerHost, Realm: load.ServerRealm,
		Listen: []string{"aaa://" + addr},
		Peers:  []diamwire.Peer{{Host: load.ClientHost(0)}},
	})
	if err != nil {
		return err
	}
	register(node, creditControl, answer)
	return node.Start()
}

// answer leaves the Session-Id, origin and Result-Code to the node.
func answer(_ context.Context, req, ans *wire.Message) error {
	kind, err := requestType.Get(req.AVPs())
	if err != nil {
		return err
	}
	number, err := requestNumber.Get(req.AVPs())
	if err != nil {
		return err
	}
	ans.Add(avp.AuthApplicationID.With(creditControl.Application.ID))
	ans.Add(requestType.With(kind))
	ans.Add(requestNumber.With(number))
	return nil
}

func connect(addr string) (*diamwire.Node, error) {
	node, err := diamwire.New(diamwire.Config{
		Host: load.ClientHost(0), Realm: load.ClientRealm,
		Applications: []wire.Application{creditControl.Application},
		Peers:        []diamwire.Peer{{Host: load.ServerHost, Connect: "aaa://" + addr}},
		Logger:       slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelWarn})),
	})
	if err != nil {
		return nil, err
	}
	if err := node.Start(); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(context.Background(), startTime)
	defer cancel()
	return node, node.WaitPeer(ctx, load.ServerHost)
}

func newRequest() *wire.Message {
	req := fixture.BuildCCR()
	req.SetEndToEnd(0) // so that the node gives it a fresh one
	return req
}

func (t *tally) addAnswer(ans *wire.Message, err error) {
	check(err)
	t.add(ans.Result())
	ans.Release()
}

func requestAsync(addr string, window int, t *tally) error {
	node, err := connect(addr)
	if err != nil {
		return err
	}
	var done func(*wire.Message, error)
	next := func() { check(node.Send(context.Background(), newRequest(), done)) }
	done = func(ans *wire.Message, err error) {
		t.addAnswer(ans, err)
		next()
	}
	for range window {
		next()
	}
	return nil
}

func requestBlocking(addr string, window int, t *tally) error {
	node, err := connect(addr)
	if err != nil {
		return err
	}
	for range window {
		go func() {
			for {
				t.addAnswer(node.Do(context.Background(), newRequest()))
			}
		}()
	}
	return nil
}
