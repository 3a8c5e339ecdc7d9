package networks

// The random networks of the property test:
//
//	clients -> [an edge agent] -> one or two agents -> [an inner agent] -> servers in two realms

import (
	"bytes"
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

type dice struct{ *rand.Rand }

func (d dice) oneIn(n int) bool { return d.IntN(n) == 0 }

func pick[T any](d dice, among ...T) T { return among[d.IntN(len(among))] }

func (d dice) shuffled(hosts []string) []string {
	hosts = slices.Clone(hosts)
	d.Shuffle(len(hosts), func(i, j int) { hosts[i], hosts[j] = hosts[j], hosts[i] })
	return hosts
}

var (
	clients                = []string{cli, cliB}
	oldServers, newServers = []string{ocs, ocsB}, []string{ocs3, ocs3B}
	servers                = slices.Concat(oldServers, newServers)
)

// A plan is what a seed decides before the first request.
type plan struct {
	layers     [][]string // from the clients to the last agents
	originator int        // the layer that discovers paths, or -1
	follower   int        // the layer that follows realm redirects
	roles      map[string]diamwire.PathRole
	untrusted  string // a proxy that the originator leaves out

	sticky, namesServer, hidesSessions, hidesServers, decorates bool
	window                                                      time.Duration
	realmUsage, hostUsage                                       avp.Usage
}

func newPlan(d dice) *plan {
	p := &plan{layers: [][]string{clients}, originator: pick(d, -1, 0, 0), roles: make(map[string]diamwire.PathRole)}
	if d.oneIn(2) {
		p.layers, p.originator, p.hidesSessions = append(p.layers, []string{dra}), pick(d, -1, 0, 1, 1), d.oneIn(2)
	}
	for _, layer := range [][]string{pick(d, []string{pa}, []string{pa, pb}, []string{pa, pb}), pick(d, nil, []string{p2})} {
		if layer != nil {
			p.layers = append(p.layers, layer)
		}
		for _, name := range layer {
			p.roles[name] = pick(d, join, join, join, diamwire.IgnorePaths)
		}
	}
	for _, name := range servers {
		if p.roles[name] = pick(d, join, join, join, join, diamwire.IgnorePaths); p.originator == 1 && d.oneIn(10) {
			p.roles[name] = declines
		}
	}
	p.follower, p.untrusted = d.IntN(len(p.layers)), pick(d, "", "", pb, p2)
	p.sticky, p.namesServer, p.decorates, p.window = d.oneIn(2), d.oneIn(2), d.oneIn(4), pick(d, 0, time.Minute)
	p.hidesServers = !p.namesServer && d.oneIn(2)
	p.realmUsage = avp.Usage(d.IntN(7))
	p.hostUsage = pick(d, avp.DontCache, avp.AllSession, avp.AllUser, avp.AllRealm, avp.RealmAndApplication) // all-host moves sessions by design
	return p
}

func (p *plan) lastAgents() []string { return p.layers[len(p.layers)-1] }

// layerOf returns -1 for a server.
func (p *plan) layerOf(name string) int {
	return slices.IndexFunc(p.layers, func(layer []string) bool { return slices.Contains(layer, name) })
}

func (p *plan) dials(name string) []string {
	switch layer := p.layerOf(name); layer {
	case -1:
		return nil
	case len(p.layers) - 1:
		return servers
	default:
		return p.layers[layer+1]
	}
}

// routes differ from one call to the next, as after a reload.
func (p *plan) routes(d dice, name string, migrating bool) (list []route.Route) {
	layer := p.layerOf(name)
	if layer == -1 {
		list = routes(route.Route{Realm: "*", Peers: d.shuffled(p.lastAgents())})
		if migrating && slices.Contains(oldServers, name) {
			list = append(list, newOnly(moving(r2, p.realmUsage, r4, r3)))
		}
		return list
	}
	down := func(realm string, peers []string) route.Route {
		r := relay(realm, d.shuffled(peers)...)
		switch r.Balance = pick(d, route.ByWeight, route.FewestOutstanding, route.Sticky); {
		case layer == len(p.layers)-1 && p.sticky:
			r.Balance = route.Sticky
		case len(peers) > 1 && d.oneIn(4):
			r.Peers, r.Standby = r.Peers[:1], r.Peers[1:]
		}
		if layer == p.follower {
			r = newOnly(following(r, r3, r4))
		}
		if layer == p.originator {
			r.Path.Discover, r.Path.Proxies = true, slices.DeleteFunc([]string{pa, pb, p2}, func(proxy string) bool { return proxy == p.untrusted })
		}
		if layer == 0 {
			r.Action = route.Send
		}
		return r
	}
	if layer == len(p.layers)-1 {
		list = routes(down(r2, oldServers), down(r3, newServers))
	} else {
		list = routes(down("*", p.layers[layer+1]))
	}
	if layer > 0 {
		list = append(list, relay(r0, d.shuffled(p.layers[layer-1])...))
	} else {
		list = append(list, route.Route{Realm: r0, Action: route.Local}) // it takes an RAR for any host
	}
	if name == p2 {
		list = append(list, relay(r1, p.layers[layer-1]...))
	}
	return list
}

func (p *plan) config(d dice, name string, migrating bool) config {
	c := config{ExplicitRouting: p.roles[name], Routes: p.routes(d, name, migrating), DuplicateWindow: p.window, Watchdog: 2 * time.Minute}
	switch {
	case name == dra && p.hidesSessions:
		c.Proxy.Request = func(_ context.Context, req *wire.Message) (diamwire.Verdict, error) {
			flipSession(req)
			return diamwire.Verdict{}, nil
		}
		c.Proxy.Answer = func(_ context.Context, _, ans *wire.Message) error {
			flipSession(ans)
			return nil
		}
	case p.hidesServers && (name == pa || name == pb):
		c.Proxy.Answer = hideServer
	}
	return c
}

const hiddenSession = "hidden;"

// flipSession turns a client's Session-Id into the one that the servers know, and back.
func flipSession(m *wire.Message) {
	id, hidden := bytes.CutPrefix(m.SessionID(), []byte(hiddenSession))
	if !hidden {
		id = append([]byte(hiddenSession), id...)
	}
	m.Set(avp.SessionID.WithBytes(id))
}
