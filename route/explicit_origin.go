package route

import (
	"time"

	"github.com/diamwire/diamwire/internal/explicit"
	"github.com/diamwire/diamwire/internal/ledger"
	"github.com/diamwire/diamwire/wire"
)

// Explicit routing, RFC 6159: the originator.

// PathPolicy says how requests get their Explicit-Path. The zero value gives them none.
type PathPolicy struct {
	// Discover has each session's first request find the path for the rest.
	Discover bool
	// Proxies, if not empty, are the hosts or patterns ("*.example.net") that a
	// discovered path may pass. Any other is left out of it.
	Proxies []string
	// Records, if not empty, are the path for every request, without discovery:
	// the proxies in order, then the destination.
	Records []PathRecord
	// Role is the node's part in the paths that others discover, for a route's requests.
	Role PathRole
}

// PathRole is a node's part in others' paths, on one route.
type PathRole uint8

// The roles. Each but the first is as its namesake in package diamwire.
const (
	// RoleOfNode leaves it to Config.ExplicitRouting.
	RoleOfNode PathRole = iota
	IgnorePaths
	JoinPaths
	DeclinePaths
)

// Originator keeps the path of each session (section 4.1). It is safe for
// concurrent use, and allocates only when a session begins.
//
// A session is forgotten when its authorisation (by an STR, a credit control
// termination or a 5002) and its accounting (by a stop record) have both ended, by
// [Originator.End], after a day of silence, or when it is the least recently used
// and the bounds are reached.
type Originator struct {
	self     PathRecord
	sessions *ledger.Ledger[*explicit.Path] // nil for a session without a path
}

// NewOriginator returns an originator with bounds on its sessions' number and size.
func NewOriginator(self PathRecord, maxSessions, maxBytes int) *Originator {
	return &Originator{self, ledger.New[*explicit.Path](maxSessions, maxBytes)}
}

// Request gives req its Explicit-Path, unless it has one, and addresses it to
// the first proxy of an established path. If it reports true, pass the outcome
// to [Originator.Answer].
//
// A request from a host on the path, or an RAR or ASR for a host that is not on
// it, travels the other way and is left alone.
func (o *Originator) Request(req *wire.Message, policy *PathPolicy, now time.Time) bool {
	switch {
	case explicit.In(req) != nil:
		return false
	case len(policy.Records) > 0:
		return explicit.GiveFixed(req, o.self.Host, policy.Records)
	case !policy.Discover:
		return false
	}
	if p, known := o.sessions.Find(req, now); known {
		if p != nil && !p.Passes(req.OriginHost()) && !ledger.IsServers(req) {
			p.Give(req)
		}
		return true
	}
	if !explicit.MayDiscover(req) {
		return false
	}
	explicit.Discover(req, o.self.Host, o.self.Realm)
	return true
}

// Answer learns from the answer to req, which is nil if none came. The error
// reports a suspect answer or an unwanted proxy; the answer itself stays good.
func (o *Originator) Answer(req, ans *wire.Message, policy *PathPolicy, now time.Time) error {
	path, isNews, suspect := explicit.Learn(req, ans, o.self.Host, policy.Proxies)
	if !isNews {
		o.sessions.Settle(req, ans, now)
		return suspect
	}
	discovery := explicit.IsDiscovery(req, o.self.Host)
	o.sessions.Change(req, ans, now, discovery, func(old *explicit.Path, known bool) *explicit.Path {
		if known && discovery { // another request of the session was answered first
			return old
		}
		return path
	})
	return suspect
}

// End forgets a session.
func (o *Originator) End(sessionID []byte) { o.sessions.End(sessionID) }

// Len returns the number of sessions that are remembered.
func (o *Originator) Len() int { return o.sessions.Len() }
