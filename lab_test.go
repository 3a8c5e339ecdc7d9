package diamwire_test

import (
	"context"
	"testing"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// A host's realm is its name after the first dot.
const (
	clientHost = "cli.r0.example"
	relayHost  = "dra.r1.example"
	serverHost = "ocs.r3.example"
	otherHost  = "ocs2.r3.example"

	serverRealm = "r3.example"
	gy, gx      = 4, 16777238
	ccr         = 272
)

func proxyInfo(host string) avp.Field {
	return avp.ProxyInfo.With(avp.Append(nil, avp.ProxyHost.With(host), avp.ProxyState.WithString("state")))
}

// handlerKind registers a Handler in one of the three ways.
type handlerKind struct {
	name     string
	register func(*diamwire.Node, wire.Command, diamwire.Handler)
}

func handlerKinds() []handlerKind {
	return []handlerKind{
		{"blocking", (*diamwire.Node).Handle},
		{"inline", (*diamwire.Node).HandleInline},
		{"later", func(n *diamwire.Node, cmd wire.Command, h diamwire.Handler) {
			n.HandleLater(cmd, func(ctx context.Context, req, ans *wire.Message, reply diamwire.Reply) { reply.Send(h(ctx, req, ans)) })
		}},
	}
}

// lab adds the usual arrangements of a node and its scripted peers.
type lab struct{ rig.Lab }

func inLab(t *testing.T, test func(lab)) { rig.InLab(t, func(l rig.Lab) { test(lab{l}) }) }

func runInLab(t *testing.T, name string, test func(lab)) {
	t.Run(name, func(t *testing.T) { inLab(t, test) })
}

// start runs a node that admits anyone.
func (l lab) start(host string, config diamwire.Config) *rig.Node {
	config.Peers = append(config.Peers, diamwire.Peer{Host: "*"})
	return l.Start(host, config)
}

// serve runs a server with one blocking handler, and attaches a client.
func (l lab) serve(config diamwire.Config, h diamwire.Handler) (server *rig.Node, client *peertest.Peer) {
	server = l.start(serverHost, config)
	server.Handle(rig.Gy(), h)
	return server, l.Attach(server, clientHost, gy)
}

// ask runs a client, and attaches a server.
func (l lab) ask(config diamwire.Config) (client *rig.Node, server *peertest.Peer) {
	config.Applications = []wire.Application{{ID: gy}}
	client = l.start(clientHost, config)
	return client, l.Attach(client, serverHost, gy)
}

// relay runs an agent, by default with one route, and attaches a client and a server.
func (l lab) relay(config diamwire.Config) (agent *rig.Node, client, server *peertest.Peer) {
	if config.Routes == nil {
		config.Routes = []route.Route{rig.RelayTo(serverRealm, serverHost)}
	}
	agent = l.start(relayHost, config)
	return agent, l.Attach(agent, clientHost, gy), l.Attach(agent, serverHost, gy)
}

// pass takes a request to the peer that should get it and the answer back, and
// returns both as they arrived.
func (l lab) pass(from, to *peertest.Peer, req *wire.Message) (forwarded, ans *wire.Message) {
	l.Helper()
	from.Send(req)
	forwarded = to.Expect(req.Code())
	to.Send(to.Answer(forwarded, wire.Success))
	return forwarded, from.Expect(req.Code())
}

func newCCR(n *rig.Node, realm string) *wire.Message {
	req := n.NewSession(rig.Gy())
	req.Add(rig.ToRealm(realm))
	return req
}
