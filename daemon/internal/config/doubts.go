package config

// What a node starts with, but nobody can have meant. A file that once started a
// node must go on doing so, so these are warnings, which fail only a check.

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

// holdsNames reports whether a key's text is hosts, realms or patterns.
func holdsNames(key string) bool {
	return endsIn(key, "host", "realm", "peers", "proxies", "standby", "from", "to", "names")
}

// doubtValues looks at every value, whatever its key is for.
func (c *converter) doubtValues(n *node, key string) {
	seen := make(map[string]bool)
	for i, member := range n.members {
		at := fmt.Sprintf("%s[%d]", key, i)
		switch text := strings.ToLower(member.text); {
		case n.isTable() && holdsNames(key): // its keys are names too
			c.doubtName(key, member.name)
			at = key
		case n.isTable():
			at = strings.TrimPrefix(key+"."+member.name, ".")
		case strings.HasSuffix(key, "]"), text == "": // a pair, or a table
		case seen[text]:
			c.warn(at, "%q is listed twice", member.text)
		default:
			seen[text] = true
		}
		c.doubtValues(member, at)
	}
	if n.kind == unstable.String && holdsNames(lastPart(key)) && !c.isOffered(key) {
		c.doubtName(key, n.text)
	}
}

// isOffered reports whether a key is among a redirect's hosts, which may be URIs and have been parsed as such.
func (c *converter) isOffered(key string) bool {
	table, rest, _ := strings.Cut(key, ".")
	action, given := c.tree.root.find(table + ".action")
	return given && action.text == "redirect" && endsIn(lastPart(rest), "peers", "standby")
}

// doubtName holds a name to the form of a DiameterIdentity (RFC 6733 section 4.3.1), but allows underscores.
func (c *converter) doubtName(key, pattern string) {
	name := strings.TrimPrefix(pattern, "*.")
	odd := strings.TrimLeft(strings.ToLower(name), "abcdefghijklmnopqrstuvwxyz0123456789-_.")
	var reason string
	switch {
	case pattern == "*", pattern == "":
		return
	case strings.ContainsAny(odd, ",;|"):
		reason = "it is read as one name; give each name its own entry"
	case strings.Contains(odd, ":"):
		reason = "a name has no scheme or port, and is not an IPv6 address"
	case odd != "":
		reason = fmt.Sprintf("a name has no %q", []rune(odd)[0])
	case strings.HasPrefix(name, "."):
		reason = fmt.Sprintf(`a pattern is written "*%s"`, name)
	case strings.HasSuffix(name, "."):
		reason = "in Diameter a name has no dot at its end"
	case strings.Contains(name, ".."):
		reason = "it has two dots in a row"
	default:
		return
	}
	c.warn(key, "%q can never match: %s", pattern, reason)
}

// idle warns of those keys of a table that the file sets, if they can have no effect.
func (c *converter) idle(when bool, table, reason string, keys ...string) {
	if !when {
		return
	}
	for _, key := range keys {
		n, given := c.tree.root.find(table + key)
		// These say what would be so anyway.
		if given && (n.text != "" || len(n.members) > 0) && n.text != "false" && n.text != "none" {
			c.warn(table+key, "has no effect, since %s", reason)
		}
	}
}

