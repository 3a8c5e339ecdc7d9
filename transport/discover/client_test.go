package discover

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/diamwire/diamwire/internal/cache"
	"github.com/diamwire/diamwire/internal/test/testdns"
)

func silence(*dns.Msg, string) [][]byte { return nil }

// failing answers the questions of one type with an error.
func failing(kind uint16, rcode int) testdns.Tamper {
	return func(reply *dns.Msg, _ string) [][]byte {
		if reply.Question[0].Qtype == kind {
			reply.Rcode, reply.Answer = rcode, nil
		}
		return testdns.Pack(reply)
	}
}

func TestTruncatedReplyIsAskedAgainOverTCP(t *testing.T) {
	for name, cut := range map[string]int{"between records": 0, "within a record": 3} {
		t.Run(name, func(t *testing.T) {
			r, server := start(t, plainZone+"_diameter._tcp.r. SRV 1 0 3868 b.r.")
			server.SetTamper(func(reply *dns.Msg, network string) [][]byte {
				if network == "tcp" || len(reply.Answer) < 2 {
					return testdns.Pack(reply)
				}
				reply.Truncated, reply.Answer = true, reply.Answer[:1]
				raw := testdns.Pack(reply)[0]
				return [][]byte{raw[:len(raw)-cut]}
			})
			find(t, r, plainTarget, "1 b.r aaa://192.0.2.2:3868")
			if got := server.Queries(); !slices.Contains(got, "tcp SRV _diameter._tcp.r.") || r.Malformed() != 0 {
				t.Errorf("it asked %v, and counted %d as malformed", got, r.Malformed())
			}
		})
	}
}

func TestTimeOut(t *testing.T) {
	r, server := start(t, plainZone)
	server.SetTamper(silence)
	r.Timeout = 20 * time.Millisecond
	wantFailure(t, r, false, "timeout")
	for _, query := range server.Queries() {
		if query != "udp NAPTR r." {
			t.Errorf("it went on to %s", query)
		}
	}
}

func TestLostQueryIsRepeated(t *testing.T) {
	r, server := start(t, plainZone)
	r.Timeout = 300 * time.Millisecond
	replies := 0
	server.SetTamper(func(reply *dns.Msg, _ string) [][]byte {
		if replies++; replies == 1 {
			return nil
		}
		return testdns.Pack(reply)
	})
	find(t, r, plainTarget)
}

