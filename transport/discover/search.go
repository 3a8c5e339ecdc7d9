package discover

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/transport"
)

const (
	maxHandOvers = 4
	maxAddresses = 8 // of one host
	longestTTL   = 24 * time.Hour
	// partialTTL is the most for a result that may lack better targets than it has.
	partialTTL = 30 * time.Second
)

// A search goes from NAPTR records through SRV to addresses, as far as the
// answers so far allow. It never waits: a lookup searches anew after each answer.
type search struct {
	questions   *questions
	application uint32

	found   []ranked
	failure error // the first question that went unanswered
	deadEnd error // the first reason why records led nowhere
	partial bool

	awaited      [][]int // the ranks of the trails that wait for an answer
	branchIsOpen bool    // one of them waits for NAPTR or SRV records

	steps     int
	malformed uint64 // records
}

type ranked struct {
	transport.Target
	rank []int
}

// A trail is what the records followed so far have laid down.
type trail struct {
	realms     []string // that were asked for NAPTR records
	names      []string // that the certificate must have
	rank       []int    // compared from the left
	transports []Transport
	ttl        time.Duration
}

func (t trail) through(ttl time.Duration, rank ...int) trail {
	t.ttl, t.rank = min(t.ttl, ttl), slices.Concat(t.rank, rank)
	return t
}

func (t trail) naming(name string) trail {
	if name = withoutService(name); name != "" && !slices.Contains(t.names, name) {
		t.names = append(slices.Clip(t.names), name)
	}
	return t
}

// ask returns the records of a type. A failure is noted and leaves the search
// to go on; ok is then false, unless the server merely declined the question.
func (s *search) ask(ctx context.Context, name string, kind uint16, t trail) (_ recordSet, ok bool) {
	set, err := s.records(ctx, name, kind)
	if errors.Is(err, errPending) {
		s.awaited, s.branchIsOpen = append(s.awaited, t.rank), s.branchIsOpen || kind == dns.TypeNAPTR || kind == dns.TypeSRV
	}
	ok = err == nil || errors.Is(err, errDeclined)
	s.failure, s.partial = cmp.Or(s.failure, err), s.partial || !ok
	return set, ok
}

func (s *search) giveUp(format string, args ...any) {
	if s.deadEnd == nil {
		s.deadEnd = fmt.Errorf("%w: %s", ErrNotFound, fmt.Sprintf(format, args...))
	}
}

// realm follows RFC 6408 section 5, and then step 3 of RFC 6733 section 5.2.
func (s *search) realm(ctx context.Context, realm string, t trail) {
	switch {
	case slices.Contains(t.realms, realm):
		s.giveUp("NAPTR records form a ring at %s", realm)
		return
	case len(t.realms) > maxHandOvers:
		s.giveUp("NAPTR records hand over more than %d times", maxHandOvers)
		return
	}
	t = t.naming(realm)
	t.realms = append(slices.Clip(t.realms), realm)
	set, ok := s.ask(ctx, realm, dns.TypeNAPTR, t)
	if !ok {
		return
	}
	rules := s.rulesIn(set)
	if len(rules) == 0 {
		for i, over := range t.transports {
			s.srv(ctx, over.srvPrefix()+realm, over, t.through(t.ttl, i))
		}
		return
	}
	// A realm that lists applications has no others.
	if slices.ContainsFunc(rules, func(r rule) bool { return r.extended }) {
		rules = slices.DeleteFunc(rules, func(r rule) bool { return !r.serves(s.application) })
	}
	rules = slices.DeleteFunc(rules, func(r rule) bool { return len(r.among(t.transports)) == 0 })
	if len(rules) == 0 {
		s.giveUp("the NAPTR records of %s do not offer application %d over a usable transport", realm, s.application)
	}
	for _, r := range rules {
		s.follow(ctx, r, t.through(set.ttl, r.order, r.preference))
	}
}

// A rule is a NAPTR record for Diameter.
type rule struct {
	service
	order, preference int
	flag, replacement string
}

// rulesIn returns the best first, so that a bound cuts off the worst.
func (s *search) rulesIn(set recordSet) (rules []rule) {
	for _, record := range recordsOf[*dns.NAPTR](set) {
		offered, isDiameter := parseService(record.Service)
		if record.Service == "" && record.Flags == "" && record.Regexp == "" { // it hands over every service
			offered, isDiameter = service{}, true
		}
		if !isDiameter {
			continue
		}
		flag := fold.Lower(record.Flags)
		replacement, ok := domainName(record.Replacement)
		if !ok || record.Regexp != "" || flag != "" && flag != "s" && flag != "a" {
			s.malformed++
			continue
		}
		rules = append(rules, rule{offered, int(record.Order), int(record.Preference), flag, replacement})
	}
	slices.SortFunc(rules, func(a, b rule) int {
		return cmp.Or(a.order-b.order, a.preference-b.preference, cmp.Compare(a.replacement, b.replacement))
	})
	return rules
}

