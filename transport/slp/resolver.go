// Package slp finds Diameter peers with the Service Location Protocol, version 2,
// as RFC 3588 section 5.2 and appendix A describe. It is a user agent of RFC 2608.
//
// The node that a [Resolver] is plugged into caches what it finds, dials the
// peers and checks their certificates.
package slp

import (
	"cmp"
	"context"
	"crypto/dsa" //nolint:staticcheck // the only algorithm that SLP has
	"crypto/fips140"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
	"unicode"

	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/transport"
)

const (
	// shareTime is how long one search serves other lookups, since no realm is asked for by name.
	shareTime = time.Second
	// maxNames bounds the scope list, and an SPI, so that any request fits a datagram.
	maxNames = 255
)

// Resolver is a diamwire.Resolver for SLP. It needs Realms, and Agents or
// Multicast. It is safe for concurrent use, and must not be changed or copied
// once it is in use.
type Resolver struct {
	// Realms are those that the advertised peers serve, which SLP does not say:
	// names, or patterns such as "*.example.net". Others get no peer, at once.
	Realms []string
	// Agents are directory or service agents, all asked at once. SLP's port is 427.
	Agents []netip.AddrPort
	// Multicast looks for directory agents, and without one for service agents,
	// when Agents name no peer.
	Multicast bool
	// Interface is the local IPv4 address to multicast from. By default the routing table decides.
	Interface netip.Addr
	// Scopes are those to search: "DEFAULT" if there are none.
	Scopes []string
	// Keys are by Security Parameter Index. With any, only what one of them has
	// signed is believed. With none, a peer's certificate must name the realm.
	Keys map[string]*dsa.PublicKey
	// Timeout is the wait for a reply, with one retransmission: 2 s by default.
	Timeout time.Duration

	malformed atomic.Uint64
	makeTurn  sync.Once
	turn      chan knowledge // holds it while no search runs
}

// Malformed returns how many replies and URLs have been ignored because they
// were broken, were not signed as they must be, or did not belong to the request.
func (r *Resolver) Malformed() uint64 { return r.malformed.Load() }

// Check returns the fault in the settings that would fail every lookup, or nil.
// Its text is "slp: Field: reason".
func (r *Resolver) Check() error {
	switch {
	case len(r.Realms) == 0:
		return errors.New("slp: Realms: must list the realms that the advertised peers serve")
	case len(r.Agents) == 0 && !r.Multicast:
		return errors.New("slp: Agents: there are none, and multicast is off")
	case slices.ContainsFunc(r.Agents, isNoAgent):
		return errors.New("slp: Agents: each must be the IP address of one host, with a port")
	case r.Interface.IsValid() && (!r.Multicast || !r.Interface.Is4() || r.Interface.IsMulticast()):
		return errors.New("slp: Interface: must be a local IPv4 address, and is only for multicast")
	case len(strings.Join(r.Scopes, ",")) > maxNames:
		return fmt.Errorf("slp: Scopes: are longer than %d bytes in all", maxNames)
	case r.Timeout < 0:
		return errors.New("slp: Timeout: must not be negative")
	case len(r.Keys) > 0 && fips140.Enforced():
		return errors.New("slp: Keys: SLP signs with DSA and SHA-1, which FIPS 140-only mode forbids")
	}
	if at := slices.IndexFunc(r.Realms, func(realm string) bool { return !fold.ValidPattern(realm) }); at >= 0 {
		return fmt.Errorf("slp: Realms: %.255q is not a realm, or a pattern such as \"*.example.net\"", r.Realms[at])
	}
	if at := slices.IndexFunc(r.Scopes, isNoName); at >= 0 {
		return fmt.Errorf("slp: Scopes: %.255q is empty, or has one of the characters %s", r.Scopes[at], reserved)
	}
	for spi, key := range r.Keys {
		if isNoName(spi) {
			return fmt.Errorf("slp: Keys: the SPI %.255q is empty, too long, or has one of the characters %s", spi, reserved)
		}
		if key == nil || key.P == nil || key.Q == nil || key.G == nil || key.Y == nil {
			return fmt.Errorf("slp: Keys: %q has no key", spi)
		}
	}
	return nil
}

func isNoAgent(agent netip.AddrPort) bool {
	return !agent.IsValid() || agent.Port() == 0 || isNoHost(agent.Addr().String())
}

// reserved is from RFC 2608 section 6.4.1.
const reserved = `(),\!<=>~;*+`

func isNoName(name string) bool {
	return strings.TrimSpace(name) == "" || len(name) > maxNames || strings.ContainsAny(name, reserved) || strings.ContainsFunc(name, unicode.IsControl)
}

func (r *Resolver) timeout() time.Duration { return cmp.Or(r.Timeout, 2*time.Second) }

func (r *Resolver) scopes() []string {
	if len(r.Scopes) == 0 {
		return []string{"DEFAULT"}
	}
	return r.Scopes
}

func (r *Resolver) spis() []string {
	if len(r.Keys) == 0 {
		return []string{""}
	}
	return slices.Sorted(maps.Keys(r.Keys))
}

// Resolve returns every advertised peer, for any of the Realms and any
// application: the capabilities exchange shows which a peer has.
func (r *Resolver) Resolve(ctx context.Context, realm string, application uint32) ([]transport.Target, error) {
	return r.ResolveEarly(ctx, realm, application, func([]transport.Target) {})
}

// ResolveEarly makes it a diamwire.EarlyResolver: as each agent answers, it passes the targets so far to found.
func (r *Resolver) ResolveEarly(ctx context.Context, realm string, _ uint32, found func([]transport.Target)) ([]transport.Target, error) {
	if err := r.Check(); err != nil {
		return nil, err
	}
	if !fold.Match(r.Realms, realm) {
		return nil, fmt.Errorf("slp: realm %.255q is not listed, so it has %w", realm, transport.ErrNoTargets)
	}
	var names []string
	if len(r.Keys) == 0 { // nothing else ties a peer to the realm
		names = []string{realm}
	}
	services, err := r.lookUp(ctx, func(services []service) { found(targets(services, names, time.Now())) })
	if len(services) == 0 {
		return nil, fmt.Errorf("slp: %w", cmp.Or(err, fmt.Errorf("the agents name %w", transport.ErrNoTargets)))
	}
	return targets(services, names, time.Now()), nil
}

// lookUp runs one search at a time, so that made-up realms cannot flood a network.
func (r *Resolver) lookUp(ctx context.Context, found func([]service)) ([]service, error) {
	r.makeTurn.Do(func() {
		r.turn = make(chan knowledge, 1)
		r.turn <- knowledge{}
	})
	var last knowledge
	select {
	case last = <-r.turn:
		defer func() { r.turn <- last }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if last.at.IsZero() || time.Since(last.at) >= shareTime {
		s := &search{Resolver: r, before: last.heard, found: found}
		s.knowledge = knowledge{heard: make(map[source][]service), directories: last.directories, sought: last.sought}
		if s.run(ctx); ctx.Err() != nil {
			return s.services(), ctx.Err()
		}
		s.at = time.Now()
		last = s.knowledge
	}
	return last.services(), last.failure
}
