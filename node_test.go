package diamwire_test

import (
	"context"
	"errors"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// chain is whole nodes on real sockets: a client, perhaps an agent, and a server.
type chain struct {
	ip             string
	client, server diamwire.Config
	agent          *diamwire.Config
}

func (c chain) start(t *testing.T) (client, server *rig.Node) {
	var last *rig.Node
	var lastHost string
	add := func(host string, config diamwire.Config) *rig.Node {
		config.Host, config.Realm, config.Listen = host, rig.RealmOf(host), []string{"aaa://" + net.JoinHostPort(c.ip, "0")}
		config.Peers, config.RequestTimeout = []diamwire.Peer{{Host: "*"}}, time.Minute
		if host != relayHost {
			config.Applications = []wire.Application{{ID: gy}}
		}
		if last != nil {
			config.Peers = append(config.Peers, diamwire.Peer{Host: lastHost, Connect: last.Address()})
		}
		n := rig.Start(t, config)
		if last != nil {
			n.Await(lastHost)
			last.Await(host)
		}
		last, lastHost = n, host
		return n
	}
	server = add(serverHost, c.server)
	if c.agent != nil {
		c.agent.Routes = []route.Route{rig.RelayTo(serverRealm, serverHost)}
		add(relayHost, *c.agent)
	}
	return add(clientHost, c.client), server
}

func TestBothEndsAskAtOnce(t *testing.T) {
	for name, c := range map[string]chain{
		"IPv4":         {ip: "127.0.0.1"},
		"IPv4 relayed": {ip: "127.0.0.1", agent: new(diamwire.Config)},
		"IPv6":         {ip: "::1"},
		"IPv6 relayed": {ip: "::1", agent: new(diamwire.Config)},
	} {
		t.Run(name, func(t *testing.T) {
			probe, err := net.Listen("tcp", net.JoinHostPort(c.ip, "0"))
			if err != nil {
				t.Skipf("this machine cannot listen on %s: %v", c.ip, err)
			}
			_ = probe.Close()
			rig.CheckBuffers(t)
			client, server := c.start(t)
			var callers sync.WaitGroup
			for host, ends := range map[string][2]*rig.Node{serverHost: {client, server}, clientHost: {server, client}} {
				ends[1].Handle(rig.Gy(), func(_ context.Context, req, ans *wire.Message) error {
					ans.Add(req.Find(avp.Class.ID()).Field())
					return nil
				})
				for caller := range 8 {
					callers.Go(func() { echoMany(t, ends[0], host, caller) })
				}
			}
			callers.Wait()
		})
	}
}

func echoMany(t *testing.T, from *rig.Node, host string, caller int) {
	for i := range 50 {
		req := newCCR(from, rig.RealmOf(host))
		req.Add(rig.ToHost(host))
		payload := append(make([]byte, i*i*31), byte(caller)) // up to more than one read
		req.Add(avp.Class.With(payload))
		ans, err := from.Do(t.Context(), req)
		if err != nil {
			t.Error(err)
			return
		}
		if echo := ans.Find(avp.Class.ID()).Data(); string(ans.OriginHost()) != host || string(echo) != string(payload) {
			t.Errorf("%s answered %d, and echoed %d of %d bytes", ans.OriginHost(), ans.Result(), len(echo), len(payload))
		}
		ans.Release()
	}
}

func TestNewNamesTheWrongField(t *testing.T) {
	for field, spoil := range map[string]func(*diamwire.Config){
		"Host":             func(c *diamwire.Config) { c.Host = "" },
		"Realm":            func(c *diamwire.Config) { c.Realm = "*" },
		"Watchdog":         func(c *diamwire.Config) { c.Watchdog = 5 * time.Second },
		"Listen[0]":        func(c *diamwire.Config) { c.Listen = []string{":3868"} },
		"Limits.Workers":   func(c *diamwire.Config) { c.Limits.Workers = -1 },
		"Peers[0].Connect": func(c *diamwire.Config) { c.Peers = []diamwire.Peer{{Host: "*", Connect: "aaa://127.0.0.1"}} },
		"Routes[0].Peers":  func(c *diamwire.Config) { c.Routes = []route.Route{rig.RelayTo(serverRealm, serverHost)} },
		"Routes[0].Action": func(c *diamwire.Config) { c.Routes = []route.Route{{Realm: serverRealm, Action: 99}} },
	} {
		config := diamwire.Config{Host: clientHost, Realm: "r0.example"}
		spoil(&config)
		_, err := diamwire.New(config)
		if wrong, ok := errors.AsType[*diamwire.ConfigError](err); !ok || wrong.Field != field {
			t.Errorf("%s: %v", field, err)
		}
	}
}
