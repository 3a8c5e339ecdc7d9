package follow

import (
	"strings"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

const (
	// leastDialledLife keeps a peer that only a redirect named for further requests.
	leastDialledLife = time.Minute
	// maxOffered is how many of a redirect's targets are considered, since each may cost a copy of the request.
	maxOffered = 64
	// maxOfferSize is how much larger than its request a redirect may be, since it is kept while it is followed.
	maxOfferSize = 8 << 10
)

// Detour is the state of one request that has been redirected, and has that request's owner.
type Detour struct {
	redirects *Redirects
	policy    *route.Route // the request's first route: its word holds for the whole chain

	Offer
	target  []byte // the one being tried: a view of the offer
	secure  bool   // a redirect came over TLS
	follows int
	tried   []byte    // hosts and realms, each after its kind and length
	cached  RealmMove // that moved the request, while there is no offer
}

// Offer is a redirect that is being followed.
type Offer struct {
	ans    *wire.Message
	before *wire.Message // the request that it answered, or that the cache moved
	taken  int           // how many of its targets have been considered
}

// Release lets go of its messages.
func (o Offer) Release() {
	o.ans.Release()
	o.before.Release()
}

// Target is a host or a realm on offer. Its names are views of the offer.
type Target struct {
	Realm     []byte
	Host, URI []byte
}

// IsOffer reports whether ans is a redirect that is small enough to follow.
func IsOffer(req, ans *wire.Message) bool {
	result := ans.Result()
	return (result == wire.RedirectIndication || result == wire.RealmRedirectIndication) && ans.Len() <= req.Len()+maxOfferSize
}

// Begin returns the detour of a request on this route, which may be nil.
func (r *Redirects) Begin(policy *route.Route) *Detour {
	d, _ := r.detours.Get().(*Detour)
	if d == nil {
		d = &Detour{redirects: r}
	}
	d.policy = policy
	return d
}

// End recycles it.
func (d *Detour) End() {
	d.Release()
	*d = Detour{redirects: d.redirects, tried: d.tried[:0]}
	d.redirects.detours.Put(d)
}

// IsUnderWay reports whether there is a detour, and the request has left its first destination.
func (d *Detour) IsUnderWay() bool { return d != nil && d.before != nil }

// HasOffer reports whether an answer has moved the request, and not only the cache.
func (d *Detour) HasOffer() bool { return d.ans != nil }

// Accept begins to follow ans, which the peer from gave to req. The caller must
// release the offer that it replaces, or else give that to [Detour.Revert].
func (d *Detour) Accept(req, ans *wire.Message, from []byte, secure bool, now time.Time) (earlier Offer) {
	d.Remember(now)
	d.note(triedHost, from)
	if d.secure = d.secure || secure; ans.Result() == wire.RealmRedirectIndication {
		d.note(triedRealm, req.DestinationRealm())
	}
	earlier, d.Offer = d.Offer, Offer{ans: ans, before: req.Clone()}
	return earlier
}

// Revert goes back to the earlier offer. The latest answer is the caller's again.
func (d *Detour) Revert(earlier Offer) {
	d.before.Release()
	d.Offer = earlier
}

// GiveUp returns the redirect, which the caller then owns.
func (d *Detour) GiveUp() (ans *wire.Message) {
	ans, d.ans = d.ans, nil
	return ans
}

// Targets yields what is left of the offer, where the request may go. Stop at
// the one that takes the request: the detour is then no longer touched.
func (d *Detour) Targets(yield func(Target) bool) {
	r, key := d.redirects, avp.RedirectHost.ID()
	if d.ans.Result() == wire.RealmRedirectIndication {
		key = avp.RedirectRealm.ID()
	}
	position := 0
	for a, err := range d.ans.From(key).All() {
		if err != nil || a.ID() != key {
			continue
		}
		if position++; position <= d.taken {
			continue
		}
		if d.follows >= r.local.Redirects || position > maxOffered {
			break
		}
		d.taken = position
		noted := len(d.tried)
		target, ok := d.aim(a)
		if !ok {
			continue
		}
		if d.follows++; !yield(target) {
			r.followed.Add(1)
			return
		}
		d.follows, d.tried = d.follows-1, d.tried[:noted]
	}
	d.target = nil
}

// aim makes what an AVP offers the detour's target, if the request may go there.
func (d *Detour) aim(offered avp.AVP) (target Target, ok bool) {
	if name := offered.Data(); offered.ID() == avp.RedirectRealm.ID() {
		if ok = d.allowsRealm(name); ok {
			d.target, target.Realm = name, name
			d.note(triedRealm, name)
		}
	} else if host := route.HostOf(name); d.allowsHost(host) {
		d.target, target, ok = host, Target{Host: host, URI: name}, true
		d.note(triedHost, host)
	}
	return target, ok
}

// Readdressed takes over req, and returns it as it was when it was redirected, but for target.
func (d *Detour) Readdressed(req *wire.Message, target Target) *wire.Message {
	moved := d.before.Clone()
	moved.SetFlags(req.Flags()) // a failover may have set T since
	req.Release()
	if target.Realm != nil {
		route.MoveToRealm(moved, target.Realm)
	} else {
		route.MoveToHost(moved, d.ans.OriginHost(), target.Host)
	}
	return moved
}

// MayDial reports whether the node may dial a host on offer, and how long to keep it then.
func (d *Detour) MayDial(host []byte) (life time.Duration, ok bool) {
	if d.policy == nil || !fold.Match(d.policy.DialHosts, host) {
		return 0, false
	}
	return max(route.CachingOf(d.ans).Time, leastDialledLife), true
}

// SettingsFor says how to dial a host on offer, if its URI can be dialled. It
// must have TLS if the redirect came over a secure link.
func (d *Detour) SettingsFor(target Target) (settings neighbour.Settings, ok bool) {
	settings = neighbour.Settings{Host: string(target.Host), Connect: AsURI(string(target.URI)), RequireTLS: d.secure}
	// Leave was given for one host, and our own URIs may list several.
	parsed, err := transport.ParseURI(settings.Connect)
	return settings, err == nil && len(parsed.Hosts) == 1 && fold.Equal(parsed.Hosts[0], settings.Host)
}

// AsURI completes a bare host.
func AsURI(host string) string {
	if strings.Contains(host, "://") {
		return host
	}
	return "aaa://" + host
}

// The kinds of name in Detour.tried.
const (
	triedHost byte = iota
	triedRealm
)

func (d *Detour) note(kind byte, name []byte) {
	if fold.Valid(name) {
		d.tried = append(append(d.tried, kind, byte(len(name))), name...)
	}
}

func (d *Detour) hasTried(kind byte, name []byte) bool {
	for rest := d.tried; len(rest) > 0; rest = rest[2+int(rest[1]):] {
		if rest[0] == kind && fold.Equal(rest[2:2+int(rest[1])], name) {
			return true
		}
	}
	return false
}

func (d *Detour) allowsRealm(realm []byte) bool {
	return d.policy != nil && fold.Match(d.policy.FollowRealms, realm) && fold.Valid(realm) && !d.hasTried(triedRealm, realm)
}

func (d *Detour) allowsHost(host []byte) bool {
	return (d.policy == nil || !d.policy.IgnoreRedirects) && !d.hasTried(triedHost, host) && !fold.Equal(host, d.redirects.local.Host)
}
