package discover

import (
	"context"
	"fmt"
	"math"
	"time"

	"github.com/miekg/dns"

	"github.com/diamwire/diamwire/internal/fold"
)

const (
	// maxSteps bounds the questions of one search, counting those that it repeats.
	maxSteps   = 4 * maxQuestions
	maxAliases = 8
)

// A recordSet answers one question.
type recordSet struct {
	records []dns.RR
	ttl     time.Duration // the least of theirs, and of the CNAMEs that led to them
}

func recordsOf[T dns.RR](set recordSet) (all []T) {
	for _, record := range set.records {
		if typed, ok := record.(T); ok {
			all = append(all, typed)
		}
	}
	return all
}

// owned returns the records of an answer that are of one name and type.
func owned(answer []dns.RR, name string, kind uint16) recordSet {
	set := recordSet{ttl: longestTTL}
	for _, record := range answer {
		if h := record.Header(); h.Rrtype == kind && h.Class == dns.ClassINET && fold.Equal(h.Name, name) {
			set.records, set.ttl = append(set.records, record), min(set.ttl, ttlOf(record))
		}
	}
	return set
}

func ttlOf(record dns.RR) time.Duration {
	if seconds := record.Header().Ttl; seconds <= math.MaxInt32 { // RFC 2181 section 8
		return time.Duration(seconds) * time.Second
	}
	return 0
}

// records returns the records of a name, or of the name that it is an alias
// for. Whatever else an answer holds is ignored.
func (s *search) records(ctx context.Context, name string, kind uint16) (recordSet, error) {
	owner, ttl := name+".", longestTTL
	var answer []dns.RR
	for range maxAliases + 1 {
		set, alias := owned(answer, owner, kind), owned(answer, owner, dns.TypeCNAME)
		if len(set.records)+len(alias.records) == 0 { // a server need not follow an alias itself
			var err error
			if answer, err = s.answer(ctx, dns.Question{Name: owner, Qtype: kind, Qclass: dns.ClassINET}); err != nil {
				return recordSet{}, fmt.Errorf("%s %s: %w", dns.Type(kind), name, err)
			}
			set, alias = owned(answer, owner, kind), owned(answer, owner, dns.TypeCNAME)
		}
		aliases := recordsOf[*dns.CNAME](alias)
		if len(set.records) > 0 || len(aliases) == 0 {
			set.ttl = min(set.ttl, ttl)
			return set, nil
		}
		target, ok := domainName(aliases[0].Target)
		if !ok {
			s.malformed++
			return recordSet{}, nil
		}
		owner, ttl = target+".", min(ttl, alias.ttl)
	}
	return recordSet{}, fmt.Errorf("%s leads through more than %d CNAME records", name, maxAliases)
}

func (s *search) answer(ctx context.Context, q dns.Question) ([]dns.RR, error) {
	if s.steps++; s.steps > maxSteps {
		return nil, errTooManyQuestions
	}
	known := s.questions.answer(ctx, q, s.branchIsOpen)
	s.partial = s.partial || known.stale
	return known.answer, known.err
}
