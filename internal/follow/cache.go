// Package follow has the state of redirects, to hosts (RFC 6733 section 6.1.8)
// and to realms (RFC 7075): those under way, and the caches of those that worked.
package follow

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// movedSessionTime is how long a session's move to another realm is remembered.
const movedSessionTime = 24 * time.Hour

// Redirects is safe for concurrent use.
type Redirects struct {
	local         *local.Node
	hosts, realms *route.Redirects
	detours       sync.Pool // of *Detour
	followed      atomic.Uint64
}

// New returns empty caches within the node's bounds.
func New(node *local.Node) *Redirects {
	return &Redirects{
		local:  node,
		hosts:  route.NewRedirects(node.CacheEntries, node.CacheBytes),
		realms: route.NewRedirects(node.CacheEntries, node.CacheBytes),
	}
}

// Followed counts the redirects that were followed, from an answer or from a cache.
func (r *Redirects) Followed() uint64 { return r.followed.Load() }

// HasHosts reports, cheaply, whether any redirect to a host has been cached.
func (r *Redirects) HasHosts() bool { return !r.hosts.Empty() }

// HasRealms is the same for realms.
func (r *Redirects) HasRealms() bool { return !r.realms.Empty() }

// HostMove is an entry of the host cache that covers a request.
type HostMove struct {
	Host  []byte
	usage avp.Usage
	usual []byte
}

// FindHost looks for a move of a request that would otherwise go to the peer usual, or nowhere.
func (r *Redirects) FindHost(req *wire.Message, usual []byte, now time.Time) (HostMove, bool) {
	host, usage := r.hosts.Find(req, usual, now)
	switch {
	case usage == avp.DontCache:
	// Only the named host's own word overrides a Destination-Host that is a peer.
	case usage != avp.AllHost && len(usual) > 0 && fold.Equal(usual, req.DestinationHost()):
	case fold.Equal(host, req.OriginHost()): // the server's own request in the session
	default:
		return HostMove{host, usage, usual}, true
	}
	return HostMove{}, false
}

// MoveToHost readdresses a request that takes the move.
func (r *Redirects) MoveToHost(req *wire.Message, move HostMove) {
	route.MoveToHost(req, move.usual, move.Host)
	r.followed.Add(1)
}

// ForgetHost drops a move whose host is out of reach (RFC 6733 section 6.14).
func (r *Redirects) ForgetHost(req *wire.Message, move HostMove) {
	r.hosts.Forget(req, move.usual, move.usage)
}

// RealmMove is an entry of the realm cache that covers a request.
type RealmMove struct {
	realm []byte
	usage avp.Usage
	usual []byte
}

// FindRealm looks for a move of a request. usual is its next peer, if it has no Destination-Host.
func (r *Redirects) FindRealm(req *wire.Message, usual []byte, now time.Time) (RealmMove, bool) {
	move := RealmMove{usual: usual}
	move.realm, move.usage = r.realms.Find(req, move.next(req), now)
	return move, move.usage != avp.DontCache
}

// ForgetRealm drops a move whose realm is out of reach.
func (r *Redirects) ForgetRealm(req *wire.Message, move RealmMove) {
	r.realms.Forget(req, move.next(req), move.usage)
}

func (m RealmMove) next(req *wire.Message) []byte {
	if host := req.DestinationHost(); len(host) > 0 {
		return host
	}
	return m.usual
}

// Readdressed returns a copy of req for the new realm.
func (m RealmMove) Readdressed(req *wire.Message) *wire.Message {
	moved, realm := req.Clone(), m.realm
	// A client that has learnt its server in the new realm keeps it.
	if host := req.DestinationHost(); len(host) > len(realm) && host[len(host)-len(realm)-1] == '.' &&
		fold.Equal(host[len(host)-len(realm):], realm) {
		moved.Set(avp.DestinationRealm.WithBytes(realm))
	} else {
		route.MoveToRealm(moved, realm)
	}
	return moved
}

// IsSettled reports whether req's session may not change its realm. If the
// cache moves it, it began in the new realm, and has nowhere else to go.
func (d *Detour) IsSettled(req *wire.Message) bool {
	return d.policy.NewSessionsOnly && !route.OpensSession(req)
}

// Allows reports whether the request may take a move.
func (d *Detour) Allows(req *wire.Message, move RealmMove) bool {
	return d.allowsRealm(move.realm) && !fold.Equal(move.realm, req.DestinationRealm()) &&
		(move.usage == avp.AllSession || !d.IsSettled(req))
}

// Took notes that a request has taken a move. It takes over req, as it was before.
func (d *Detour) Took(req *wire.Message, move RealmMove, now time.Time) {
	d.redirects.followed.Add(1)
	d.note(triedRealm, req.DestinationRealm())
	if d.policy.NewSessionsOnly && move.usage != avp.AllSession {
		d.rememberSession(req, move.realm, now)
	}
	if d.before == nil && !d.IsSettled(req) {
		d.before, d.cached = req, move
	} else {
		req.Release()
	}
}

// UndoMove forgets the cached realm that has failed a request (RFC 6733 section
// 6.14). It takes over req, and returns it as it was first addressed.
func (d *Detour) UndoMove(req *wire.Message) *wire.Message {
	first := d.before
	d.redirects.ForgetRealm(first, d.cached)
	d.redirects.realms.Forget(first, nil, avp.AllSession)
	first.SetFlags(req.Flags()) // a failover may have set T since
	req.Release()
	d.before, d.tried = nil, d.tried[:0]
	return first
}

// Remember caches the redirect that is being followed, now that its target has answered.
func (d *Detour) Remember(now time.Time) {
	if d.target == nil {
		return
	}
	r, caching := d.redirects, route.CachingOf(d.ans)
	if d.ans.Result() == wire.RedirectIndication {
		r.hosts.Store(d.before, d.ans.OriginHost(), d.target, caching, now)
		return
	}
	if route.FollowsPath(d.before) { // its Destination-Realm is a proxy's
		return
	}
	r.realms.Store(d.before, d.ans.OriginHost(), d.target, caching, now)
	if d.policy.NewSessionsOnly {
		d.rememberSession(d.before, d.target, now)
	}
}

func (d *Detour) rememberSession(req *wire.Message, realm []byte, now time.Time) {
	d.redirects.realms.Store(req, nil, realm, route.Caching{Usage: avp.AllSession, Time: movedSessionTime}, now)
}
