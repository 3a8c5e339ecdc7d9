package discover

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/diamwire/diamwire/internal/test/testdns"
	"github.com/diamwire/diamwire/transport"
)

const (
	hosts = `
		a.r. A 192.0.2.1
		b.r. A 192.0.2.2
		c.r. A 192.0.2.3
	`
	plainZone = hosts + `_diameter._tcp.r. SRV 0 0 3868 a.r.
	`
	plainTarget = "0 a.r aaa://192.0.2.1:3868"
)

func start(t *testing.T, zone string) (*Resolver, *testdns.Server) {
	server := testdns.Start(t, zone)
	return &Resolver{NameServers: []netip.AddrPort{server.Address}}, server
}

// find resolves application 4 in realm r, and checks each target's rank, host and URI.
func find(t *testing.T, r *Resolver, want ...string) []transport.Target {
	t.Helper()
	targets, err := r.Resolve(t.Context(), "R", 4)
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, target := range targets {
		got = append(got, fmt.Sprint(target.Rank, " ", target.Host, " ", target.URI))
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatalf("targets (-want +got):\n%s", diff)
	}
	return targets
}

func wantFailure(t *testing.T, r *Resolver, notFound bool, reason string) {
	t.Helper()
	targets, err := r.Resolve(t.Context(), "r", 4)
	if err == nil || errors.Is(err, ErrNotFound) != notFound || !strings.Contains(err.Error(), reason) {
		t.Errorf("got %v, %v; want %q, and ErrNotFound: %t", targets, err, reason, notFound)
	}
}

func TestNAPTR(t *testing.T) {
	for name, c := range map[string]struct {
		zone string
		want []string
	}{
		"order, then preference": {`
			r. NAPTR 20 1 "a" "aaa+ap4:diameter.tcp" "" a.r.
			r. NAPTR 10 9 "a" "aaa+ap4:diameter.tls.tcp" "" b.r.
			r. NAPTR 10 2 "A" "AAA+AP4:Diameter.SCTP" "" C.R.`,
			[]string{"0 c.r aaa://192.0.2.3:3868;transport=sctp", "1 b.r aaas://192.0.2.2:5868", "2 a.r aaa://192.0.2.1:3868"}},
		"equals share a rank": {`
			r. NAPTR 1 1 "a" "aaa:diameter.tcp" "" b.r.
			r. NAPTR 1 1 "a" "aaa:diameter.tcp" "" a.r.`,
			[]string{plainTarget, "0 b.r aaa://192.0.2.2:3868"}},
		"by application": {`
			r. NAPTR 1 1 "a" "aaa+ap1:diameter.tcp" "" b.r.
			r. NAPTR 1 1 "a" "aaa+ap04:diameter.tcp" "" b.r.
			r. NAPTR 1 1 "a" "aaa+ap4294967300:diameter.tcp" "" b.r.
			r. NAPTR 1 1 "a" "aaa:diameter.tcp" "" c.r.
			r. NAPTR 2 1 "a" "aaa+ap4:diameter.tcp" "" a.r.`,
			[]string{plainTarget}},
		"a relay serves all": {`r. NAPTR 1 1 "a" "aaa+ap4294967295:diameter.tcp" "" a.r.`, []string{plainTarget}},
		"any transport": {`r. NAPTR 1 1 "a" "aaa+ap4" "" a.r.`,
			[]string{"0 a.r aaas://192.0.2.1:5868", "1 a.r aaa://192.0.2.1:3868", "2 a.r aaa://192.0.2.1:3868;transport=sctp"}},
		"several transports": {`r. NAPTR 1 1 "a" "aaa:diameter.dtls.sctp:diameter.tcp" "" a.r.`, []string{plainTarget}},
		"RFC 3588": {`
			r. NAPTR 2 1 "s" "AAA+D2T" "" _t.r.
			r. NAPTR 1 1 "s" "AAA+D2S" "" _s.r.
			_t.r. SRV 0 0 1000 a.r.
			_s.r. SRV 0 0 2000 b.r.`,
			[]string{"0 b.r aaa://192.0.2.2:2000;transport=sctp", "1 a.r aaa://192.0.2.1:1000"}},
		"other services fall back to SRV": {`
			r. NAPTR 1 1 "s" "SIP+D2T" "" _sip._tcp.r.
			_diameter._tcp.r. SRV 0 0 3868 a.r.`,
			[]string{plainTarget}},
		"a dead end is passed over": {`
			r. NAPTR 1 1 "s" "aaa:diameter.tcp" "" absent.r.
			r. NAPTR 2 1 "" "aaa:diameter.tcp" "" r.
			r. NAPTR 3 1 "a" "aaa:diameter.tcp" "" a.r.
			r. NAPTR 4 1 "a" "aaa:diameter.tcp" "" a.r.`,
			[]string{plainTarget}},
	} {
		t.Run(name, func(t *testing.T) {
			r, _ := start(t, hosts+c.zone)
			find(t, r, c.want...)
		})
	}
}

