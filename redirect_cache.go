package diamwire

import (
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/route"
)

// moveByCache readdresses a new request that an earlier realm redirect covers.
func (t *transaction) moveByCache() {
	n, req := t.node, t.Message
	for range n.config.Limits.Redirects {
		next := req.DestinationHost()
		if len(next) == 0 {
			if h, err := t.peek(); err == nil {
				next = h.neighbour.name
			}
		}
		realm, usage := n.realmRedirects.Find(req, next, t.Began)
		if usage == avp.DontCache {
			return
		}
		d := t.beginDetour()
		newOnly := d.policy.NewSessionsOnly && usage != avp.AllSession
		if !d.allowsRealm(realm) || fold.Equal(realm, req.DestinationRealm()) || newOnly && !route.OpensSession(req) {
			return
		}
		if !t.moveIfReachable(realm) {
			n.realmRedirects.Forget(req, next, usage)
			return
		}
		d.note(triedRealm, req.DestinationRealm())
		if newOnly {
			n.realmRedirects.Store(req, nil, realm, route.Caching{Usage: avp.AllSession, Time: movedSessionTime}, t.Began)
		}
		req.Release()
		req = t.Message
		n.counters.redirected.Add(1)
	}
}

// moveIfReachable puts a copy of the request, moved to realm, in its place if a
// peer can take that. The caller then releases the original.
func (t *transaction) moveIfReachable(realm []byte) bool {
	n, original, itsRoute := t.node, t.Message, t.route
	t.Message = original.Clone()
	// A client that has learnt its server in the new realm keeps it.
	if host := original.DestinationHost(); len(host) > len(realm) && host[len(host)-len(realm)-1] == '.' &&
		fold.Equal(host[len(host)-len(realm):], realm) {
		t.Message.Set(avp.DestinationRealm.WithBytes(realm))
	} else {
		route.MoveToRealm(t.Message, realm)
	}
	t.route = n.routes.Load().find(t.Message)
	if _, err := t.peek(); err == nil {
		return true
	}
	t.Message.Release()
	t.Message, t.route = original, itsRoute
	return false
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