func (c *converter) doubtSettings(file *File) {
	config := &file.Node
	var (
		listeners = slices.Concat(config.Listen, config.ListenTLSOverSCTP)
		// Then any peer may be dialled, over any transport.
		findsPeers    = config.Discovery.Resolver != nil || slices.ContainsFunc(config.Routes, func(r route.Route) bool { return len(r.DialHosts) > 0 })
		listensToSCTP = slices.ContainsFunc(listeners, isSCTP)
		noOverload    = !config.Overload.React && !config.Overload.Report
		routed        = make(map[string]bool)
	)
	const overloadIsOff = "[overload] has neither react nor report"
	for i := range config.Routes {
		c.doubtRoute(fmt.Sprintf("route[%d].", i), &config.Routes[i], config)
		for _, host := range slices.Concat(config.Routes[i].Peers, config.Routes[i].Standby) {
			routed[fold.Lower(host)] = true
		}
	}
	for i, p := range config.Peers {
		at, dialled := fmt.Sprintf("peer[%d].", i), p.Connect != ""
		c.idle(!dialled && !findsPeers, at, "the peer has no connect address", "bind", "bind_port", "always_redial")
		c.idle(!dialled && !findsPeers && len(listeners) == 0, at, "the peer has no connect address and the node has no listen address", "host")
		c.idle(!isSCTP(p.Connect) && !listensToSCTP && !findsPeers, at, "the peer is not reached over SCTP", "sctp")
		c.idle(!routed[fold.Lower(p.Host)] && !strings.Contains(p.Host, "*") && !findsPeers, at, "no route lists the peer", "weight")
		c.idle(noOverload, at, overloadIsOff, "overload", "overload_reports")
		if p.RequireTLS && config.TLS == nil {
			c.warn(at+"require_tls", "the peer can never connect, since there is no [tls]")
		}
	}
	if file.Trace != nil && !findsPeers {
		c.doubtTraced(file.Trace.Peers, config.Peers)
	}
	dialsSCTP := slices.ContainsFunc(config.Peers, func(p diamwire.Peer) bool { return isSCTP(p.Connect) })
	c.idle(!listensToSCTP && !dialsSCTP && !findsPeers, "", "no address has ;transport=sctp", "sctp")
	hides := config.Discovery.Peer.Hide || slices.ContainsFunc(config.Peers, func(p diamwire.Peer) bool { return p.Hide })
	c.idle(!hides, "", "no peer has hide = true", "hiding")
	c.idle(!config.Overload.Report, "overload.", "the node sends no reports without report = true", "validity")
	c.idle(noOverload, "discovery.", overloadIsOff, "overload", "overload_reports")
	c.idle(config.TLS == nil, "discovery.", "without [tls] every target is in clear text", "allow_clear_text")
}

func (c *converter) doubtTraced(traced []string, peers []diamwire.Peer) {
	for i, host := range traced {
		// Either may be a pattern, and the wider of two matches the other as if that were a name.
		meets := func(p diamwire.Peer) bool {
			return fold.Match([]string{host}, p.Host) || fold.Match([]string{p.Host}, host)
		}
		if !slices.ContainsFunc(peers, meets) {
			c.warn(fmt.Sprintf("trace.peers[%d]", i), "%q can never match: it is not among the peers", host)
		}
	}
}

func isSCTP(address string) bool {
	uri, err := transport.ParseURI(address)
	return err == nil && uri.SCTP
}

func (c *converter) doubtRoute(at string, r *route.Route, config *diamwire.Config) {
	if r.Application == wire.RelayApplication {
		c.warn(at+"application", "no request has the relay application's id; leave the key out to match every application")
	}
	if r.Action != route.Relay && (r.Action != route.RealmRedirect || len(r.Peers) == 0) {
		c.idle(true, at, "the route forwards nothing", forwardingKeys(c.tree, at, r.Action)...)
		return
	}
	c.idle(r.IgnoreRedirects, at, "follow_redirects is false", "dial_hosts")
	c.idle(r.Action == route.Relay && len(r.FollowRealms) == 0, at, "the route neither makes nor follows realm redirects", "new_sessions_only")
	for _, host := range r.Standby {
		if slices.ContainsFunc(r.Peers, func(peer string) bool { return fold.Equal(peer, host) }) {
			c.warn(at+"standby", "%q is among the route's peers, so it is never a standby", host)
		}
	}
	for _, realm := range r.FollowRealms {
		reaches := func(other route.Route) bool {
			return other.Realm == route.AnyRealm || fold.Match([]string{realm}, other.Realm)
		}
		if config.Discovery.Resolver == nil && !fold.Match([]string{realm}, config.Realm) && !slices.ContainsFunc(config.Routes, reaches) {
			c.warn(at+"follow_realms", "%q has no route, so a redirect to it cannot be followed", realm)
		}
	}
}

// forwardingKeys returns the keys of a route that are neither what it matches nor what it answers.
func forwardingKeys(t *tree, at string, action route.Action) (keys []string) {
	answering := []string{
		"realm", "application", "imsi", "msisdn", "ue_addresses", "commands", "from",
		"action", "result", "peers", "standby", "redirect_to", "usage", "cache_time", "path_role",
	}
	if action == route.RealmRedirect {
		answering = append(answering, "new_sessions_only")
	}
	table, _ := t.root.find(at)
	for _, member := range table.members {
		if !slices.Contains(answering, member.name) {
			keys = append(keys, member.name)
		}
	}
	return keys
}
