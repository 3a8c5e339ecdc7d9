// Package route decides where a request goes, and rewrites it on the way.
//
// It does no I/O and starts no goroutines. Each rewrite works in place on a
// bare message and allocates nothing, so a product with its own transport can
// use it. Like any edit, a rewrite leaves its failure in the message's Err.
package route

import (
	"net/netip"
	"time"

	"github.com/diamwire/diamwire/wire"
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
	// Reject answers a peer's request with the route's Result. It comes before
	// every other route, and before a Destination-Host.
	Reject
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
	// Result is what a Reject route answers: 5003 unless set.
	Result wire.Result

	// The conditions narrow the route to the requests that match an entry of
	// each list that has any. [Table.Match] says which route wins.
	//
	// IMSI and MSISDN are prefixes, in digits. UEAddresses hold the request's
	// Framed-IP-Address or Framed-IPv6-Prefix. From are the hosts, or patterns,
	// of the peer that it came from.
	IMSI, MSISDN []string
	UEAddresses  []netip.Prefix
	Commands     []uint32
	From         []string
	// AddressedToAgent has a Relay route also take the requests whose
	// Destination-Host is the node itself, and remove that AVP.
	AddressedToAgent bool

	// Peers share the load, as Balance says. Standby peers take it when none
	// of those can.
	Peers, Standby []string
	Balance        Balance

	// Timeout, if set, takes the place of the node's RequestTimeout.
	Timeout time.Duration
	// TryTimeout, if set, is how long one peer gets before the request is sent to
	// another. The first may still act on it, so a subscriber can be charged twice.
	TryTimeout time.Duration
	// RetryOn are the Result-Codes after which a request is offered to one other
	// peer. If it is nil they are 3002 and 3004, and if it is empty there are none.
	RetryOn []wire.Result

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
	// DialTrust says whose priorities those hosts may deliver. Without it, each
	// has the priority policy of the peer pattern that covers it, if any.
	DialTrust Trust

	// Path makes the node an RFC 6159 originator for this route's requests, or
	// gives it a part in others' paths.
	Path PathPolicy
}
