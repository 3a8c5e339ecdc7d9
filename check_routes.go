package diamwire

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/follow"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

// checkRoutes takes a test of whether a host is, or could become, a peer, and of
// whether a host or pattern could send a request.
func checkRoutes(routes []route.Route, requestTimeout time.Duration, known, maySend func(host string) bool) error {
	if slices.ContainsFunc(routes, func(r route.Route) bool { return len(r.DialHosts) > 0 }) {
		maySend = func(string) bool { return true }
	}
	for i := range routes {
		r, field := &routes[i], fmt.Sprintf("Routes[%d]", i)
		if err := cmp.Or(checkConditions(field, r, maySend), checkRoute(field, r, known), checkTries(field, r, requestTimeout)); err != nil {
			return err
		}
	}
	return checkReachable(routes)
}

func checkRoute(field string, r *route.Route, known func(host string) bool) error {
	if r.Realm != route.AnyRealm {
		if err := checkName(field+".Realm", r.Realm); err != nil {
			return err
		}
	}
	redirects := r.Action == route.Redirect || r.Action == route.RealmRedirect
	switch {
	case len(r.Peers) == 0 && (r.Action == route.Send || r.Action == route.Relay || r.Action == route.Redirect || len(r.Standby) > 0):
		return wrong(field+".Peers", "the route needs at least one peer")
	case len(r.Peers) > 0 && (r.Action == route.Local || r.Action == route.Answer):
		return wrong(field+".Peers", "a route that is answered here has no peers")
	case (len(r.RedirectTo) > 0) != (r.Action == route.RealmRedirect):
		return wrong(field+".RedirectTo", "a realm redirect needs at least one realm to offer, and no other route has any")
	case len(r.Peers) > 0 && r.Action == route.RealmRedirect && !r.NewSessionsOnly:
		return wrong(field+".Peers", "a route that redirects every request has no peers")
	case r.Caching.Usage < avp.DontCache || r.Caching.Usage > avp.AllUser || r.Caching.Usage != avp.DontCache && !redirects:
		return wrong(field+".Caching.Usage", "only a route that redirects has a usage, and it is from 0 to 6")
	case (r.Caching.Usage != avp.DontCache) != (r.Caching.Time != 0):
		return wrong(field+".Caching.Time", "a usage and a cache time go together")
	case r.Caching.Time != 0 && (r.Caching.Time < time.Second || r.Caching.Time/time.Second > math.MaxUint32):
		return wrong(field+".Caching.Time", "must be at least 1s and fit in 32 bits of seconds, not %v", r.Caching.Time)
	case slices.ContainsFunc(r.RedirectTo, func(realm string) bool { return fold.Equal(realm, r.Realm) }):
		return wrong(field+".RedirectTo", "a route cannot redirect to its own realm, %q", r.Realm)
	case len(r.Path.Proxies) > 0 && !r.Path.Discover:
		return wrong(field+".Path.Proxies", "only a discovered path has proxies to trust")
	case r.DialTrust != route.TrustNone && len(r.DialHosts) == 0:
		return wrong(field+".DialTrust", "the route has no hosts to dial, and so none to trust")
	case r.Path.Discover && len(r.Path.Records) > 0:
		return wrong(field+".Path.Discover", "a path is either discovered or configured")
	}
	err := cmp.Or(
		checkChoice(field+".Action", r.Action, route.Reject),
		checkChoice(field+".Balance", r.Balance, route.BySubscriber),
		checkChoice(field+".DialTrust", r.DialTrust, route.TrustAll),
		checkChoice(field+".Path.Role", r.Path.Role, route.DeclinePaths),
		checkPatterns(field+".FollowRealms", r.FollowRealms...),
		checkPatterns(field+".DialHosts", r.DialHosts...),
		checkPatterns(field+".Path.Proxies", r.Path.Proxies...),
	)
	for _, realm := range r.RedirectTo {
		err = cmp.Or(err, checkName(field+".RedirectTo", realm))
	}
	for _, record := range r.Path.Records {
		err = cmp.Or(err, checkName(field+".Path.Records", record.Host), checkName(field+".Path.Records", cmp.Or(record.Realm, "none")))
	}
	if r.Action == route.Redirect {
		return cmp.Or(err, checkRedirectHosts(field+".Peers", r.Peers), checkRedirectHosts(field+".Standby", r.Standby))
	}
	return cmp.Or(err, checkKnown(field+".Peers", r.Peers, known), checkKnown(field+".Standby", r.Standby, known))
}

func checkTries(field string, r *route.Route, requestTimeout time.Duration) error {
	for _, limit := range [...]struct {
		name  string
		value time.Duration
	}{{".Timeout", r.Timeout}, {".TryTimeout", r.TryTimeout}} {
		if limit.value == 0 {
			continue
		}
		if len(r.Peers) == 0 || r.Action == route.Redirect {
			return wrong(field+limit.name, "only a route that sends requests to its peers has one")
		}
		if err := bound(field+limit.name, &limit.value, 0, time.Millisecond, 24*time.Hour); err != nil {
			return err
		}
	}
	if timeout := cmp.Or(r.Timeout, requestTimeout); r.TryTimeout >= timeout {
		return wrong(field+".TryTimeout", "%v leaves no time for a second try within the timeout, %v", r.TryTimeout, timeout)
	}
	for _, result := range r.RetryOn {
		if result < 3000 || result > 5999 || result == wire.RedirectIndication || result == wire.RealmRedirectIndication {
			return wrong(field+".RetryOn", "%d is not a Result-Code from 3000 to 5999, or is a redirect", result)
		}
	}
	return nil
}

func checkRedirectHosts(field string, hosts []string) error {
	for _, host := range hosts {
		if _, err := transport.ParseURI(follow.AsURI(host)); err != nil {
			return &ConfigError{field, err}
		}
	}
	return nil
}

func checkKnown(field string, hosts []string, known func(host string) bool) error {
	for _, host := range hosts {
		if err := checkName(field, host); err != nil {
			return err
		}
		if !known(host) {
			return wrong(field, "%q is not among the peers", host)
		}
	}
	return nil
}
