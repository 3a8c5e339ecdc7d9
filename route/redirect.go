package route

import (
	"bytes"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/explicit"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/usages"
	"github.com/diamwire/diamwire/wire"
)

// Redirects to a host, RFC 6733 sections 6.1.8 and 6.12 to 6.14.

// Caching is how widely, and for how long, a redirect is to be remembered.
// The zero value asks for no caching.
type Caching struct {
	Usage avp.Usage
	Time  time.Duration // in whole seconds
}

func (c Caching) addTo(ans *wire.Message) {
	if c.Usage != avp.DontCache {
		ans.Add(avp.RedirectHostUsage.With(c.Usage))
		ans.Add(avp.RedirectMaxCacheTime.With(uint32(c.Time / time.Second)))
	}
}

// CachingOf returns what a redirect asks for, or zero if that is incomplete or unknown.
func CachingOf(ans *wire.Message) Caching {
	usage, _, _ := avp.RedirectHostUsage.Find(ans.AVPs())
	seconds, _, _ := avp.RedirectMaxCacheTime.Find(ans.AVPs())
	if usage <= avp.DontCache || usage > avp.AllUser || seconds == 0 {
		return Caching{}
	}
	return Caching{usage, time.Duration(seconds) * time.Second}
}

// OfferHosts makes ans a redirect, 3006, to any of these DiameterURIs.
func OfferHosts(ans *wire.Message, uris []string, caching Caching) {
	ans.SetResult(wire.RedirectIndication)
	for _, uri := range uris {
		ans.Add(avp.RedirectHost.With(uri))
	}
	caching.addTo(ans)
}

// HostOf returns a view of the host in a Redirect-Host. Some stacks send the bare host.
func HostOf(uri []byte) []byte {
	if _, rest, ok := bytes.Cut(uri, []byte("://")); ok {
		uri = rest
	}
	if end := bytes.IndexAny(uri, ":;"); end >= 0 {
		return uri[:end]
	}
	return uri
}

// MoveToHost prepares req for the host that from has redirected it to: a
// Destination-Host that names from now names to, and so does the first record of
// an established Explicit-Path. to must not be a view of req.
func MoveToHost(req *wire.Message, from, to []byte) {
	if len(from) == 0 || !fold.Equal(req.DestinationHost(), from) {
		return
	}
	if FollowsPath(req) {
		var room [explicit.RecordRoom]byte
		req.Replace(explicit.FirstRecord(req), avp.ExplicitPathRecord.With(avp.Append(room[:0], avp.ExplicitProxyHost.WithBytes(to))))
	}
	req.Set(avp.DestinationHost.WithBytes(to))
}

// Redirects remembers where requests have been redirected: to hosts or to
// realms, with one Redirects for each. It is safe for concurrent use. Finding
// takes no lock and allocates nothing.
type Redirects struct {
	entries usages.Cache[[]byte]
}

// NewRedirects returns an empty cache for hosts, with bounds on its entries' number and size.
func NewRedirects(maxEntries, maxBytes int) *Redirects {
	r := new(Redirects)
	r.entries.Init(usages.OfHosts, maxEntries, maxBytes)
	return r
}

// NewRealmRedirects returns one for realms. Whatever its usage, an entry holds
// only for the realm that was redirected (RFC 7075 section 3.2.2).
func NewRealmRedirects(maxEntries, maxBytes int) *Redirects {
	r := new(Redirects)
	r.entries.Init(usages.OfRealms, maxEntries, maxBytes)
	return r
}

// Empty reports, cheaply, that nothing has been stored.
func (r *Redirects) Empty() bool { return r.entries.Empty() }

// Store remembers that the host from redirected req, as it was then, to target.
func (r *Redirects) Store(req *wire.Message, from, target []byte, caching Caching, now time.Time) {
	r.entries.Store(usages.Of(req, from), caching.Usage, bytes.Clone(target), len(target), now, caching.Time)
}

// Find returns the target for req, which would otherwise go to the host next,
// and the usage that matched, or [avp.DontCache] for none. The most specific
// usage wins (section 6.13). The target stays valid, and must not be changed.
func (r *Redirects) Find(req *wire.Message, next []byte, now time.Time) (target []byte, usage avp.Usage) {
	return r.entries.Find(usages.Of(req, next), usages.Any, now)
}

// Forget removes the entry that Find returned, once its target is out of reach.
func (r *Redirects) Forget(req *wire.Message, next []byte, usage avp.Usage) {
	r.entries.Forget(usages.Of(req, next), usage)
}