func TestSRV(t *testing.T) {
	r, _ := start(t, hosts+`
		_diameter._sctp.r. SRV 0 0 4 a.r.
		_diameter._tcp.r.  SRV 20 0 3 c.r.
		_diameter._tcp.r.  SRV 10 1 2 a.r.
		_diameter._tcp.r.  SRV 10 3 2 b.r.
		_diameters._tcp.r. SRV 99 0 1 c.r.`)
	targets := find(t, r, "0 c.r aaas://192.0.2.3:1", "1 b.r aaa://192.0.2.2:2", "1 a.r aaa://192.0.2.1:2",
		"2 c.r aaa://192.0.2.3:3", "3 a.r aaa://192.0.2.1:4;transport=sctp")
	if targets[1].Weight != 3 || targets[2].Weight != 1 {
		t.Errorf("the weights are %d and %d, want 3 and 1", targets[1].Weight, targets[2].Weight)
	}
	r.Transports = []Transport{SCTP, TLS}
	find(t, r, "0 a.r aaa://192.0.2.1:4;transport=sctp", "1 c.r aaas://192.0.2.3:1")
	r.Transports = []Transport{9}
	wantFailure(t, r, false, "not a Transport")
}

func TestAddressesAreSorted(t *testing.T) {
	r, _ := start(t, plainZone+`
		a.r. AAAA 2001:db8::1
		a.r. A 192.0.2.10
		a.r. A 192.0.2.9
		a.r. A 192.0.2.1`)
	find(t, r, "0 a.r aaa://192.0.2.1,192.0.2.9,192.0.2.10,[2001:db8::1]:3868")
}

func TestHandOver(t *testing.T) {
	r, _ := start(t, hosts+`
		r.   NAPTR 1 1 "" "aaa+ap4:diameter.tcp" "" mid.
		r.   NAPTR 2 1 "a" "aaa+ap4:diameter.tcp" "" c.r.
		mid. NAPTR 9 9 "" "" "" new.
		_diameter._tcp.new.  SRV 0 0 3868 a.r.
		_diameter._sctp.new. SRV 0 0 3868 b.r.`)
	targets := find(t, r, plainTarget, "1 c.r aaa://192.0.2.3:3868")
	if got := targets[0].Names; !slices.Equal(got, []string{"r", "mid", "new", "a.r"}) {
		t.Errorf("the certificate must name %v", got)
	}
}

func TestCertificateNames(t *testing.T) {
	for zone, want := range map[string][]string{
		`_diameters._tcp.r. SRV 0 0 5868 a.r.`:            {"r", "a.r"},
		`r. NAPTR 1 1 "a" "aaa:diameter.tls.tcp" "" a.r.`: {"r", "a.r"},
		`r. NAPTR 1 1 "s" "aaa:diameter.tls.tcp" "" _diameters._tcp.other.
		_diameters._tcp.other. SRV 0 0 5868 a.r.`: {"r", "other", "a.r"},
	} {
		r, _ := start(t, hosts+zone)
		if got := find(t, r, "0 a.r aaas://192.0.2.1:5868")[0].Names; !slices.Equal(got, want) {
			t.Errorf("%s: the certificate must name %v, want %v", zone, got, want)
		}
	}
}

