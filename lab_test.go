package diamwire_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"testing/synctest"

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

func realmOf(host string) string { return host[strings.IndexByte(host, '.')+1:] }

func command(application, code uint32) wire.Command {
	return wire.Command{Application: wire.Application{ID: application}, Code: code}
}

func toRealm(realm string) avp.Field { return avp.DestinationRealm.With(realm) }
func toHost(host string) avp.Field   { return avp.DestinationHost.With(host) }

func proxyInfo(host string) avp.Field {
	return avp.ProxyInfo.With(avp.Append(nil, avp.ProxyHost.With(host), avp.ProxyState.WithString("state")))
}

func relayTo(realm string, peers ...string) route.Route {
	return route.Route{Realm: realm, Action: route.Relay, Peers: peers}
}

func succeed(context.Context, *wire.Message, *wire.Message) error { return nil }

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

// lab is a test on an in-memory network and a synctest clock.
type lab struct {
	*testing.T
	network *peertest.Network
}

// inLab also checks that the test leaks no message and no goroutine.
func inLab(t *testing.T, test func(lab)) {
	synctest.Test(t, func(t *testing.T) {
		rig.CheckBuffers(t)
		test(lab{t, new(peertest.Network)})
	})
}

func runInLab(t *testing.T, name string, test func(lab)) {
	t.Run(name, func(t *testing.T) { inLab(t, test) })
}

// start runs a node that admits anyone.
func (l lab) start(host string, config diamwire.Config) *rig.Node {
	config.Host, config.Realm, config.Network = host, realmOf(host), l.network
	config.Listen, config.Peers = []string{"aaa://" + host}, append(config.Peers, diamwire.Peer{Host: "*"})
	return rig.Start(l.T, config)
}

// attach opens a link from a scripted peer.
func (l lab) attach(n *rig.Node, host string, applications ...uint32) *peertest.Peer {
	l.Helper()
	p := peertest.Dial(l.T, l.network, n.Address(), host, realmOf(host))
	l.wantResult(p.Exchange(p.CER(applications...)), wire.Success)
	n.Await(host)
	return p
}

// serve runs a server with one blocking handler, and attaches a client.
func (l lab) serve(config diamwire.Config, h diamwire.Handler) (server *rig.Node, client *peertest.Peer) {
	server = l.start(serverHost, config)
	server.Handle(rig.Gy(), h)
	return server, l.attach(server, clientHost, gy)
}

// ask runs a client, and attaches a server.
func (l lab) ask(config diamwire.Config) (client *rig.Node, server *peertest.Peer) {
	config.Applications = []wire.Application{{ID: gy}}
	client = l.start(clientHost, config)
	return client, l.attach(client, serverHost, gy)
}

// relay runs an agent, by default with one route, and attaches a client and a server.
func (l lab) relay(config diamwire.Config) (agent *rig.Node, client, server *peertest.Peer) {
	if config.Routes == nil {
		config.Routes = []route.Route{relayTo(serverRealm, serverHost)}
	}
	agent = l.start(relayHost, config)
	return agent, l.attach(agent, clientHost, gy), l.attach(agent, serverHost, gy)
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

func (l lab) wantResult(ans *wire.Message, want wire.Result) {
	l.Helper()
	if got, hasE := ans.Result(), ans.Flags()&wire.FlagError != 0; got != want || hasE != (want/1000 == 3) {
		l.Fatalf("result %d with flags %#x, want %d", got, ans.Flags(), want)
	}
}

func (l lab) wantError(got, want error) {
	l.Helper()
	if !errors.Is(got, want) {
		l.Fatalf("error %v, want %v", got, want)
	}
}

func (l lab) wantIdle(n *rig.Node) {
	l.Helper()
	synctest.Wait()
	if s := n.Stats(); s.InFlight != 0 || s.Backlog != 0 {
		l.Errorf("%d requests are in flight, %d of them in the backlog", s.InFlight, s.Backlog)
	}
}

func newCCR(n *rig.Node, realm string) *wire.Message {
	req := n.NewSession(rig.Gy())
	req.Add(toRealm(realm))
	return req
}

// values returns the data of each top-level AVP with this id.
func values(m *wire.Message, id avp.ID) (all []string) {
	for a, err := range m.AVPs().All() {
		if err == nil && a.ID() == id {
			all = append(all, string(a.Data()))
		}
	}
	return all
}

// padTo adds one AVP that brings m to a size.
func padTo(m *wire.Message, size int) *wire.Message {
	m.Add(avp.Class.With(make([]byte, size-m.Len()-8)))
	return m
}
