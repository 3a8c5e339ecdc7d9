// Package route decides where a request goes, and rewrites it on the way.
//
// It does no I/O and starts no goroutines. Each rewrite works in place on a
// bare message and allocates nothing, so a product with its own transport can
// use it. Like any edit, a rewrite leaves its failure in the message's Err.
package route

import (
	"github.com/diamwire/diamwire/internal/fold"
)

// Action is what a route does with a request.
type Action uint8

// The actions.
const (
	// Send takes the node's own requests to the route's peers, and no one else's.
	Send Action = iota
	// Relay does the same for every request, and makes the node a relay agent.
	Relay
	// Local gives requests to the node's handlers, as in its own realm.
	Local
	// Answer is Local, but answers 2001 where there is no handler: a stand-in
	// server for trials.
	Answer
	// Redirect answers 3006, naming the route's Peers (RFC 6733 section 6.1.8).
	// They need not be the node's own peers, and may be DiameterURIs.
	Redirect
	// RealmRedirect answers 3011, naming the realms in RedirectTo (RFC 7075).
	RealmRedirect
)

// AnyRealm as a route's realm makes it a default route.
const AnyRealm = "*"

// Route is an entry of the routing table (RFC 6733 section 2.7).
type Route struct {
	// Realm is the Destination-Realm that the route is for, or [AnyRealm].
	Realm string
	// Application, if not 0, narrows the route to one application.
	Application uint32
	// Action is [Send] unless set, which forwards nothing for other nodes.
	Action Action

	// Peers share the load, as Balance says. Standby peers take it when none
	// of those can.
	Peers, Standby []string
	Balance        Balance

	// RedirectTo are the realms that a RealmRedirect route offers.
	RedirectTo []string
	// Caching is what a Redirect or RealmRedirect route asks of the receiver.
	Caching Caching
	// NewSessionsOnly leaves established sessions where they are, as
	// [OpensSession] tells them. A RealmRedirect route gives their requests to
	// its Peers, or without any to the node's handlers. A route that follows
	// realm redirects exempts them from its cache.
	NewSessionsOnly bool

	// FollowRealms are the realms, or patterns such as "*.example.net", where a
	// 3011 may send this route's requests. Any other 3011 is passed back.
	FollowRealms []string
	// IgnoreRedirects passes a 3006 back. Otherwise it is followed to a known peer.
	IgnoreRedirects bool
	// DialHosts are the hosts, or patterns, that a 3006 may have the node dial.
	DialHosts []string

	// Path makes the node an RFC 6159 originator for this route's requests.
	Path PathPolicy
}

// Table finds the route for a request. It is immutable.
type Table struct {
	realms   map[string][]tableEntry
	anyRealm []tableEntry
}

type tableEntry struct {
	application uint32
	index       int
}

// NewTable indexes routes. Of two with the same realm and application, the first counts.
func NewTable(routes []Route) *Table {
	t := &Table{realms: make(map[string][]tableEntry)}
	for i := range routes {
		entry := tableEntry{routes[i].Application, i}
		if realm := fold.Lower(routes[i].Realm); realm == AnyRealm {
			t.anyRealm = append(t.anyRealm, entry)
		} else {
			t.realms[realm] = append(t.realms[realm], entry)
		}
	}
	return t
}

// Find returns the index of the best route, or -1. A realm's own routes come
// before the default ones, and within each an application's own comes first.
func (t *Table) Find(realm []byte, application uint32) int {
	entries, _ := fold.Get(t.realms, realm)
	if index := best(entries, application); index >= 0 {
		return index
	}
	return best(t.anyRealm, application)
}

func best(entries []tableEntry, application uint32) int {
	index := -1
	for _, entry := range entries {
		if entry.application == application {
			return entry.index
		}
		if entry.application == 0 && index < 0 {
			index = entry.index
		}
	}
	return index
}
