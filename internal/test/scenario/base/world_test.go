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
	"github.com/diamwire/diamwire/transport"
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
	*testing.T
	network        *peertest.Network
	node           *rig.Node
	client, server *peertest.Peer
}

func simulate(t *testing.T, config diamwire.Config, test func(*world)) {
	synctest.Test(t, func(t *testing.T) {
		rig.CheckBuffers(t)
		w := &world{T: t, network: new(peertest.Network)}
		config.Host, config.Realm, config.Listen, config.Network = nodeHost, nodeRealm, []string{"aaa://" + nodeHost}, w.network
		config.Peers = append(config.Peers, diamwire.Peer{Host: "*.near"}, diamwire.Peer{Host: "*.far"})
		config.Routes = []route.Route{{Realm: serverRealm, Action: route.Relay, Peers: []string{serverHost}}}
		w.node = rig.Start(t, config)
		w.client, w.server = w.join(clientHost, clientRealm), w.join(serverHost, serverRealm)
		test(w)
	})
}

func (w *world) dial(host, realm string) *peertest.Peer {
	return peertest.Dial(w.T, w.network, w.node.Address(), host, realm)
}

func (w *world) join(host, realm string) *peertest.Peer {
	p := w.dial(host, realm)
	w.want(p.Exchange(p.CER(gy)), wire.Success)
	w.node.Await(host)
	return p
}

// expectDial listens at an address, and returns a function that accepts there as host.
func (w *world) expectDial(address, host string) func() *peertest.Peer {
	listener, err := w.network.Listen(transport.URI{Hosts: []string{address}, Port: 3868})
	if err != nil {
		w.Fatal(err)
	}
	w.Cleanup(func() { _ = listener.Close() })
	return func() *peertest.Peer { return peertest.Accept(w.T, listener, host, serverRealm) }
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

func (w *world) want(ans *wire.Message, result wire.Result) {
	w.Helper()
	if ans.Result() != result {
		w.Fatalf("result %d, want %d", ans.Result(), result)
	}
}

// acceptDisconnect answers the DPR that must come next.
func acceptDisconnect(p *peertest.Peer) {
	p.Send(p.Answer(p.Expect(wire.CodeDisconnectPeer), wire.Success))
	p.ExpectClose()
}
