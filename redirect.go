package diamwire

import (
	"context"
	"strings"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

const (
	// movedSessionTime is how long a session's move to another realm is remembered.
	movedSessionTime = 24 * time.Hour
	// leastRedirectedLife keeps a peer that only a redirect named for further requests.
	leastRedirectedLife = time.Minute
	// maxOffered is how many of a redirect's targets are considered, since each may cost a copy of the request.
	maxOffered = 64
	// maxOfferSize is how much larger than its request a redirect may be, since it is kept while it is followed.
	maxOfferSize = 8 << 10
)

// offer answers a request whose route redirects it.
func (n *Node) offer(b *peer.Batch, t *transaction) {
	ans := n.newAnswer(t.Message)
	if t.route.Action == route.Redirect {
		route.OfferHosts(ans, t.route.uris, t.route.Caching)
	} else {
		route.OfferRealms(ans, t.route.RedirectTo, t.route.Caching)
	}
	t.answer = ans
	t.handled(b, nil)
}

func (t *transaction) isRedirectedToRealm() bool {
	return t.route.does(route.RealmRedirect) && t.Message.Flags()&wire.FlagProxiable != 0 &&
		(!t.route.NewSessionsOnly || route.OpensSession(t.Message))
}

// A detour is the state of a request that has been redirected. It is pooled
// apart from the transaction, which stays small for all the others.
type detour struct {
	policy  *routeEntry   // the request's first route: its word holds for the whole chain
	offer   *wire.Message // the redirect being followed
	before  *wire.Message // the request that it answered, or that the cache moved
	taken   int           // how many of its targets have been considered
	target  []byte        // the one being tried: a view of offer
	secure  bool          // a redirect came over TLS
	follows int
	tried   []byte // hosts and realms, each after its kind and length

	// The entry of the realm cache that moved before, while there is no offer.
	cachedUsage avp.Usage
	cachedHost  []byte
}

func (t *transaction) beginDetour() *detour {
	if t.detour == nil {
		if t.detour, _ = t.node.detours.Get().(*detour); t.detour == nil {
			t.detour = new(detour)
		}
		t.detour.policy = t.route
	}
	return t.detour
}

func (t *transaction) endDetour() {
	d := t.detour
	d.offer.Release()
	d.before.Release()
	*d = detour{tried: d.tried[:0]}
	t.node.detours.Put(d)
	t.detour = nil
}

// The kinds of name in detour.tried.
const (
	triedHost byte = iota
	triedRealm
)

func (d *detour) note(kind byte, name []byte) {
	if fold.Valid(name) {
		d.tried = append(append(d.tried, kind, byte(len(name))), name...)
	}
}

func (d *detour) hasTried(kind byte, name []byte) bool {
	for rest := d.tried; len(rest) > 0; rest = rest[2+int(rest[1]):] {
		if rest[0] == kind && fold.Equal(rest[2:2+int(rest[1])], name) {
			return true
		}
	}
	return false
}

func (d *detour) allowsRealm(realm []byte) bool {
	return d.policy != nil && fold.Match(d.policy.FollowRealms, realm) && fold.Valid(realm) && !d.hasTried(triedRealm, realm)
}

// follow acts on a 3006 or 3011, which it takes over if it reports true.
func (t *transaction) follow(b *peer.Batch, ans *wire.Message) bool {
	d := t.beginDetour()
	t.remember(b.Now())
	d.note(triedHost, t.to.name)
	link := t.to.peer.Link()
	d.secure = d.secure || link != nil && link.IsTLS() || link == nil && t.node.config.TLS != nil
	if ans.Result() == wire.RealmRedirectIndication {
		d.note(triedRealm, t.Message.DestinationRealm())
	}
	earlier := *d
	d.offer, d.before, d.taken = ans, t.Message.Clone(), 0
	if t.tryNextTarget(b) {
		earlier.offer.Release()
		earlier.before.Release()
		return true
	}
	// It leads nowhere new, but the redirect before it may have had more to offer.
	d.before.Release()
	d.offer, d.before, d.taken = earlier.offer, earlier.before, earlier.taken
	if d.offer != nil && t.tryNextTarget(b) {
		ans.Release()
		return true
	}
	return false
}

// tryNextTarget sends the request to the next target on offer that can take it.
// If it reports true the request has gone on, and is no longer the caller's.
func (t *transaction) tryNextTarget(b *peer.Batch) bool {
	n, d := t.node, t.detour
	key, try := avp.RedirectHost.ID(), (*transaction).tryHost
	if d.offer.Result() == wire.RealmRedirectIndication {
		key, try = avp.RedirectRealm.ID(), (*transaction).tryRealm
	}
	position := 0
	for a, err := range d.offer.From(key).All() {
		if err != nil || a.ID() != key {
			continue
		}
		if position++; position <= d.taken {
			continue
		}
		if d.follows >= n.config.Limits.Redirects || position > maxOffered {
			break
		}
		d.taken, d.follows = position, d.follows+1
		if try(t, b, a.Data()) {
			n.counters.redirected.Add(1)
			return true
		}
		d.follows--
	}
	d.target = nil
	return false
}

// restart returns the request to how it was when it was redirected.
func (t *transaction) restart(kind byte, target []byte) {
	d, flags := t.detour, t.Message.Flags()
	d.target = target
	d.note(kind, target)
	t.Message.Release()
	t.Message = d.before.Clone()
	t.Message.SetFlags(flags) // a failover may have set T since
	t.attempt = attempt{}
}

func (t *transaction) tryRealm(b *peer.Batch, realm []byte) bool {
	if !t.detour.allowsRealm(realm) {
		return false
	}
	noted := len(t.detour.tried)
	t.restart(triedRealm, realm)
	route.MoveToRealm(t.Message, realm)
	t.route = t.node.routes.Load().find(t.Message)
	if t.node.forward(b, t) != nil {
		t.detour.tried = t.detour.tried[:noted]
		return false
	}
	return true
}

func (t *transaction) tryHost(b *peer.Batch, uri []byte) bool {
	n, d, host := t.node, t.detour, route.HostOf(uri)
	if d.policy != nil && d.policy.IgnoreRedirects || d.hasTried(triedHost, host) || fold.Equal(host, n.config.Host) {
		return false
	}
	nb := n.neighbour(host)
	if (nb == nil || nb.origin == dialled) && d.policy != nil && fold.Match(d.policy.DialHosts, host) {
		nb = n.dialRedirected(nb, uri, d.secure, max(route.CachingOf(d.offer).Time, leastRedirectedLife))
	}
	if nb == nil {
		return false
	}
	noted := len(d.tried)
	t.restart(triedHost, host)
	route.MoveToHost(t.Message, d.offer.OriginHost(), host)
	t.pinned = nb
	// The link is looked at once: one that comes up just afterwards ends the wait.
	var err error
	if nb.peer.Link() == nil && (nb.origin == dialled || nb.peer.Demand()) {
		err = n.await(t, waitKey{host: nb.host}, func(ctx context.Context) { n.waitDialled(ctx, nb) })
	} else {
		err = n.dispatch(b, t)
	}
	if err != nil {
		d.tried = d.tried[:noted]
	}
	return err == nil
}

// dialRedirected returns the peer at uri, which is known if it has been dialled
// before, and keeps it for life more. It returns nil if uri cannot be dialled,
// or lacks TLS although the redirect came over a secure link.
func (n *Node) dialRedirected(known *neighbour, uri []byte, secure bool, life time.Duration) *neighbour {
	if known != nil {
		return n.dialFor(*known.settings.Load(), nil, life)
	}
	host, address := string(route.HostOf(uri)), asURI(string(uri))
	// Leave was given for one host, and our own URIs may list several.
	if parsed, err := transport.ParseURI(address); err != nil || len(parsed.Hosts) != 1 || !fold.Equal(parsed.Hosts[0], host) {
		return nil
	}
	return n.dialFor(Peer{Host: host, Connect: address, RequireTLS: secure}, nil, life)
}

// asURI completes a bare host.
func asURI(host string) string {
	if strings.Contains(host, "://") {
		return host
	}
	return "aaa://" + host
}

// remember caches the redirect that is being followed, now that its target has answered.
func (t *transaction) remember(now time.Time) {
	n, d := t.node, t.detour
	if d.target == nil {
		return
	}
	caching := route.CachingOf(d.offer)
	if d.offer.Result() == wire.RedirectIndication {
		n.hostRedirects.Store(d.before, d.offer.OriginHost(), d.target, caching, now)
		return
	}
	if route.FollowsPath(d.before) { // its Destination-Realm is a proxy's
		return
	}
	n.realmRedirects.Store(d.before, d.offer.OriginHost(), d.target, caching, now)
	if d.policy.NewSessionsOnly {
		n.realmRedirects.Store(d.before, nil, d.target, route.Caching{Usage: avp.AllSession, Time: movedSessionTime}, now)
	}
}

// giveUpTarget takes a request whose redirect's target has failed to the next,
// and after the last sends the redirect itself back (RFC 7075 section 3.2.2).
func (t *transaction) giveUpTarget(b *peer.Batch) {
	if t.detour.offer == nil {
		t.undoCachedMove(b)
	} else if !t.tryNextTarget(b) {
		offer := t.detour.offer
		t.detour.offer = nil
		t.conclude(b, offer)
	}
}
