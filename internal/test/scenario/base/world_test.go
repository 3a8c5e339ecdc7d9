package base

import (
	"context"
	"testing"
	"testing/synctest"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

const (
	nodeHost, nodeRealm     = "node.home", "home"
	clientHost, clientRealm = "client.near", "near"
	serverHost, serverRealm = "server.far", "far"
	gy, ccr                 = 4, 272
)

// world is one node that admits anyone, with a scripted client and server. It
// relays to the server's realm, and runs on a synctest clock.
type world struct {
	rig.Lab
	node           *rig.Node
	client, server *peertest.Peer
}

func simulate(t *testing.T, config diamwire.Config, test func(*world)) {
	rig.InLab(t, func(l rig.Lab) {
		w := &world{Lab: l}
		config.Peers = append(config.Peers, diamwire.Peer{Host: "*.near"}, diamwire.Peer{Host: "*.far"})
		config.Routes = []route.Route{{Realm: serverRealm, Action: route.Relay, Peers: []string{serverHost}}}
		w.node = l.Start(nodeHost, config)
		w.client, w.server = w.Attach(w.node, clientHost, gy), w.Attach(w.node, serverHost, gy)
		test(w)
	})
}

// expectDial listens at an address, and returns a function that accepts there as host.
func (w *world) expectDial(address, host string) func() *peertest.Peer {
	listener := rig.Listen(w, w.Network, rig.Address(address))
	return func() *peertest.Peer { return w.Accept(listener, host) }
}

// request returns the client's request for a realm.
func (w *world) request(realm string, fields ...avp.Field) *wire.Message {
	return w.client.Request(rig.Gy(), append(fields, avp.DestinationRealm.With(realm))...)
}

// ask has the node send a request of its own, and returns where its error will be.
func (w *world) ask(realm string, fields ...avp.Field) <-chan error {
	req, ended := w.node.NewSession(rig.Gy()), make(chan error, 1)
	for _, f := range append(fields, avp.DestinationRealm.With(realm)) {
		req.Add(f)
	}
	go func() {
		ans, err := w.node.Do(context.Background(), req)
		ans.Release()
		ended <- err
	}()
	synctest.Wait()
	return ended
}

// stuck is a handler that lasts until its node stops.
func stuck(ctx context.Context, _, _ *wire.Message) error {
	<-ctx.Done()
	return nil
}

// acceptDisconnect answers the DPR that must come next.
func acceptDisconnect(p *peertest.Peer) {
	p.Send(p.Answer(p.Expect(wire.CodeDisconnectPeer), wire.Success))
	p.ExpectClose()
}
