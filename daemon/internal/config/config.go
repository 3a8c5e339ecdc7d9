// Package config reads the file that a daemon runs from.
package config

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/daemon/internal/trace"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/transport/discover"
	"github.com/diamwire/diamwire/transport/slp"
)

// File is a configuration that has been checked in full.
type File struct {
	Node            diamwire.Config
	ShutdownTimeout time.Duration
	Admin           string             // where to serve metrics and status, or ""
	Reduction       int                // the percentage to pass to Node.SetReduction
	Resolver        *discover.Resolver // the one in Node.Discovery, or nil
	SLP             *slp.Resolver      // likewise
	Trace           *trace.Settings    // nil without one
	Warnings        []error            // of doubtful values, each with its line
	Understood      string             // the file in its plainest form, which loads as the same

	fixed            map[string]string // what Reload compares
	product          Product
	publishers       []func()
	givenTLS         *tls.Config // as the file and the product left it
	unread           unread
	certificateFault error // which the node itself logs when it starts
}

// Doubts returns all that fails a check of the file and does not stop a start.
func (f *File) Doubts() error { return errors.Join(errors.Join(f.Warnings...), f.certificateFault) }

func (c *converter) file(doc *document) *File {
	left := make(unread)
	f := &File{
		unread:          left,
		ShutdownTimeout: cmp.Or(c.duration("shutdown_timeout", doc.ShutdownTimeout), 10*time.Second),
		Admin:           c.hostPort("admin", doc.Admin),
		Reduction:       c.reduction(&doc.Overload),
		Node: diamwire.Config{
			Host: doc.Host, Realm: doc.Realm, Listen: doc.Listen, ListenTLSOverSCTP: doc.ListenSCTPTLS,
			HostIPs:         c.addresses("host_ips", doc.HostIPs),
			Watchdog:        c.duration("watchdog", doc.Watchdog),
			Reconnect:       c.duration("reconnect", doc.Reconnect),
			RequestTimeout:  c.duration("request_timeout", doc.RequestTimeout),
			DuplicateWindow: c.duration("duplicate_window", doc.DuplicateWindow),
			TLS:             c.tls(doc.TLS, left),
			SCTP:            c.timers("sctp.", &doc.SCTP),
			Limits:          c.limits(&doc.Limits),
			Overload:        c.overload(&doc.Overload),

			DefaultPriority:    c.priority("default_priority", doc.DefaultPriority),
			IgnoreDecoratedNAI: doc.DecoratedNAI != nil && !*doc.DecoratedNAI,
		},
	}
	c.edge(doc, &f.Node)
	if doc.Discovery != nil {
		c.discovery(f, doc.Discovery)
	}
	if doc.ExplicitRouting {
		f.Node.ExplicitRouting = diamwire.JoinPaths
	}
	for i := range doc.Peers {
		f.Node.Peers = append(f.Node.Peers, c.peer(fmt.Sprintf("peer[%d].", i), &doc.Peers[i]))
	}
	for i := range doc.Routes {
		f.Node.Routes = append(f.Node.Routes, c.route(fmt.Sprintf("route[%d].", i), &doc.Routes[i]))
		c.conditions(fmt.Sprintf("route[%d].", i), &doc.Routes[i].conditionKeys, &f.Node.Routes[i])
	}
	f.Trace = c.trace(doc.Trace, f)
	return f
}

func (c *converter) limits(t *limitsTable) diamwire.Limits {
	return diamwire.Limits{
		MessageSize:   c.count("limits.message_size", t.MessageSize),
		HandshakeSize: c.count("limits.handshake_size", t.HandshakeSize),
		HandshakeTime: c.duration("limits.handshake_time", t.HandshakeTime),
		Handshakes:    c.count("limits.handshakes", t.Handshakes),
		GroupDepth:    c.count("limits.group_depth", t.GroupDepth),
		QueueBytes:    c.count("limits.queue_bytes", t.QueueBytes),
		QueueRequests: c.count("limits.queue_requests", t.QueueRequests),
		Waiting:       c.count("limits.waiting", t.Waiting),
		DynamicPeers:  c.count("limits.dynamic_peers", t.DynamicPeers),
		Redirects:     c.count("limits.redirects", t.Redirects),
		CacheEntries:  c.count("limits.cache_entries", t.CacheEntries),
		CacheBytes:    c.count("limits.cache_bytes", t.CacheBytes),
		Memory:        c.count("limits.memory", t.Memory),
	}
}

