package discover

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/diamwire/diamwire/internal/cache"
	"github.com/diamwire/diamwire/internal/fold"
)

const (
	maxQuestions = 64 // of one lookup
	// maxAtOnce bounds a lookup's sockets. It is also all that a lookup's lesser
	// branches may use up while a better one is unanswered.
	maxAtOnce = maxQuestions / 2

	// staleTime is how long past its TTL an answer stands in for one that does not come (RFC 8767).
	staleTime                  = 10 * time.Minute
	memoryEntries, memoryBytes = 16384, 8 << 20
)

var (
	errTooManyQuestions = fmt.Errorf("the records need more than %d queries", maxQuestions)
	errPending          = errors.New("there is no answer yet")
)

// questions are those of one lookup, which go out side by side. Only one
// goroutine may call its methods.
type questions struct {
	client client
	memory *cache.Cache[[]dns.RR] // the last answer to each question, from any lookup

	asked      map[dns.Question]outcome
	additional map[dns.Question][]dns.RR // what servers have said without being asked
	replies    chan reply
	open       int
}

type outcome struct {
	answer []dns.RR
	err    error
	stale  bool // the question failed, and this is an earlier answer
}

type reply struct {
	question dns.Question
	message  *dns.Msg
	err      error
}

func newQuestions(c client, memory *cache.Cache[[]dns.RR]) *questions {
	return &questions{
		client: c, memory: memory, replies: make(chan reply, maxAtOnce),
		asked: make(map[dns.Question]outcome), additional: make(map[dns.Question][]dns.RR),
	}
}

// answer returns what is known. If that is nothing, it has the question put, once.
func (qs *questions) answer(ctx context.Context, q dns.Question, lesser bool) outcome {
	if known, ok := qs.asked[q]; ok {
		return known
	}
	switch records := qs.additional[q]; {
	case records != nil:
		return outcome{answer: records}
	case len(qs.asked) == maxQuestions:
		return outcome{err: errTooManyQuestions}
	case qs.open == maxAtOnce, lesser && len(qs.asked) >= maxAtOnce:
		return outcome{err: errPending}
	}
	qs.open++
	qs.asked[q] = outcome{err: errPending}
	go func() {
		message, err := qs.client.query(ctx, q)
		qs.replies <- reply{q, message, err}
	}()
	return qs.asked[q]
}

func memoryKey(q dns.Question) cache.Key {
	return cache.Key{Number: uint32(q.Qtype), Name: []byte(q.Name)}
}

// take notes one of qs.replies.
func (qs *questions) take(r reply) {
	qs.open--
	if r.err == nil {
		qs.asked[r.question] = outcome{answer: r.message.Answer}
		qs.remember(r.question, r.message.Answer)
		qs.takeAdditional(r.question, r.message)
		return
	}
	qs.asked[r.question] = outcome{err: r.err}
	// One failed question must not make a host look withdrawn. If the first fails, so does the lookup.
	if last, ok := qs.memory.Get(memoryKey(r.question), time.Now()); ok && len(last) > 0 && len(qs.asked) > 1 {
		qs.asked[r.question] = outcome{answer: last, stale: true}
	}
}

func (qs *questions) remember(q dns.Question, answer []dns.RR) {
	if len(answer) == 0 { // so made-up realms take no room
		qs.memory.Delete(memoryKey(q))
		return
	}
	const recordOverhead = 128
	ttl, size := longestTTL, 0
	for _, record := range answer {
		ttl, size = min(ttl, ttlOf(record)), size+dns.Len(record)+recordOverhead
	}
	qs.memory.Put(memoryKey(q), answer, size, time.Now(), ttl+staleTime)
}

// takeAdditional keeps the additional records of a NAPTR or SRV answer that lie
// in the domain that was asked about. That domain does not speak for others.
func (qs *questions) takeAdditional(q dns.Question, message *dns.Msg) {
	domain := withoutService(q.Name)
	if q.Qtype != dns.TypeNAPTR && q.Qtype != dns.TypeSRV || !hasType(message.Answer, q.Qtype) || domain == "" {
		return
	}
	sets := make(map[dns.Question][]dns.RR)
	for _, record := range message.Extra {
		h := record.Header()
		about := dns.Question{Name: fold.Lower(h.Name), Qtype: h.Rrtype, Qclass: h.Class}
		if h.Rrtype != dns.TypeNAPTR && (about.Name == domain || strings.HasSuffix(about.Name, "."+domain)) {
			sets[about] = append(sets[about], record)
		}
	}
	for about, records := range sets {
		if qs.additional[about] == nil && len(qs.additional) < maxSteps {
			qs.additional[about] = records
			qs.remember(about, records)
		}
	}
}
