package diamwire

import (
	"slices"
	"strings"
	"sync/atomic"

	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

// routes is an immutable snapshot of the routing table.
type routes struct {
	table   *route.Table
	entries []routeEntry

	relays       bool               // other nodes' requests may be forwarded
	standsIn     bool               // there is a route.Answer route
	applications []wire.Application // that the routes have the node advertise
}

type routeEntry struct {
	route.Route
	tiers [][]candidate // each is used only when those before it cannot be
	uris  []string      // that a Redirect route offers
	turn  atomic.Uint32
}

// A candidate is a peer's name in a route. The peer can come and go.
type candidate struct {
	host   []byte
	cached atomic.Pointer[neighbour]

	// Discovery gives these.
	weight int
	proof  *proof
}

// A proof is what a discovered peer's link must show to serve a realm. The link
// may have been made for another realm, so it is checked again, once.
type proof struct {
	names  []string
	tls    bool
	passed atomic.Pointer[peer.Link]
}

func (p *proof) holdsFor(link *peer.Link) bool {
	if p.passed.Load() != link {
		if p.tls && !link.IsTLS() || link.VerifyNames(p.names) != nil {
			return false
		}
		p.passed.Store(link)
	}
	return true
}

// SetRoutes replaces the routing table, for the requests that arrive from now
// on. A change in the applications to advertise reaches a peer with its next link.
func (n *Node) SetRoutes(list []route.Route) error {
	err := checkRoutes(list, func(host string) bool {
		_, matches := n.matchPattern(host)
		return matches || n.config.Admit != nil || n.neighbour([]byte(host)) != nil
	})
	if err != nil {
		return err
	}
	all := &routes{table: route.NewTable(list), entries: make([]routeEntry, len(list))}
	for i, r := range list {
		entry := &all.entries[i]
		if entry.Route = cloneRoute(r); r.Action == route.Redirect {
			entry.uris = n.urisOf(slices.Concat(r.Peers, r.Standby))
		} else if len(r.Peers) > 0 {
			entry.tiers = [][]candidate{candidates(r.Peers), candidates(r.Standby)}
		}
		all.standsIn = all.standsIn || r.Action == route.Answer
		all.relays = all.relays || r.Action != route.Send && len(entry.tiers) > 0
		if app, ok := n.advertisedFor(&r); ok && !slices.Contains(all.applications, app) {
			all.applications = append(all.applications, app)
		}
	}
	if n.config.Proxy.Request != nil || n.discovery != nil && n.config.Discovery.Relay {
		all.relays = true
		if app, ok := n.advertisedFor(&route.Route{Action: route.Relay}); ok {
			all.applications = append(all.applications, app)
		}
	}
	n.routes.Store(all)
	return nil
}

// cloneRoute copies the lists that are read after SetRoutes has returned.
func cloneRoute(r route.Route) route.Route {
	for _, list := range []*[]string{&r.RedirectTo, &r.FollowRealms, &r.DialHosts, &r.Path.Proxies} {
		*list = slices.Clone(*list)
	}
	r.Path.Records = slices.Clone(r.Path.Records)
	return r
}

// urisOf names hosts for Redirect-Host, with the port and transport that we dial, if we do.
func (n *Node) urisOf(hosts []string) []string {
	for i, host := range hosts {
		if strings.Contains(host, "://") {
			continue
		}
		hosts[i] = "aaa://" + host
		if nb := n.neighbour([]byte(host)); nb != nil {
			if uri, err := transport.ParseURI(nb.settings.Load().Connect); err == nil {
				uri.Hosts = []string{host}
				hosts[i] = uri.String()
			}
		}
	}
	return hosts
}

func (n *Node) advertisedFor(r *route.Route) (wire.Application, bool) {
	const baseAccounting = 3
	switch {
	case r.Action == route.Send, r.Action == route.Local:
		return wire.Application{}, false
	case (r.Action == route.Answer || r.Action == route.RealmRedirect) && r.Application != 0:
		return wire.Application{ID: r.Application, Accounting: r.Application == baseAccounting}, true
	}
	// A proxy advertises only what it supports, if it says what that is (RFC 6733 section 2.8.2).
	return wire.Application{ID: wire.RelayApplication}, !n.config.Proxy.isSet() || len(n.config.Applications) == 0
}

// applications returns what the node advertises.
func (n *Node) applications() []wire.Application {
	var all []wire.Application
	for _, app := range slices.Concat(n.config.Applications, n.handlers.Load().applications, n.routes.Load().applications) {
		if app.ID != 0 && !slices.Contains(all, app) {
			all = append(all, app)
		}
	}
	return all
}

func candidates(hosts []string) []candidate {
	list := make([]candidate, len(hosts))
	for i, host := range hosts {
		list[i].host = []byte(host)
	}
	return list
}

func (c *candidate) resolve(n *Node) *neighbour {
	nb := c.cached.Load()
	if nb == nil || nb.retired.Load() {
		nb = n.neighbour(c.host)
		c.cached.Store(nb)
	}
	return nb
}

// find returns the route for a request, or nil.
func (all *routes) find(req *wire.Message) *routeEntry {
	realm := req.DestinationRealm()
	if len(realm) == 0 {
		return nil
	}
	if i := all.table.Find(realm, req.Application()); i >= 0 {
		return &all.entries[i]
	}
	return nil
}

func (e *routeEntry) does(action route.Action) bool { return e != nil && e.Action == action }