func TestContextEndsTheWait(t *testing.T) {
	r, server := start(t, plainZone)
	r.Timeout = time.Hour
	ctx, cancel := context.WithCancel(t.Context())
	server.SetTamper(func(*dns.Msg, string) [][]byte { cancel(); return nil })
	if _, err := r.Resolve(ctx, "r", 4); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestNextNameServer(t *testing.T) {
	r, broken := start(t, plainZone)
	broken.SetTamper(failing(dns.TypeNAPTR, dns.RcodeServerFailure))
	r.NameServers = append(r.NameServers, testdns.Start(t, plainZone).Address)
	find(t, r, plainTarget)
	find(t, r, plainTarget)
	if got := broken.Queries(); len(got) != 1 || r.NameServers[0] != broken.Address {
		t.Errorf("the broken server was asked %v, and the list is now %v", got, r.NameServers)
	}
}

func TestErrorsFromTheServer(t *testing.T) {
	r, server := start(t, plainZone)
	server.SetTamper(failing(dns.TypeNAPTR, dns.RcodeServerFailure))
	wantFailure(t, r, false, "SERVFAIL")

	server.SetTamper(failing(dns.TypeNAPTR, dns.RcodeRefused))
	if ttl := find(t, r, plainTarget)[0].TTL; ttl <= partialTTL {
		t.Errorf("without NAPTR the TTL is %v", ttl)
	}
	server.SetTamper(failing(dns.TypeAAAA, dns.RcodeServerFailure))
	if ttl := find(t, r, plainTarget)[0].TTL; ttl != partialTTL {
		t.Errorf("a partial result has the TTL %v", ttl)
	}
}

// Each bad reply names another address, and comes before the true one.
func TestMalformedRepliesAreIgnoredAndCounted(t *testing.T) {
	r, server := start(t, plainZone)
	wrong, sent := testdns.Records(t, "a.r. A 192.0.2.66"), make(chan int, 1)
	server.SetTamper(func(reply *dns.Msg, _ string) (all [][]byte) {
		if reply.Question[0].Qtype != dns.TypeA {
			return testdns.Pack(reply)
		}
		bad := reply.Copy()
		bad.Answer = wrong
		whole := testdns.Pack(bad)[0]
		for size := 1; size < len(whole); size++ {
			all = append(all, whole[:size])
		}
		for _, spoil := range []func(*dns.Msg){
			func(m *dns.Msg) { m.Id++ },
			func(m *dns.Msg) { m.Response = false },
			func(m *dns.Msg) { m.Opcode = dns.OpcodeNotify },
			func(m *dns.Msg) { m.Question = nil },
			func(m *dns.Msg) { m.Question[0].Name = "b.r." },
			func(m *dns.Msg) { m.Question[0].Qtype = dns.TypeTXT },
			func(m *dns.Msg) { m.Question[0].Qclass = dns.ClassCHAOS },
		} {
			spoilt := bad.Copy()
			spoil(spoilt)
			all = append(all, testdns.Pack(spoilt)...)
		}
		sent <- len(all)
		return append(all, testdns.Pack(reply)...)
	})
	find(t, r, plainTarget)
	if want := <-sent; r.Malformed() != uint64(want) {
		t.Errorf("%d of %d were counted", r.Malformed(), want)
	}
}

func TestMalformedRecordsAreIgnoredAndCounted(t *testing.T) {
	r, _ := start(t, hosts+`
		r. NAPTR 1 1 "u" "aaa" "" b.r.
		r. NAPTR 1 1 "a" "aaa" "!.*!b.r!" b.r.
		r. NAPTR 1 1 "a" "aaa" "" .
		r. NAPTR 2 1 "s" "aaa:diameter.tcp" "" _d.r.
		_d.r. SRV 0 0 0 b.r.
		_d.r. SRV 0 0 3868 b,c.r.
		_d.r. SRV 0 0 3868 a.r.
		a.r. A 0.0.0.0
		a.r. AAAA ff02::1`)
	if find(t, r, plainTarget); r.Malformed() != 7 {
		t.Errorf("%d of 7 were counted", r.Malformed())
	}
}

func TestOnlyRecordsThatAnswerTheQuestion(t *testing.T) {
	r, server := start(t, plainZone)
	unasked := testdns.Records(t, `
		s. NAPTR 1 1 "a" "aaa" "" b.r.
		_diameter._tcp.s. SRV 0 0 3868 b.r.
		b.r. CNAME c.r.
		c.r. A 192.0.2.66
		a.r. CH A 192.0.2.66`)
	additional := testdns.Records(t, "a.r. CH A 192.0.2.66\nb.r. A 192.0.2.66")
	server.SetTamper(func(reply *dns.Msg, _ string) [][]byte {
		reply.Answer, reply.Extra = slices.Concat(unasked, reply.Answer), additional
		return testdns.Pack(reply)
	})
	find(t, r, plainTarget)
}

func TestAliasFollowedByTheServer(t *testing.T) {
	r, server := start(t, "_diameter._tcp.r. SRV 0 0 3868 a.r.")
	chain := testdns.Records(t, "z. A 192.0.2.1\ny. CNAME Z.\nA.r. CNAME y.")
	server.SetTamper(func(reply *dns.Msg, _ string) [][]byte {
		if reply.Question[0].Qtype == dns.TypeA {
			reply.Rcode, reply.Answer = dns.RcodeSuccess, chain
		}
		return testdns.Pack(reply)
	})
	if find(t, r, plainTarget); slices.Contains(server.Queries(), "udp A y.") {
		t.Errorf("it asked %v", server.Queries())
	}
}

func TestServersInAFile(t *testing.T) {
	servers := func(all ...string) (list []netip.AddrPort) {
		for _, server := range all {
			list = append(list, netip.MustParseAddrPort(server))
		}
		return list
	}
	local := nameServers{servers: servers("127.0.0.1:53", "[::1]:53"), timeout: 5 * time.Second, attempts: 2}
	path := filepath.Join(t.TempDir(), "resolv.conf")
	if got, err := serversIn(path); err != nil || !reflect.DeepEqual(got, local) {
		t.Errorf("without a file: %+v, %v", got, err)
	}
	if _, err := serversIn(filepath.Dir(path)); err == nil {
		t.Error("a file that cannot be read gave no error")
	}
	for text, want := range map[string]nameServers{
		"":                                    local,
		"search example\noptions timeout:x\n": local,
		"\ufeffnameserver 127.0.0.2 # one\r\n;nameserver 127.0.0.9\nnameserver a.example\n nameserver\tfe80::1%lo\nnameserver 127.0.0.3\nnameserver 127.0.0.4": {
			servers: servers("127.0.0.2:53", "[fe80::1%lo]:53", "127.0.0.3:53"), timeout: 5 * time.Second, attempts: 2,
		},
		"options ndots:5 timeout:1 rotate\noptions attempts:9 use-vc no-aaaa": {local.servers, time.Second, 5, true, true, true},
		"options timeout:99 attempts:0":                                       {servers: local.servers, timeout: 30 * time.Second, attempts: 1},
	} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if got, err := serversIn(path); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q: %+v, %v", text, got, err)
		}
	}
}

