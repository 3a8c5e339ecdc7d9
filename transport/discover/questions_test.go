package discover

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/diamwire/diamwire/internal/test/testdns"
	"github.com/diamwire/diamwire/transport"
)

const rankedZone = plainZone + `_diameter._tcp.r. SRV 1 0 3868 b.r.
	_diameter._tcp.r. SRV 2 0 3868 c.r.
`

// ignoring drops the questions that begin with any of these, such as "A b.r".
func ignoring(questions ...string) testdns.Tamper {
	return func(reply *dns.Msg, _ string) [][]byte {
		asked := dns.Type(reply.Question[0].Qtype).String() + " " + reply.Question[0].Name
		if slices.ContainsFunc(questions, func(q string) bool { return strings.HasPrefix(asked, q) }) {
			return nil
		}
		return testdns.Pack(reply)
	}
}

// reported returns the first early report that names these hosts, and when it came.
func reported(t *testing.T, r *Resolver, hosts string) (after time.Duration) {
	t.Helper()
	r.Timeout = time.Hour
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	defer cancel()
	began := time.Now()
	_, _ = r.ResolveEarly(ctx, "r", 4, func(targets []transport.Target) {
		var got []string
		for _, target := range targets {
			got = append(got, target.Host)
		}
		if after == 0 && strings.Join(got, " ") == hosts {
			after = time.Since(began)
			cancel()
		}
	})
	if after == 0 {
		t.Fatalf("%s were never reported", hosts)
	}
	return after
}

func TestUnansweredQuestionsHoldUpNoOthers(t *testing.T) {
	r, server := start(t, rankedZone)
	server.SetTamper(ignoring("AAAA", "A b.r", "SRV _diameter._sctp"))
	reported(t, r, "a.r c.r")
}

func TestLesserHostsAreKeptBackForAWhile(t *testing.T) {
	r, server := start(t, rankedZone)
	server.SetTamper(ignoring("A a.r"))
	if after := reported(t, r, "b.r c.r"); after < headStart {
		t.Errorf("they were reported after %v", after)
	}
}

func TestWhichTargetIsTheBest(t *testing.T) {
	for awaited, want := range map[*[]int]bool{{1}: false, {1, 4}: false, {0, 9}: false, {1, 5}: true, {1, 6}: true, {2}: true} {
		if s := (search{found: []ranked{{rank: []int{3}}, {rank: []int{1, 5}}}, awaited: [][]int{*awaited}}); s.hasBest() != want {
			t.Errorf("awaiting the rank %v, it says %t", *awaited, !want)
		}
	}
}

func TestLesserBranchCannotUseUpTheQuestions(t *testing.T) {
	zone := plainZone
	for i := range 100 {
		zone += fmt.Sprintf("_diameter._sctp.r. SRV 0 0 3868 h%d.r.\n", i)
	}
	r, server := start(t, zone)
	r.Timeout = 500 * time.Millisecond
	server.SetTamperForEDNS(ignoring("SRV _diameter._tcp")) // so it is answered last
	find(t, r, plainTarget)
}

func TestAdditionalSection(t *testing.T) {
	r, server := start(t, `r. NAPTR 1 1 "s" "aaa:diameter.tcp" "" _d.r.`+"\nb.other. A 192.0.2.2")
	additional := testdns.Records(t, `
		_d.r. SRV 0 0 3868 a.r.
		_d.r. SRV 1 0 3868 b.other.
		A.r. 7 A 192.0.2.1
		a.r. AAAA 2001:db8::1
		b.other. A 192.0.2.66`)
	server.SetTamper(func(reply *dns.Msg, _ string) [][]byte {
		reply.Extra = additional
		return testdns.Pack(reply)
	})
	targets := find(t, r, "0 a.r aaa://192.0.2.1,[2001:db8::1]:3868", "1 b.other aaa://192.0.2.2:3868")
	asked := slices.Sorted(slices.Values(server.Queries()))
	if !slices.Equal(asked, []string{"udp A b.other.", "udp AAAA b.other.", "udp NAPTR r."}) || targets[0].TTL > 7*time.Second {
		t.Errorf("it asked %v, and the TTL is %v", asked, targets[0].TTL)
	}
}

func TestFailedQuestionWithdrawsNoHost(t *testing.T) {
	r, server := start(t, plainZone)
	find(t, r, plainTarget)
	for _, kind := range []uint16{dns.TypeSRV, dns.TypeA} {
		server.SetTamper(failing(kind, dns.RcodeServerFailure))
		if ttl := find(t, r, plainTarget)[0].TTL; ttl > partialTTL {
			t.Errorf("an old %v answer has the TTL %v", dns.Type(kind), ttl)
		}
	}
	if _, kept := r.memory.Get(memoryKey(dns.Question{Name: "a.r.", Qtype: dns.TypeA}), time.Now().Add(300*time.Second+staleTime)); kept {
		t.Error("an old answer is kept past its bound")
	}
	server.SetTamper(failing(dns.TypeA, dns.RcodeNameError))
	wantFailure(t, r, true, "no address")
	server.SetTamper(failing(dns.TypeA, dns.RcodeServerFailure)) // what was denied does not come back
	wantFailure(t, r, false, "SERVFAIL")
}
