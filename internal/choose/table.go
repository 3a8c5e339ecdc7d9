// Package choose picks the peer for a request, among a route's tiers and by its balance.
package choose

import (
	"slices"
	"sync/atomic"

	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/internal/refusal"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// Route is an entry of the routing table, with the state of its balance.
type Route struct {
	route.Route
	// Each of Tiers is used only when those before it cannot be.
	Tiers []neighbour.Tier
	// URIs are what a Redirect route offers.
	URIs []string
	// Refusal is what a Reject route answers.
	Refusal *refusal.Error
	// Memo is for the engine, to keep what it has made of the route.
	Memo atomic.Value

	bySubscriber bool // its conditions or its balance read whom a request is for

	Budget Budget
	turn   atomic.Uint32
}

// NewRoute returns a route to these tiers, in place of the peers that r lists.
func NewRoute(r route.Route, tiers []neighbour.Tier) *Route { return &Route{Route: r, Tiers: tiers} }

// Does reports whether there is a route, and it has this action.
func (r *Route) Does(action route.Action) bool { return r != nil && r.Action == action }

// Rules returns the route as it was configured, or nil if there is none.
func (r *Route) Rules() *route.Route {
	if r == nil {
		return nil
	}
	return &r.Route
}

// Table is an immutable routing table.
type Table struct {
	index  *route.Table
	routes []*Route
}

// NewTable copies list. uriOf completes a host that a Redirect route offers.
func NewTable(list []route.Route, uriOf func(host string) string) *Table {
	t := &Table{index: route.NewTable(list)}
	for _, r := range list {
		entry := NewRoute(clone(r), nil)
		entry.bySubscriber = r.Balance == route.BySubscriber || len(r.IMSI)+len(r.MSISDN)+len(r.UEAddresses) > 0
		if r.Action == route.Redirect {
			for _, host := range slices.Concat(r.Peers, r.Standby) {
				entry.URIs = append(entry.URIs, uriOf(host))
			}
		} else if r.Action == route.Reject {
			entry.Refusal = refusal.ErrNotAllowed.WithResult(r.Result)
		} else if len(r.Peers) > 0 {
			entry.Tiers = []neighbour.Tier{neighbour.NewTier(r.Peers), neighbour.NewTier(r.Standby)}
		}
		t.routes = append(t.routes, entry)
	}
	return t
}

// clone copies the lists that are read after NewTable has returned.
func clone(r route.Route) route.Route {
	for _, list := range []*[]string{&r.RedirectTo, &r.FollowRealms, &r.DialHosts, &r.Path.Proxies} {
		*list = slices.Clone(*list)
	}
	r.RetryOn = slices.Clone(r.RetryOn)
	r.IMSI, r.MSISDN, r.UEAddresses, r.Commands, r.From = nil, nil, nil, nil, nil // the index has them
	r.Path.Records = slices.Clone(r.Path.Records)
	return r
}

// Routes returns them all, in a list that must not be changed.
func (t *Table) Routes() []*Route { return t.routes }

// Find returns the route for a request, or nil. from is nil for the node's own.
func (t *Table) Find(req *wire.Message, from *neighbour.Neighbour) *Route {
	if len(t.routes) == 0 {
		return nil
	}
	if len(req.DestinationRealm()) == 0 {
		return nil
	}
	host := ""
	if from != nil {
		host = from.Host
	}
	return t.at(t.index.Match(req, host))
}

// Rejects returns the Reject route for a peer's request that is bound for realm, or nil.
func (t *Table) Rejects(req *wire.Message, realm []byte, from *neighbour.Neighbour) *Route {
	return t.at(t.index.Rejects(req, realm, from.Host))
}

func (t *Table) at(index int) *Route {
	if index < 0 {
		return nil
	}
	return t.routes[index]
}
