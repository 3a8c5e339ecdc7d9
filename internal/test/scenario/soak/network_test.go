package soak

import (
	"context"
	"log/slog"
	"slices"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/internal/test/testcert"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

const (
	clientRealm = "r0.example"
	agentRealm  = "r1.example"
	serverRealm = "r3.example"
	// A redirect agent sends requests for these to a server, and to serverRealm.
	hostRedirectRealm  = "r8.example"
	realmRedirectRealm = "r9.example"

	watchdog = 6 * time.Second
)

// A network is two clients, two agents, three servers and a redirect agent.
// Each agent has a link to every other kind of node, some of them over TLS. The
// second client originates explicit paths.
type network struct {
	clients, agents, servers []*site
	redirector               *site
}

func command(code uint32) wire.Command {
	return wire.Command{Application: rig.Gy().Application, Code: code}
}

func trusted(host, connect string) diamwire.Peer {
	return diamwire.Peer{Host: host, Connect: connect, Priority: route.PriorityPolicy{Trust: route.TrustAll}}
}

func dial(sites ...*site) (peers []diamwire.Peer) {
	for _, s := range sites {
		peers = append(peers, trusted(s.config.Host, s.config.Listen[0]))
	}
	return peers
}

func hosts(sites ...*site) (names []string) {
	for _, s := range sites {
		names = append(names, s.config.Host)
	}
	return names
}

func startNetwork(t *testing.T) *network {
	ca, w := testcert.New(t), new(network)
	start := func(name, realm, scheme string, dialled []*site, routes ...route.Route) *site {
		config := diamwire.Config{
			Host: name + "." + realm, Realm: realm, TLS: ca.Config(name + "." + realm),
			Peers: append(dial(dialled...), trusted("*", "")), Routes: routes,
			ExplicitRouting: diamwire.JoinPaths, DuplicateWindow: time.Second,
			Watchdog: watchdog, Reconnect: 50 * time.Millisecond, RequestTimeout: 5 * time.Second,
			// What may grow up to a limit reaches it early, and is flat from then on.
			Limits: diamwire.Limits{Workers: workers, CacheEntries: 64, CacheBytes: 128 << 10, QueueBytes: 4 << 20},
			Logger: slog.New(slog.DiscardHandler),
		}
		if realm == agentRealm {
			return newSite(t, config, scheme, func(*diamwire.Node) {})
		}
		return newSite(t, config, scheme, serve)
	}
	local := route.Route{Realm: hostRedirectRealm, Action: route.Local}
	w.servers = []*site{
		start("ocs1", serverRealm, "aaa", nil, local), start("ocs2", serverRealm, "aaas", nil, local), start("ocs3", serverRealm, "aaa", nil, local),
	}
	caching := route.Caching{Usage: avp.AllSession, Time: time.Second}
	w.redirector = start("slf", "r2.example", "aaa", nil,
		route.Route{Realm: hostRedirectRealm, Action: route.Redirect, Peers: hosts(w.servers...), Caching: caching},
		route.Route{Realm: realmRedirectRealm, Action: route.RealmRedirect, RedirectTo: []string{serverRealm}, Caching: caching})
	behind := append(slices.Clone(w.servers), w.redirector)
	routes := []route.Route{
		{Realm: serverRealm, Action: route.Relay, Peers: hosts(w.servers...), Balance: route.Sticky},
		{Realm: hostRedirectRealm, Action: route.Relay, Peers: hosts(w.redirector)},
		{Realm: realmRedirectRealm, Action: route.Relay, Peers: hosts(w.redirector), FollowRealms: []string{serverRealm}},
	}
	w.agents = []*site{start("dra1", agentRealm, "aaa", behind, routes...), start("dra2", agentRealm, "aaas", behind, routes...)}
	anywhere := route.Route{Realm: route.AnyRealm, Peers: hosts(w.agents...)}
	onPaths := route.Route{Realm: serverRealm, Peers: hosts(w.agents...), Balance: route.FewestOutstanding, Path: route.PathPolicy{Discover: true}}
	w.clients = []*site{start("cli1", clientRealm, "aaa", w.agents, anywhere), start("cli2", clientRealm, "aaa", w.agents, anywhere, onPaths)}
	return w
}

// serve gives a node one handler of each kind, and one for RARs.
func serve(n *diamwire.Node) {
	n.HandleInline(rig.Gy(), echo)
	n.HandleInline(command(wire.CodeReAuth), echo)
	n.Handle(command(wire.CodeAccounting), func(ctx context.Context, req, ans *wire.Message) error {
		time.Sleep(time.Millisecond)
		return echo(ctx, req, ans)
	})
	n.HandleLater(command(wire.CodeSessionTermination), func(ctx context.Context, req, ans *wire.Message, reply diamwire.Reply) {
		time.AfterFunc(2*time.Millisecond, func() { reply.Send(echo(ctx, req, ans)) })
	})
}

func (w *network) sites() []*site {
	return slices.Concat(w.clients, w.agents, w.servers, []*site{w.redirector})
}

// whole reports whether every link is up at both ends, and no peer is sick.
func (w *network) whole() bool { return w.everyLink(isSound) }

// linked is whole for links that may yet be reopening.
func (w *network) linked() bool { return w.everyLink(isLinked) }

func isSound(p diamwire.PeerStats) bool { return p.State == peer.Up && p.Health == diamwire.Healthy }

func isLinked(p diamwire.PeerStats) bool { return p.State == peer.Up || p.State == peer.Reopening }

// everyLink asks the nodes in turn, so it asks twice: a link may go down behind it.
func (w *network) everyLink(is func(diamwire.PeerStats) bool) bool {
	began := time.Now()
	for _, s := range slices.Repeat(w.sites(), 2) {
		links := len(w.agents)
		if s.config.Realm == agentRealm {
			links = len(w.sites()) - len(w.agents)
		}
		if s.peersSince(began, is) != links {
			return false
		}
	}
	return true
}

// peersSince counts the node's peers that have been in such a state since before a moment.
func (s *site) peersSince(moment time.Time, is func(diamwire.PeerStats) bool) (count int) {
	for _, p := range s.node.Load().Stats().Peers {
		if is(p) && p.Since.Before(moment) {
			count++
		}
	}
	return count
}

// idle reports whether no node holds a request.
func (w *network) idle() bool {
	return !slices.ContainsFunc(w.sites(), func(s *site) bool { return s.node.Load().Stats().InFlight != 0 })
}

// reload takes a peer away from a running agent, and gives it back.
func (w *network) reload(t *testing.T, agent, other *site, away time.Duration) {
	node := agent.node.Load()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	must := func(err error) {
		if err != nil {
			t.Fatalf("reloading %s: %v", agent.config.Host, err)
		}
	}
	routes := slices.Clone(agent.config.Routes)
	routes[0].Peers = slices.DeleteFunc(hosts(w.servers...), func(host string) bool { return host == other.config.Host })
	must(node.SetRoutes(routes))
	must(node.RemovePeer(ctx, other.config.Host))
	time.Sleep(away)
	must(node.SetPeer(ctx, dial(other)[0]))
	must(node.SetRoutes(agent.config.Routes))
}
