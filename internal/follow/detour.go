package follow

import (
	"strings"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/nai"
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

// Detour is the state of one request that the node has readdressed, and has that request's owner.
type Detour struct {
	redirects   *Redirects
	policy      *route.Route // the request's first route: its word holds for the whole chain
	realm, host []byte       // its first address

	turns   []turn        // those that the caches gave come first
	refusal *wire.Message // the redirect that goes back if nothing works
	undone  bool          // a cache has misled it
	secure  bool          // a redirect came over TLS
	follows int
	tried   []byte // hosts and realms, each after its kind and length
}

// A turn is one redirect that is being followed.
type turn struct {
	before  *wire.Message // the request as it was
	realm   []byte        // that it was for, or nil if it was for a stop on its path
	passed  []byte        // see CatchUp
	toRealm bool
	target  []byte // the one being tried

	ans                   *wire.Message // that offered it, or else
	cached                Move
	taken                 int  // how many of the answer's targets have been considered
	postponed, lastResort bool // see Postpone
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

// Begin returns the detour of a request that still has its first address. Its route may be nil.
func (r *Redirects) Begin(policy *route.Route, req *wire.Message) *Detour {
	d, _ := r.detours.Get().(*Detour)
	if d == nil {
		d = &Detour{redirects: r}
	}
	realm, host := req.DestinationRealm(), req.DestinationHost()
	d.policy = policy
	d.realm, d.host = append(d.realm, realm[:min(len(realm), fold.MaxName+1)]...), append(d.host, host[:min(len(host), fold.MaxName+1)]...)
	return d
}

// End recycles it.
func (d *Detour) End() {
	for len(d.turns) > 0 {
		t := d.pop()
		t.ans.Release()
		t.before.Release()
	}
	d.refusal.Release()
	*d = Detour{redirects: d.redirects, realm: d.realm[:0], host: d.host[:0], turns: d.turns, tried: d.tried[:0]}
	d.redirects.detours.Put(d)
}

func (d *Detour) top() *turn { return &d.turns[len(d.turns)-1] }

func (d *Detour) pop() (t turn) {
	t, *d.top() = *d.top(), turn{}
	d.turns = d.turns[:len(d.turns)-1]
	return t
}

// Policy returns the request's first route, or nil.
func (d *Detour) Policy() *route.Route { return d.policy }

// Address returns the request's first.
func (d *Detour) Address() (realm, host []byte) { return d.realm, d.host }

// MovedTo returns the realm that redirects have led to, or nil.
func (d *Detour) MovedTo() (realm []byte) {
	if d == nil {
		return nil
	}
	for i := range d.turns {
		if d.turns[i].toRealm {
			realm = d.turns[i].target
		}
	}
	return realm
}

// IsUnderWay reports whether there is a detour, and a redirect has taken the request from its first destination.
func (d *Detour) IsUnderWay() bool { return d != nil && len(d.turns) > 0 }

// HasOffer reports whether an answer has moved the request, and not only a cache.
func (d *Detour) HasOffer() bool { return d.IsUnderWay() && d.top().ans != nil }

// MayUseCaches reports whether they are still the best that is known of the request.
func (d *Detour) MayUseCaches() bool {
	return d == nil || !d.undone && !d.HasOffer() && len(d.turns) < d.redirects.local.Redirects
}

// Accept takes over ans, which the peer from gave to req, and begins to follow
// it. realm is what the request is for, or nil if its path hides that.
func (d *Detour) Accept(req, ans *wire.Message, from, realm []byte, secure bool) {
	t := turn{before: req.Clone(), ans: ans, toRealm: ans.Result() == wire.RealmRedirectIndication, realm: realm}
	if d.secure = d.secure || secure; !route.FollowsPath(req) {
		t.realm = t.before.DestinationRealm()
	}
	if d.note(triedHost, from); t.toRealm {
		d.note(triedRealm, t.realm)
	}
	d.turns = append(d.turns, t)
}

// Redirected returns the request as the latest redirect found it, and the host that gave that.
func (d *Detour) Redirected() (req *wire.Message, by []byte) {
	return d.top().before, d.top().ans.OriginHost()
}

// CatchUp gives a request's decorated NAI the steps that it had taken when it was
// redirected. The move is then that realm's, so it is not cached for the request's own.
func (d *Detour) CatchUp(req *wire.Message) {
	if t := d.top(); nai.Advance(req, t.ans.OriginRealm()) {
		t.realm, t.passed = nil, t.ans.OriginRealm()
	}
}

// Passed returns the realm that CatchUp has brought the NAI to, or nil.
func (d *Detour) Passed() (realm []byte) {
	for i := range d.turns {
		if d.turns[i].passed != nil {
			realm = d.turns[i].passed
		}
	}
	return realm
}

// Postpone leaves a sick target until the offer's others have failed, and reports
// false once they have.
func (d *Detour) Postpone() bool {
	t := d.top()
	t.postponed = !t.lastResort
	return t.postponed
}

// Reconsider goes back to the targets that were postponed, and reports whether there are any.
func (d *Detour) Reconsider() bool {
	t := d.top()
	if !t.postponed {
		return false
	}
	t.postponed, t.lastResort, t.taken = false, true, 0
	return true
}

// Drop gives up an offer that has no target left. What goes back in the end is
// the first 3011 (RFC 7075 section 3.2.2), or without one the last 3006.
func (d *Detour) Drop() {
	t := d.pop()
	if t.before.Release(); d.refusal == nil || t.toRealm {
		d.refusal, t.ans = t.ans, d.refusal
	}
	t.ans.Release()
}

// GiveUp returns the redirect that goes back, which the caller then owns.
func (d *Detour) GiveUp() (ans *wire.Message) {
	ans, d.refusal = d.refusal, nil
	return ans
}

// Targets yields what is left of the latest offer, where the request may go. Stop
// at the one that takes the request: the detour is then no longer touched.
func (d *Detour) Targets(yield func(Target) bool) {
	r, t, key := d.redirects, d.top(), avp.RedirectHost.ID()
	if t.toRealm {
		key = avp.RedirectRealm.ID()
	}
	position := 0
	for a, err := range t.ans.From(key).All() {
		if err != nil || a.ID() != key {
			continue
		}
		if position++; position <= t.taken {
			continue
		}
		if d.follows >= r.local.Redirects || position > maxOffered {
			break
		}
		t.taken = position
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
}

// aim makes what an AVP offers the detour's target, if the request may go there.
func (d *Detour) aim(offered avp.AVP) (target Target, ok bool) {
	t, name := d.top(), offered.Data()
	if host := route.HostOf(name); !t.toRealm && d.allowsHost(host) {
		t.target = host
		d.note(triedHost, host)
		return Target{Host: host, URI: name}, true
	}
	if !t.toRealm || !d.allowsRealm(name) {
		return target, false
	}
	t.target = name
	d.note(triedRealm, name)
	for i := range d.turns { // a redirect back to where a cache took it from undoes that move
		if c := &d.turns[i]; c.ans == nil && fold.Equal(c.realm, name) {
			c.cached.Forget(c.before)
		}
	}
	return Target{Realm: name}, true
}

// Again takes over req, and returns it as the latest redirect found it.
func (d *Detour) Again(req *wire.Message) *wire.Message { return renewed(d.top().before.Clone(), req) }

func renewed(earlier, req *wire.Message) *wire.Message {
	earlier.SetFlags(req.Flags()) // a failover may have set T since
	req.Release()
	return earlier
}

// Allows reports whether the request may take a cached move to a realm.
func (d *Detour) Allows(req *wire.Message, move Move) bool {
	for i := range d.turns {
		if fold.Equal(d.turns[i].realm, move.to) {
			return false
		}
	}
	return d.allowsRealm(move.to) && !fold.Equal(move.to, req.DestinationRealm())
}

// Take notes that a request is about to be readdressed by a cached move.
func (d *Detour) Take(req *wire.Message, move Move) {
	d.redirects.followed.Add(1)
	before := req.Clone()
	d.turns = append(d.turns, turn{before: before, realm: before.DestinationRealm(), toRealm: move.cache == &d.redirects.realms, target: move.to, cached: move})
}

// Undo forgets the cached move that has failed a request (RFC 6733 section
// 6.14). It takes over req, and returns it as it was before that move.
func (d *Detour) Undo(req *wire.Message) *wire.Message {
	t := d.pop()
	t.cached.Forget(t.before)
	d.GiveUp().Release()
	d.undone, d.tried = true, d.tried[:0]
	return renewed(t.before, req)
}

// MayDial reports whether the node may dial a host on offer, and how long to keep it then.
func (d *Detour) MayDial(host []byte) (life time.Duration, ok bool) {
	if d.policy == nil || !fold.Match(d.policy.DialHosts, host) {
		return 0, false
	}
	return max(route.CachingOf(d.top().ans).Time, leastDialledLife), true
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
