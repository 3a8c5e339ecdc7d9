// Package discover finds a realm's Diameter peers in DNS, as RFC 6733 section
// 5.2, RFC 6408 and RFC 7075 section 2 describe.
//
// A [Resolver] only asks. The node that it is plugged into caches what it
// finds, dials the peers and checks their certificates.
package discover

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/transport"
)

// ErrNotFound means that DNS names no peer for a realm, as opposed to failing to say.
var ErrNotFound = errors.New("DNS names no peer")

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
	// NameServers are recursive servers, asked in turn. By default they are
	// read from /etc/resolv.conf at each lookup.
	NameServers []netip.AddrPort
	// Transports are those to look for, in the order to use where DNS gives
	// none. The default is TLS, TCP, SCTP (RFC 6733 section 2.1).
	Transports []Transport
	// Timeout is the wait for one answer: 2 s by default. Each server is asked twice.
	Timeout time.Duration

	malformed atomic.Uint64
}

// Malformed returns how many answers and records have been ignored because they
// were broken, or did not belong to the question.
func (r *Resolver) Malformed() uint64 { return r.malformed.Load() }

// Resolve returns the peers that serve an application in a realm, best first.
// Their URIs hold IP addresses, sorted. A host appears once for each way to reach it.
func (r *Resolver) Resolve(ctx context.Context, realm string, application uint32) ([]transport.Target, error) {
	targets, err := r.resolve(ctx, realm, application)
	if err != nil {
		return nil, fmt.Errorf("discover: realm %.255q: %w", realm, err)
	}
	return targets, nil
}

func (r *Resolver) resolve(ctx context.Context, realm string, application uint32) (_ []transport.Target, err error) {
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
	s := search{application: application, client: client{
		servers: r.NameServers, timeout: cmp.Or(r.Timeout, 2*time.Second), malformed: &r.malformed,
	}}
	if len(s.servers) == 0 {
		if s.servers, err = serversIn("/etc/resolv.conf"); err != nil {
			return nil, err
		}
	}
	began := time.Now()
	s.realm(ctx, name, start)
	if len(s.found) == 0 {
		return nil, cmp.Or(s.failure, s.deadEnd, ErrNotFound)
	}
	return s.targets(time.Since(began).Truncate(time.Second)), nil
}