func (s *search) follow(ctx context.Context, r rule, t trail) {
	offered := r.among(t.transports)
	if r.flag == "" { // RFC 7075 section 2
		t.transports = offered
		s.realm(ctx, r.replacement, t)
		return
	}
	for _, over := range offered {
		if next := t.through(t.ttl, slices.Index(t.transports, over)); r.flag == "s" {
			s.srv(ctx, r.replacement, over, next)
		} else {
			s.host(ctx, r.replacement, over, over.defaultPort(), 0, next.through(t.ttl, 0))
		}
	}
}

// srv follows the SRV records of a name (RFC 2782).
func (s *search) srv(ctx context.Context, name string, over Transport, t trail) {
	set, _ := s.ask(ctx, name, dns.TypeSRV, t)
	records := recordsOf[*dns.SRV](set)
	slices.SortFunc(records, func(a, b *dns.SRV) int {
		return cmp.Or(cmp.Compare(a.Priority, b.Priority), cmp.Compare(b.Weight, a.Weight), cmp.Compare(a.Target, b.Target))
	})
	for _, record := range records {
		switch host, ok := domainName(record.Target); {
		case record.Target == ".":
			s.giveUp("%s says that there is no such service", name)
		case !ok || record.Port == 0:
			s.malformed++
		default:
			s.host(ctx, host, over, record.Port, int(record.Weight), t.naming(name).through(set.ttl, int(record.Priority)))
		}
	}
}

// host ends a trail, with a target if the host has an address.
func (s *search) host(ctx context.Context, host string, over Transport, port uint16, weight int, t trail) {
	var addresses []netip.Addr
	for _, kind := range []uint16{dns.TypeA, dns.TypeAAAA} {
		if kind == dns.TypeAAAA && s.questions.client.noAAAA {
			break
		}
		set, _ := s.ask(ctx, host, kind, t)
		for _, record := range set.records {
			if ip := addressIn(record); ip.IsValid() && !ip.IsUnspecified() && !ip.IsMulticast() {
				addresses, t.ttl = append(addresses, ip), min(t.ttl, set.ttl)
			} else {
				s.malformed++
			}
		}
	}
	if len(addresses) == 0 {
		s.giveUp("%s has no address", host)
		return
	}
	// Servers rotate their records, which must not look like a change.
	slices.SortFunc(addresses, netip.Addr.Compare)
	addresses = slices.Compact(addresses)
	uri := transport.URI{Port: port, TLS: over == TLS, SCTP: over == SCTP}
	for _, ip := range addresses[:min(len(addresses), maxAddresses)] {
		uri.Hosts = append(uri.Hosts, ip.String())
	}
	target := transport.Target{Host: host, URI: uri, Weight: weight, TTL: t.ttl, Names: t.naming(host).names, MayBeAlias: true}
	s.found = append(s.found, ranked{target, t.rank})
}

func addressIn(record dns.RR) (ip netip.Addr) {
	switch record := record.(type) {
	case *dns.A:
		ip, _ = netip.AddrFromSlice(record.A)
	case *dns.AAAA:
		ip, _ = netip.AddrFromSlice(record.AAAA)
	}
	return ip.Unmap()
}

// hasBest reports whether a target is found that no awaited answer can better.
func (s *search) hasBest() bool {
	return slices.ContainsFunc(s.found, func(f ranked) bool {
		return !slices.ContainsFunc(s.awaited, func(rank []int) bool { return slices.Compare(rank, f.rank) < 0 })
	})
}

// targets numbers the ranks, and takes the time spent searching off each TTL.
func (s *search) targets(spent time.Duration) (targets []transport.Target) {
	slices.SortStableFunc(s.found, func(a, b ranked) int { return slices.Compare(a.rank, b.rank) })
	var last []int
	rank := -1
	for _, f := range s.found {
		if slices.ContainsFunc(targets, func(t transport.Target) bool { return t.Host == f.Host && t.URI.String() == f.URI.String() }) {
			continue
		}
		if !slices.Equal(f.rank, last) {
			rank, last = rank+1, f.rank
		}
		if f.Rank, f.TTL = rank, max(f.TTL-spent, 0); s.partial {
			f.TTL = min(f.TTL, partialTTL)
		}
		targets = append(targets, f.Target)
	}
	return targets
}