func TestOptionsAreKeptTo(t *testing.T) {
	one, two := testdns.Start(t, plainZone), testdns.Start(t, plainZone)
	options := nameServers{[]netip.AddrPort{one.Address, two.Address}, time.Minute, 1, true, true, true}
	qs := newQuestions(client{options, new(experience)}, cache.New[[]dns.RR](9, 9999))
	for s := (search{}); len(s.found) == 0; {
		s = search{questions: qs}
		if s.srv(t.Context(), "_diameter._tcp.r", TCP, trail{}); qs.open > 0 {
			qs.take(<-qs.replies)
		}
	}
	if got := fmt.Sprint(two.Queries(), one.Queries(), qs.open); got != "[tcp SRV _diameter._tcp.r.] [tcp A a.r.] 0" {
		t.Errorf("with rotate, use-vc and no-aaaa it asked %s", got)
	}
}

func TestReferralIsNoDenial(t *testing.T) {
	r, referring := start(t, "")
	authority := func(zone string) {
		records := testdns.Records(t, zone)
		referring.SetTamper(func(reply *dns.Msg, _ string) [][]byte {
			reply.Rcode, reply.Ns = dns.RcodeSuccess, records
			return testdns.Pack(reply)
		})
	}
	authority("r. NS ns.r.\nr. SOA ns.r. root.r. 1 1 1 1 1")
	wantFailure(t, r, true, "names no peer")
	authority("r. NS ns.r.")
	wantFailure(t, r, false, "not a recursive server")
	find(t, &Resolver{NameServers: []netip.AddrPort{referring.Address, testdns.Start(t, plainZone).Address}}, plainTarget)
}

func TestServerWithoutEDNS(t *testing.T) {
	for name, balk := range map[string]testdns.Tamper{
		"FORMERR":  failing(dns.TypeNAPTR, dns.RcodeFormatError),
		"NOTIMP":   failing(dns.TypeNAPTR, dns.RcodeNotImplemented),
		"SERVFAIL": failing(dns.TypeNAPTR, dns.RcodeServerFailure),
		"silence":  silence,
		"a bare header": func(reply *dns.Msg, _ string) [][]byte {
			reply.Rcode, reply.Question, reply.Answer = dns.RcodeFormatError, nil, nil
			return testdns.Pack(reply)
		},
	} {
		t.Run(name, func(t *testing.T) {
			r, server := start(t, hosts+`r. NAPTR 1 1 "a" "aaa:diameter.tcp" "" a.r.`)
			r.Timeout = 500 * time.Millisecond
			server.SetTamperForEDNS(balk)
			find(t, r, plainTarget)
			if got := server.Queries(); len(got) != 4 || r.Malformed() != 0 { // only the first is put twice
				t.Errorf("it asked %v, and counted %d as malformed", got, r.Malformed())
			}
		})
	}
}
