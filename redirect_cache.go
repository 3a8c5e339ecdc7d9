package diamwire

import (
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// moveByCache readdresses a new request that an earlier realm redirect covers.
// An established explicit path outranks the cache.
func (t *transaction) moveByCache() {
	if route.FollowsPath(t.Message) {
		return
	}
	for range t.node.config.Limits.Redirects {
		if !t.moveOnce() {
			return
		}
		t.node.counters.redirected.Add(1)
	}
}

func (t *transaction) moveOnce() bool {
	n, req, itsRoute := t.node, t.Message, t.route
	next := req.DestinationHost()
	if len(next) == 0 {
		if h, err := t.peek(); err == nil {
			next = h.neighbour.name
		}
	}
	realm, usage := n.realmRedirects.Find(req, next, t.Began)
	if usage == avp.DontCache {
		return false
	}
	d := t.beginDetour()
	newOnly := d.policy.NewSessionsOnly
	established := newOnly && !route.OpensSession(req)
	if !d.allowsRealm(realm) || fold.Equal(realm, req.DestinationRealm()) || established && usage != avp.AllSession {
		return false
	}
	t.Message = movedCopy(req, realm)
	t.route = n.routes.Load().find(t.Message)
	// A session that began in the new realm has nowhere else to go.
	if _, err := t.peek(); err != nil && !established && !t.mayBeFound() {
		t.Message.Release()
		t.Message, t.route = req, itsRoute
		n.realmRedirects.Forget(req, next, usage)
		return false
	}
	d.note(triedRealm, req.DestinationRealm())
	if newOnly && usage != avp.AllSession {
		n.realmRedirects.Store(req, nil, realm, route.Caching{Usage: avp.AllSession, Time: movedSessionTime}, t.Began)
	}
	if d.before == nil && !established {
		d.before, d.cachedUsage, d.cachedHost = req, usage, next
	} else {
		req.Release()
	}
	return true
}

func movedCopy(req *wire.Message, realm []byte) *wire.Message {
	moved := req.Clone()
	// A client that has learnt its server in the new realm keeps it.
	if host := req.DestinationHost(); len(host) > len(realm) && host[len(host)-len(realm)-1] == '.' &&
		fold.Equal(host[len(host)-len(realm):], realm) {
		moved.Set(avp.DestinationRealm.WithBytes(realm))
	} else {
		route.MoveToRealm(moved, realm)
	}
	return moved
}

// undoCachedMove forgets a realm that has failed the request (RFC 6733 section
// 6.14), and sends the request where it was first addressed, for a fresh offer.
func (t *transaction) undoCachedMove(b *peer.Batch) {
	n, d := t.node, t.detour
	n.realmRedirects.Forget(d.before, d.cachedHost, d.cachedUsage)
	n.realmRedirects.Forget(d.before, nil, avp.AllSession)
	d.before.SetFlags(t.Message.Flags()) // a failover may have set T since
	t.Message.Release()
	t.Message, t.route, t.attempt = d.before, d.policy, attempt{}
	d.before, d.tried = nil, d.tried[:0]
	if err := n.forward(b, t); err != nil {
		t.end(b, nil, err)
	}
}

// cachedHop returns the hop that an earlier host redirect gives a request whose
// usual one is next, if there is such a hop.
func (t *transaction) cachedHop(next hop) hop {
	n, req := t.node, t.Message
	if t.pinned != nil || len(t.steered) > 0 || t.route != nil && t.route.IgnoreRedirects {
		return hop{}
	}
	var usual []byte
	if next.found() {
		usual = next.neighbour.name
	}
	host, usage := n.hostRedirects.Find(req, usual, t.Began)
	// Only the named host's own word overrides a Destination-Host that is a peer.
	if usage == avp.DontCache || usage != avp.AllHost && len(usual) > 0 && fold.Equal(usual, req.DestinationHost()) {
		return hop{}
	}
	if fold.Equal(host, req.OriginHost()) { // the server's own request in the session
		return hop{}
	}
	nb := n.neighbour(host)
	if nb == nil || nb.peer.Link() == nil { // RFC 6733 section 6.14
		n.hostRedirects.Forget(req, usual, usage)
		return hop{}
	}
	h := t.via(nb)
	if h.found() {
		route.MoveToHost(req, usual, host)
		n.counters.redirected.Add(1)
	}
	return h
}
