package slp

// Whom to ask (RFC 2608 sections 6, 11.1 and 12.2).

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"
)

// agentTime is CONFIG_DA_FIND: how long the outcome of looking for directory agents stands.
const agentTime = 900 * time.Second

// A source is an agent, as asked for the signatures of one SPI or for none.
type source struct {
	agent netip.AddrPort
	spi   string
}

// A directory is a directory agent that was discovered, with those of our scopes that it has.
type directory struct {
	source
	scopes []string
}

// knowledge is what one search leaves for the next.
type knowledge struct {
	heard   map[source][]service
	failure error
	at      time.Time

	directories []directory
	sought      time.Time
}

// services returns each URL once, in order.
func (k *knowledge) services() []service {
	all := slices.Concat(slices.Collect(maps.Values(k.heard))...)
	slices.SortFunc(all, func(a, b service) int { return cmp.Or(cmp.Compare(a.url, b.url), b.expires.Compare(a.expires)) })
	return slices.CompactFunc(all, func(a, b service) bool { return a.url == b.url })
}

// A search asks every agent once.
type search struct {
	*Resolver
	before map[source][]service
	found  func([]service)
	jobs   sync.WaitGroup

	mu sync.Mutex
	knowledge
	covered []string // the scopes that a directory agent has answered for
}

func (s *search) run(ctx context.Context) {
	for _, agent := range s.Agents {
		for _, spi := range s.spis() {
			s.jobs.Go(func() { s.ask(ctx, source{agent, spi}, s.scopes()) })
		}
	}
	if s.jobs.Wait(); !s.Multicast || len(s.services()) > 0 {
		return
	}
	if s.sought.IsZero() || time.Since(s.sought) >= agentTime {
		s.findDirectories(ctx)
	}
	for _, d := range s.directories {
		s.jobs.Go(func() {
			if s.ask(ctx, d.source, d.scopes) {
				s.mu.Lock()
				defer s.mu.Unlock()
				s.covered = append(s.covered, d.scopes...)
			}
		})
	}
	s.jobs.Wait()
	if rest := without(s.scopes(), s.covered); len(rest) > 0 {
		s.multicast(ctx, diameterType, rest, func(from netip.AddrPort, q request, got *reply) {
			s.jobs.Go(func() {
				got, err := s.whole(ctx, from, q, got)
				s.note(ctx, source{from, q.spi}, rest, got, err)
			})
		}, func() bool { return false })
	}
}

func without(scopes, others []string) []string {
	return slices.DeleteFunc(slices.Clone(scopes), func(scope string) bool {
		return slices.ContainsFunc(others, func(other string) bool { return sameString(scope, other) })
	})
}

// multicast converges once for each SPI, since a request has room for only one.
func (s *search) multicast(ctx context.Context, subject string, scopes []string, heard func(netip.AddrPort, request, *reply), enough func() bool) {
	for _, spi := range s.spis() {
		s.jobs.Go(func() {
			if err := s.converge(ctx, request{function: serviceRequest, subject: subject, scopes: scopes, spi: spi}, heard, enough); err != nil {
				s.fail(fmt.Errorf("multicast: %w", err))
			}
		})
	}
	s.jobs.Wait()
}

func (s *search) findDirectories(ctx context.Context) {
	missing, earlier := s.scopes(), s.failure
	s.directories, s.failure = nil, nil
	s.multicast(ctx, agentType, s.scopes(), func(from netip.AddrPort, q request, advert *reply) {
		advert, err := s.whole(ctx, from, q, advert)
		if err != nil || advert.booted == 0 { // it is going down
			return
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		if ours := without(q.scopes, without(q.scopes, strings.Split(advert.scopes, ","))); len(ours) > 0 {
			s.directories, missing = append(s.directories, directory{source{from, q.spi}, ours}), without(missing, ours)
		}
	}, func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		return len(missing) == 0
	})
	if s.failure == nil {
		s.sought = time.Now()
	}
	s.failure = cmp.Or(earlier, s.failure)
}

// ask reports whether the agent answered.
func (s *search) ask(ctx context.Context, from source, scopes []string) bool {
	got, err := s.unicast(ctx, from.agent, request{function: serviceRequest, subject: diameterType, scopes: scopes, spi: from.spi}, 2)
	s.note(ctx, from, scopes, got, err)
	return err == nil
}

// note takes in an agent's services. What a failing one said before holds for its lifetime.
func (s *search) note(ctx context.Context, from source, scopes []string, got *reply, err error) {
	var services []service
	if err == nil {
		services = s.describe(ctx, from, scopes, got.entries)
	} else {
		s.fail(fmt.Errorf("%v: %w", from.agent, err))
		services = slices.DeleteFunc(slices.Clone(s.before[from]), func(old service) bool { return !time.Now().Before(old.expires) })
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(services) > 0 {
		s.heard[from] = append(s.heard[from], services...)
		s.found(s.services())
	}
}

func (s *search) fail(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.failure = cmp.Or(s.failure, err)
}

// describe asks for the attributes of each URL that names no transport. An agent need not tell, so it asks once.
func (s *search) describe(ctx context.Context, from source, scopes []string, entries []entry) []service {
	services, now := make([]service, len(entries)), time.Now()
	var asking sync.WaitGroup
	for i, e := range entries {
		if services[i] = (service{e.url, parseURL(e.url), now.Add(time.Duration(e.lifetime) * time.Second)}); len(services[i].ways) > 1 {
			asking.Go(func() {
				if got, err := s.unicast(ctx, from.agent, request{function: attributeRequest, subject: e.url, scopes: scopes, spi: from.spi}, 1); err == nil {
					services[i].narrow(got.attributes)
				}
			})
		}
	}
	asking.Wait()
	return services
}
