package daemon

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/daemon/internal/config"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

const routingFile = `
host   = "dra.r1"
realm  = "r1"
listen = ["aaa://dra.r1"]
explicit_routing = true
default_priority = 6
peer = [
  { host = "cli.r0", drmp = "adjacent", drmp_remap = [[0, 4]] },
  { host = "a.r2" },
  { host = "b.r3", drmp_assign = 12 },
]
route = [
  { realm = "r2", peers = ["a.r2"], follow_realms = ["r3"], dial_hosts = ["*.r4"] },
  { realm = "r3", peers = ["b.r3"], follow_redirects = false },
  { realm = "home.example", peers = ["b.r3"] },
  { realm = "discovered", peers = ["a.r2"], discover_path = true, trusted_proxies = ["p.r2"] },
  { realm = "configured", peers = ["a.r2"], path = [{ host = "p.r2", realm = "r2" }, { host = "a.r2" }] },
  { realm = "here", action = "answer" },
  { realm = "hosts", action = "redirect", peers = ["b.r3"], usage = "all-user", cache_time = "1m" },
  { realm = "realms", action = "realm-redirect", redirect_to = ["r3"], new_sessions_only = true, peers = ["a.r2"], usage = "realm-and-application", cache_time = "1h" },
]
`

// routedNode is the node that routingFile describes, among its three peers.
type routedNode struct {
	*testing.T
	network   *peertest.Network
	cli, a, b *peertest.Peer
}

func fromRoutingFile(t *testing.T, test func(routedNode)) {
	file, err := config.Load(writeConfig(t, routingFile))
	if err != nil {
		t.Fatal(err)
	}
	if p := file.Node.DefaultPriority; p == nil || *p != 6 {
		t.Fatal("default_priority was not taken")
	}
	synctest.Test(t, func(t *testing.T) {
		rig.CheckBuffers(t)
		network := new(peertest.Network)
		file.Node.Network = network
		node := rig.Start(t, file.Node)
		attach := func(host, realm string) *peertest.Peer {
			p := peertest.Dial(t, network, node.Address(), host, realm)
			p.Exchange(p.CER(4))
			node.Await(host)
			return p
		}
		test(routedNode{t, network, attach("cli.r0", "r0"), attach("a.r2", "r2"), attach("b.r3", "r3")})
	})
}

func (n routedNode) send(realm string, fields ...avp.Field) {
	n.cli.Send(n.cli.Request(rig.Gy(), append(fields, avp.DestinationRealm.With(realm))...))
}

// answer has p answer the next request, and returns that.
func (n routedNode) answer(p *peertest.Peer, result wire.Result, fields ...avp.Field) *wire.Message {
	req := p.Expect(272)
	p.Send(p.Answer(req, result, fields...))
	return req
}

func (n routedNode) serve(p *peertest.Peer, fields ...avp.Field) *wire.Message {
	defer n.result(wire.Success)
	return n.answer(p, wire.Success, fields...)
}

func (n routedNode) result(want wire.Result) *wire.Message {
	n.Helper()
	ans := n.cli.Expect(272)
	if ans.Result() != want {
		n.Fatalf("result %d, want %d", ans.Result(), want)
	}
	return ans
}

func (n routedNode) want(got any, want string) {
	n.Helper()
	if fmt.Sprint(got) != want {
		n.Errorf("%v, want %s", got, want)
	}
}

func explicitPath(hosts string) avp.Field {
	var list avp.List
	for host := range strings.FieldsSeq(hosts) {
		list = avp.Append(list, avp.ExplicitPathRecord.With(avp.Append(nil, avp.ExplicitProxyHost.With(host))))
	}
	return avp.ExplicitPath.With(list)
}

func explicitHosts(m *wire.Message) (hosts []string) {
	for record, err := range avp.ExplicitPathRecord.All(m.Find(avp.ExplicitPath.ID()).List()) {
		if err != nil {
			return append(hosts, err.Error())
		}
		host, _ := avp.ExplicitProxyHost.Get(record)
		hosts = append(hosts, string(host))
	}
	return hosts
}

func TestFileTurnsOnExplicitRouting(t *testing.T) {
	fromRoutingFile(t, func(n routedNode) {
		n.send("r2", explicitPath("cli.r0"))
		n.want(explicitHosts(n.serve(n.a)), "[cli.r0 dra.r1]")
		n.send("r1", avp.DestinationHost.With("dra.r1"), explicitPath("dra.r1 b.r3"))
		n.want(explicitHosts(n.serve(n.b)), "[b.r3]")
		n.send("here", explicitPath("o.r0 cli.r0"))
		n.want(explicitHosts(n.result(wire.Success)), "[o.r0 cli.r0 dra.r1]")
		n.send("configured")
		n.want(explicitHosts(n.serve(n.a)), "[p.r2 a.r2]")

		for proxy, later := range map[string]string{"p.r2": "[p.r2 a.r2]", "untrusted.r2": "[]"} {
			n.send("discovered", avp.SessionID.With(proxy))
			n.want(explicitHosts(n.serve(n.a, explicitPath("dra.r1 "+proxy+" a.r2"))), "[dra.r1]")
			n.send("discovered", avp.SessionID.With(proxy))
			n.want(explicitHosts(n.serve(n.a)), later)
		}
	})
}

func TestFileTurnsOnRedirects(t *testing.T) {
	fromRoutingFile(t, func(n routedNode) {
		n.send("hosts")
		n.want(route.CachingOf(n.result(wire.RedirectIndication)) == route.Caching{Usage: avp.AllUser, Time: time.Minute}, "true")
		n.send("realms")
		n.want(string(n.result(wire.RealmRedirectIndication).Find(avp.RedirectRealm.ID()).Data()), "r3")
		n.send("realms", avp.DestinationHost.With("a.r2"))
		n.serve(n.a)

		n.send("r2")
		n.answer(n.a, wire.RealmRedirectIndication, avp.RedirectRealm.With("r3"))
		n.want(string(n.serve(n.b).DestinationRealm()), "r3")
		n.send("r3")
		n.answer(n.b, wire.RedirectIndication, avp.RedirectHost.With("aaa://a.r2"))
		n.result(wire.RedirectIndication)

		listener, err := n.network.Listen(transport.URI{Hosts: []string{"c.r4"}, Port: 3868})
		if err != nil {
			n.Fatal(err)
		}
		defer listener.Close()
		n.send("r2")
		n.answer(n.a, wire.RedirectIndication, avp.RedirectHost.With("aaa://c.r4"))
		c := peertest.Accept(n.T, listener, "c.r4", "r4")
		c.Send(c.CEA(c.Expect(wire.CodeCapabilitiesExchange), 4))
		n.serve(c)

		n.send("r1", avp.UserName.With("home.example!u@r1"))
		n.want(string(n.serve(n.b).DestinationRealm()), "home.example")
	})
}

func TestFileTurnsOnPriorities(t *testing.T) {
	fromRoutingFile(t, func(n routedNode) {
		n.send("r2", avp.DRMP.With(0))
		n.want(route.Priority(n.answer(n.a, wire.Success, avp.DRMP.With(1)), -1), "4")
		n.want(route.Priority(n.result(wire.Success), -1), "-1")
		n.b.Send(n.b.Request(rig.Gy(), avp.DestinationRealm.With("r2"), avp.DRMP.With(0)))
		n.want(route.Priority(n.a.Expect(272), -1), "12")
	})
}