func (c *converter) overload(t *overloadTable) diamwire.Overload {
	if t.ForRealm && !t.Report {
		c.fail("overload.for_realm", "needs report = true")
	}
	return diamwire.Overload{React: t.React, Report: t.Report, ForRealm: t.ForRealm, Validity: c.duration("overload.validity", t.Validity)}
}

func (c *converter) reduction(t *overloadTable) int {
	switch {
	case t.Reduction == nil:
		return 0
	case *t.Reduction < 0 || *t.Reduction > 100:
		c.fail("overload.reduction", "a percentage is from 0 to 100, not %d", *t.Reduction)
	case !t.Report:
		c.fail("overload.reduction", "needs report = true")
	}
	return *t.Reduction
}

func (c *converter) peer(at string, t *peerTable) diamwire.Peer {
	p := c.trusted(at, &t.trustKeys)
	p.Host, p.Connect, p.RequireTLS, p.InbandTLS = t.Host, t.Connect, t.RequireTLS, t.InbandTLS
	p.AlwaysRedial = t.AlwaysRedial
	p.Bind, p.Weight = c.addresses(at+"bind", t.Bind), c.count(at+"weight", t.Weight)
	p.BindPort, p.SCTP, p.TLSOverSCTP = c.port(at+"bind_port", t.BindPort), c.timers(at+"sctp.", &t.SCTP), t.TLSOverSCTP
	return p
}

func (c *converter) trusted(at string, t *trustKeys) diamwire.Peer {
	return diamwire.Peer{
		OriginRealms: entries(c, at+"origin_realms", t.OriginRealms), Rate: c.count(at+"rate", t.Rate), Hide: t.Hide,
		Priority: route.PriorityPolicy{
			Trust:  c.trust(at+"drmp", t.DRMP),
			Remap:  c.remap(at+"drmp_remap", t.DRMPRemap),
			Assign: c.priority(at+"drmp_assign", t.DRMPAssign),
		},
		Overload: route.OverloadPolicy{Trust: c.trust(at+"overload", t.Overload), Receives: t.OverloadReports},
	}
}

func (c *converter) route(at string, t *routeTable) route.Route {
	path := route.PathPolicy{Discover: t.DiscoverPath, Proxies: t.TrustedProxies}
	path.Role = choose(c, at+"path_role", t.PathRole, []choice[route.PathRole]{
		{"node", route.RoleOfNode}, {"join", route.JoinPaths}, {"decline", route.DeclinePaths}, {"ignore", route.IgnorePaths},
	})
	for _, record := range t.Path {
		path.Records = append(path.Records, route.PathRecord(record))
	}
	return route.Route{
		Path: path, RedirectTo: t.RedirectTo, NewSessionsOnly: t.NewSessionsOnly,
		Timeout: c.duration(at+"timeout", t.Timeout), TryTimeout: c.duration(at+"try_timeout", t.TryTimeout), RetryOn: results(t.RetryOn),
		FollowRealms: t.FollowRealms, DialHosts: t.DialHosts, DialTrust: c.trust(at+"dial_drmp", t.DialDRMP),
		IgnoreRedirects: t.FollowRedirects != nil && !*t.FollowRedirects,
		Caching: route.Caching{
			Time: c.duration(at+"cache_time", t.CacheTime),
			Usage: choose(c, at+"usage", t.Usage, []choice[avp.Usage]{
				{"dont-cache", avp.DontCache}, {"all-session", avp.AllSession}, {"all-realm", avp.AllRealm},
				{"realm-and-application", avp.RealmAndApplication}, {"all-application", avp.AllApplication},
				{"all-host", avp.AllHost}, {"all-user", avp.AllUser},
			}),
		},
		Realm: t.Realm, Application: t.Application, Peers: t.Peers, Standby: t.Standby,
		Action: choose(c, at+"action", t.Action, []choice[route.Action]{
			{"relay", route.Relay}, {"redirect", route.Redirect}, {"realm-redirect", route.RealmRedirect}, {"answer", route.Answer},
			{"reject", route.Reject},
		}),
		Balance: choose(c, at+"balance", t.Balance, []choice[route.Balance]{
			{"weight", route.ByWeight}, {"fewest-outstanding", route.FewestOutstanding}, {"sticky", route.Sticky}, {"subscriber", route.BySubscriber},
		}),
	}
}
