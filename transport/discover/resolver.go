// Package discover finds a realm's Diameter peers in DNS, as RFC 6733 section
// 5.2, RFC 6408 and RFC 7075 section 2 describe.
//
// A [Resolver] asks anew each time. The node that it is plugged into caches what it
// finds, dials the peers and checks their certificates.
package discover

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/diamwire/diamwire/internal/cache"
	"github.com/diamwire/diamwire/transport"
)

const (
	// gatherTime lets answers that come together be reported together (RFC 8305 section 3).
	gatherTime = 20 * time.Millisecond
	// headStart is how long lesser hosts are kept back while a better one's records are awaited.
	headStart = time.Second
)

// ErrNotFound means that DNS names no peer for a realm, as opposed to failing to
// say. It matches [transport.ErrNoTargets].
var ErrNotFound = fmt.Errorf("DNS names %w", transport.ErrNoTargets)

// Transport is a way to reach a peer.
type Transport uint8

// The transports. TLS runs over TCP.
const (
	TLS Transport = iota
	TCP
	SCTP
)

// Resolver is a diamwire.Resolver for DNS. The zero value is ready to use. It is
// safe for concurrent use, and must not be changed or copied once it is in use.
type Resolver struct {
	// NameServers are recursive servers, asked in turn. By default they and
	// their options are read from /etc/resolv.conf at each lookup.
	NameServers []netip.AddrPort
	// Transports are those to look for, in the order to use where DNS gives
	// none. The default is TLS, TCP, SCTP (RFC 6733 section 2.1).
	Transports []Transport
	// Timeout is the wait for one answer: by default 2 s with NameServers, and
	// otherwise what resolv.conf says. Each server is asked twice.
	Timeout time.Duration

	experience experience
	makeMemory sync.Once
	memory     *cache.Cache[[]dns.RR]
}

// Malformed returns how many answers and records have been ignored because they
// were broken, or did not belong to the question.
func (r *Resolver) Malformed() uint64 { return r.experience.malformed.Load() }

// Resolve returns the peers that serve an application in a realm, best first.
// Their URIs hold IP addresses, sorted. A host appears once for each way to reach it.
func (r *Resolver) Resolve(ctx context.Context, realm string, application uint32) ([]transport.Target, error) {
	return r.ResolveEarly(ctx, realm, application, func([]transport.Target) {})
}

// ResolveEarly makes it a diamwire.EarlyResolver: while some questions are
// unanswered, it passes the targets that it has to found.
func (r *Resolver) ResolveEarly(ctx context.Context, realm string, application uint32, found func([]transport.Target)) ([]transport.Target, error) {
	targets, err := r.resolve(ctx, realm, application, found)
	if err != nil {
		return nil, fmt.Errorf("discover: realm %.255q: %w", realm, err)
	}
	return targets, nil
}

func (r *Resolver) resolve(ctx context.Context, realm string, application uint32, found func([]transport.Target)) ([]transport.Target, error) {
	name, ok := domainName(realm)
	if !ok {
		return nil, errors.New("it is not a domain name")
	}
	start := trail{transports: r.Transports, ttl: longestTTL}
	if len(start.transports) == 0 {
		start.transports = []Transport{TLS, TCP, SCTP}
	}
	if last := slices.Max(start.transports); last > SCTP {
		return nil, fmt.Errorf("%d is not a Transport", last)
	}
	servers, err := r.nameServers()
	if err != nil {
		return nil, err
	}
	r.makeMemory.Do(func() { r.memory = cache.New[[]dns.RR](memoryEntries, memoryBytes) })
	qs := newQuestions(client{servers, &r.experience}, r.memory)
	s, began := search{}, time.Now()
	targets := func() []transport.Target { return s.targets(time.Since(began).Truncate(time.Second)) }
	var report <-chan time.Time
	patience := time.After(headStart)
	for {
		s = search{questions: qs, application: application}
		if s.realm(ctx, name, start); qs.open == 0 {
			break
		}
		if report == nil && (s.hasBest() || patience == nil && len(s.found) > 0) {
			report = time.After(gatherTime)
		}
		for news := false; !news; {
			select {
			case reply := <-qs.replies: // which comes when ctx ends, too
				qs.take(reply)
				news = true
			case <-patience:
				patience, news = nil, true
			case <-report:
				report = nil
				found(targets())
			}
		}
	}
	if r.experience.malformed.Add(s.malformed); len(s.found) == 0 {
		return nil, cmp.Or(s.failure, s.deadEnd, ErrNotFound)
	}
	return targets(), nil
}

func (r *Resolver) nameServers() (n nameServers, err error) {
	n = nameServers{servers: r.NameServers, timeout: defaultTimeout, attempts: defaultAttempts}
	if len(n.servers) == 0 {
		n, err = serversIn("/etc/resolv.conf")
	}
	n.timeout = cmp.Or(r.Timeout, n.timeout)
	return n, err
}