func TestLeastTTL(t *testing.T) {
	const zone = `
		r.     %d NAPTR 1 1 "" "aaa" "" new.
		new.   %d NAPTR 1 1 "s" "aaa:diameter.tcp" "" _d.r.
		_d.r.  %d SRV 0 0 3868 a.r.
		a.r.   %d CNAME real.
		real.  %d A 192.0.2.1
		real.  %d AAAA 2001:db8::1`
	for short := range 6 {
		ttls := []any{600, 600, 600, 600, 600, 600}
		ttls[short] = 60
		r, _ := start(t, fmt.Sprintf(zone, ttls...))
		began := time.Now()
		got := find(t, r, "0 a.r aaa://192.0.2.1,[2001:db8::1]:3868")[0].TTL
		if got > time.Minute || got < time.Minute-time.Since(began) {
			t.Errorf("with TTLs %v, the target has %v", ttls, got)
		}
	}
	r, _ := start(t, plainZone+"a.r. 4294967295 A 192.0.2.1")
	if got := find(t, r, plainTarget)[0].TTL; got != 0 {
		t.Errorf("a TTL with its top bit set gives %v", got)
	}
}

func handOvers(count int) string {
	zone, from := hosts, "r"
	for i := range count {
		zone, from = zone+fmt.Sprintf("%s. NAPTR 1 1 \"\" \"aaa\" \"\" r%d.\n", from, i), fmt.Sprint("r", i)
	}
	return zone + "_diameter._tcp." + from + ". SRV 0 0 3868 a.r."
}

func TestNotFound(t *testing.T) {
	for name, c := range map[string]struct{ zone, reason string }{
		"NXDOMAIN":          {"", "names no peer"},
		"empty answers":     {"r. TXT x\n_diameter._tcp.r. TXT x", "names no peer"},
		"a dot as target":   {"_diameter._tcp.r. SRV 0 0 0 .", "no such service"},
		"no address":        {"_diameter._tcp.r. SRV 0 0 3868 a.r.", "a.r has no address"},
		"other application": {plainZone + `r. NAPTR 1 1 "a" "aaa+ap1" "" a.r.`, "do not offer application 4"},
		"only DTLS":         {plainZone + `r. NAPTR 1 1 "a" "aaa:diameter.dtls.sctp" "" a.r.`, "usable transport"},
		"a ring": {`
			r. NAPTR 1 1 "" "aaa" "" s.
			s. NAPTR 1 1 "" "aaa" "" R.`, "ring at r"},
		"a long chain": {handOvers(maxHandOvers + 1), "more than 4 times"},
	} {
		t.Run(name, func(t *testing.T) {
			r, _ := start(t, c.zone)
			wantFailure(t, r, true, c.reason)
		})
	}
	r, _ := start(t, handOvers(maxHandOvers))
	find(t, r, plainTarget)
}

func TestAliasRing(t *testing.T) {
	r, _ := start(t, "r. CNAME s.\ns. CNAME r.")
	wantFailure(t, r, false, "CNAME")
}

func TestQueriesAreBounded(t *testing.T) {
	var wide, dense strings.Builder
	for i := range 200 {
		fmt.Fprintf(&wide, "_diameter._tcp.r. SRV %d 0 3868 h%d.r.\nh%[2]d.r. A 192.0.2.1\n", i, i)
		for _, pair := range []string{"r s", "s t", "t u", "u v"} {
			fmt.Fprintf(&dense, "%c. NAPTR %d 1 \"\" \"aaa\" \"\" %c.\n", pair[0], i, pair[2])
		}
	}
	r, server := start(t, wide.String())
	targets, err := r.Resolve(t.Context(), "r", 4)
	if err != nil || targets[0].Host != "h0.r" || targets[0].TTL > partialTTL {
		t.Errorf("got %v, %v; want the best first, and not for long", targets, err)
	}
	if got := len(server.Queries()); got != maxQuestions+1 { // one is repeated over TCP
		t.Errorf("%d queries", got)
	}
	r, _ = start(t, dense.String()) // few names, and 200^4 ways through them
	wantFailure(t, r, false, "more than 64 queries")
}

func TestRealmMustBeADomainName(t *testing.T) {
	r, server := start(t, plainZone)
	for _, realm := range []string{"", ".", "a..r", `a\.r`, "a r", "*.r", strings.Repeat("a", 64) + ".r", strings.Repeat("a.", 127) + "r"} {
		if _, err := r.Resolve(t.Context(), realm, 4); err == nil || !strings.Contains(err.Error(), "not a domain name") {
			t.Errorf("%q: %v", realm, err)
		}
	}
	if got := server.Queries(); len(got) > 0 {
		t.Errorf("it asked %v", got)
	}
}
