package discover

import (
	"context"
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/miekg/dns"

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
	additional := testdns.Records(t, "a.r. A 192.0.2.66")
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
	path := filepath.Join(t.TempDir(), "resolv.conf")
	if _, err := serversIn(path); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("without a file: %v", err)
	}
	for text, want := range map[string][]netip.AddrPort{
		"search example\n": nil,
		"# note\nnameserver 127.0.0.1\nnameserver a.example\nnameserver ::1\n": {
			netip.MustParseAddrPort("127.0.0.1:53"), netip.MustParseAddrPort("[::1]:53"),
		},
	} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if got, err := serversIn(path); !slices.Equal(got, want) || (err == nil) != (want != nil) {
			t.Errorf("%q: %v, %v", text, got, err)
		}
	}
}
