package slp

// What a reply is believed to say.

import (
	"bytes"
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/transport"
)

const maxServices = 16 // from one reply

// A service is one advertised URL.
type service struct {
	url     string
	ways    []transport.URI // several if the URL names no transport
	expires time.Time
}

// parseURL reads "service:diameter:" and then a DiameterURI (RFC 3588 appendix
// A), or only "//host:port" (RFC 2608 section 4.1).
func parseURL(url string) (ways []transport.URI) {
	rest, ok := strings.CutPrefix(fold.Lower(url), diameterType+":")
	if strings.HasPrefix(rest, "//") {
		rest = "aaa:" + rest
	}
	uri, err := transport.ParseURI(strings.TrimSuffix(rest, "/"))
	if !ok || err != nil || uri.Port == 0 || len(url) > datagramSize/2 || slices.ContainsFunc(uri.Hosts, isNoHost) {
		return nil
	}
	if uri.TLS || strings.Contains(rest, ";transport=") {
		return []transport.URI{uri}
	}
	overSCTP := uri
	overSCTP.SCTP = true
	return []transport.URI{uri, overSCTP}
}

func isNoHost(host string) bool {
	ip, err := netip.ParseAddr(host)
	return err == nil && (ip.Unmap().IsUnspecified() || ip.IsMulticast())
}

// narrow keeps the ways that the service's attributes list, if they list any.
func (s *service) narrow(attributes string) {
	listed := valuesOf(attributes, "supported-transports")
	kept := slices.DeleteFunc(slices.Clone(s.ways), func(way transport.URI) bool {
		return way.SCTP && !slices.Contains(listed, "sctp") || !way.SCTP && !slices.Contains(listed, "tcp")
	})
	if len(kept) > 0 {
		s.ways = kept
	}
}

// accept returns the reply to q that raw holds, less the entries that are bad. It counts what it ignores.
func (r *Resolver) accept(raw []byte, q request) *reply {
	got, now := parseReply(bytes.Clone(raw)), time.Now()
	switch {
	case got == nil || !q.isAnsweredBy(got):
	case got.code != 0:
		return got
	case got.function == serviceReply:
		if len(got.entries) == 0 {
			return got
		}
		// If no entry is left, that must not pass for a reply that has none.
		if got.entries = r.believed(got.entries, q.spi, now); len(got.entries) == 0 && !got.overflow {
			return nil
		}
		return got
	case got.overflow:
		return &reply{function: got.function, overflow: true} // nothing in it can be checked
	case q.spi == "" || got.validFor(q.spi, r.Keys[q.spi], now) > 0:
		return got
	}
	r.malformed.Add(1)
	return nil
}

func (r *Resolver) believed(entries []entry, spi string, now time.Time) (kept []entry) {
	// Agents may vary their order, which must not change what the bound cuts off.
	slices.SortStableFunc(entries, func(a, b entry) int { return cmp.Compare(a.url, b.url) })
	for _, e := range entries[:min(len(entries), 4*maxServices)] {
		ok := parseURL(e.url) != nil
		if ok && spi != "" {
			left := e.validFor(spi, r.Keys[spi], now)
			ok, e.lifetime = left > 0, uint16(min(left/time.Second, time.Duration(e.lifetime)))
		}
		if !ok {
			r.malformed.Add(1)
		} else if len(kept) < maxServices {
			kept = append(kept, e)
		}
	}
	return kept
}

// targets has each service's first way in the first rank.
func targets(services []service, names []string, now time.Time) (all []transport.Target) {
	for rank := range 2 {
		for _, s := range services {
			if rank < len(s.ways) {
				uri := s.ways[rank]
				uri.Hosts = slices.Clone(uri.Hosts)
				all = append(all, transport.Target{
					Host: strings.TrimSuffix(uri.Hosts[0], "."), MayBeAlias: true, URI: uri, Rank: rank,
					TTL: max(s.expires.Sub(now), 0), Names: slices.Clone(names),
				})
			}
		}
	}
	return all
}
