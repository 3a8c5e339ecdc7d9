package engine

import (
	"slices"
	"strings"

	"github.com/diamwire/diamwire/internal/choose"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/life"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

// routes is an immutable routing table, with what it makes of the node.
type routes struct {
	*choose.Table
	relays       bool                // other nodes' requests may be forwarded
	rejects      bool                // there is a route.Reject route
	takesOwn     bool                // a route takes requests that are addressed to the node
	bySubscriber bool                // a route keeps sessions by their subscriber
	onPaths      bool                // the node joins or originates explicit paths, on some route
	hosts        map[string]struct{} // the peers that they name, in lower case
	applications []wire.Application  // that the routes have the node advertise
}

// SetRoutes puts in force a list that has been checked.
func (e *Engine) SetRoutes(list []route.Route) {
	all := &routes{Table: choose.NewTable(list, e.uriOf), onPaths: e.config.ExplicitRouting == JoinPaths, hosts: make(map[string]struct{})}
	advertise := func(r *route.Route) {
		if app, ok := advertisedFor(r); ok && !slices.Contains(all.applications, app) {
			all.applications = append(all.applications, app)
		}
	}
	for _, r := range all.Routes() {
		all.rejects, all.takesOwn = all.rejects || r.Action == route.Reject, all.takesOwn || r.AddressedToAgent
		all.bySubscriber = all.bySubscriber || r.FollowsSubscribers()
		all.onPaths = all.onPaths || e.roleOn(r) == JoinPaths || originates(r)
		for _, tier := range r.Tiers {
			for i := range tier {
				all.hosts[fold.Lower(tier[i].Host)] = struct{}{}
			}
		}
		all.relays = all.relays || r.Action != route.Send && len(r.Tiers) > 0
		advertise(&r.Route)
	}
	if e.config.Proxy.Request != nil || e.Finder.Relays() {
		all.relays = true
		advertise(&route.Route{Action: route.Relay})
	}
	e.routes.Store(all)
	if e.ReviewTrust(); e.phase() == life.Running {
		e.warnOfRoutes()
	}
}

func (e *Engine) warnOfRoutes() {
	for _, r := range e.routes.Load().Routes() {
		if r.Action == route.RealmRedirect && r.Application == 0 {
			e.local.Log.Warn("a realm redirect names no application, so it also reaches clients that cannot follow it (RFC 7075 section 2)", "realm", r.Realm)
		}
	}
}

// uriOf names a host for Redirect-Host, with the port and transport that we dial, if we do.
func (e *Engine) uriOf(host string) string {
	if strings.Contains(host, "://") {
		return host
	}
	if nb := e.Roster.Named(host); nb != nil {
		if uri, err := transport.ParseURI(nb.Latest().Settings().Connect); err == nil {
			uri.Hosts = []string{host}
			return uri.String()
		}
	}
	return "aaa://" + host
}

func advertisedFor(r *route.Route) (wire.Application, bool) {
	const baseAccounting = 3
	switch {
	case r.Action == route.Send, r.Action == route.Local, r.Action == route.Reject:
		return wire.Application{}, false
	case (r.Action == route.Answer || r.Action == route.RealmRedirect) && r.Application != 0:
		return wire.Application{ID: r.Application, Accounting: r.Application == baseAccounting}, true
	}
	return wire.Application{ID: wire.RelayApplication}, true
}

// SetApplications is diamwire.Node.SetApplications.
func (e *Engine) SetApplications(list []wire.Application) { e.listed.Store(new(slices.Clone(list))) }

// applications returns what the node advertises.
func (e *Engine) applications() []wire.Application {
	var all []wire.Application
	listed, implied := *e.listed.Load(), e.routes.Load().applications
	// A proxy advertises only what it supports, if it says what that is (RFC 6733 section 2.8.2).
	if e.config.Proxy.isSet() && len(listed) > 0 {
		implied = slices.DeleteFunc(slices.Clone(implied), func(app wire.Application) bool { return app.ID == wire.RelayApplication })
	}
	for _, app := range slices.Concat(listed, e.Handlers.Applications(), implied) {
		if app.ID != 0 && !slices.Contains(all, app) {
			all = append(all, app)
		}
	}
	return all
}
