package slp

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/diamwire/diamwire/internal/test/testslp"
	"github.com/diamwire/diamwire/transport"
)

const (
	realm            = "example.net"
	urlA, urlB       = "service:diameter:aaa://a.example.net;transport=tcp", "service:diameter:aaas://b.example.net"
	targetA, targetB = "0 aaa://a.example.net:3868", "0 aaas://b.example.net:5868"
	// brief is a Timeout for a test that waits it out.
	brief = 900 * time.Millisecond
)

type (
	query    = testslp.Request
	answerer = func(query) [][]byte
)

func silent(query) [][]byte { return nil }

func listing(urls ...string) answerer {
	return func(q query) [][]byte {
		var entries [][]byte
		for _, url := range urls {
			entries = append(entries, testslp.Entry(url, 300))
		}
		return q.Services(entries...)
	}
}

func start(t *testing.T, answer answerer) (*Resolver, *testslp.Agent) {
	agent := testslp.Start(t, "127.0.0.1:0", answer)
	return &Resolver{Realms: []string{realm}, Agents: []netip.AddrPort{agent.Address}, Timeout: 30 * time.Second}, agent
}

// forget has the next lookup search anew.
func (r *Resolver) forget() {
	last := <-r.turn
	last.at = time.Time{}
	r.turn <- last
}

func find(t *testing.T, r *Resolver, want ...string) []transport.Target {
	t.Helper()
	targets, err := r.Resolve(t.Context(), realm, 4)
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, target := range targets {
		got = append(got, fmt.Sprint(target.Rank, " ", target.URI))
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatalf("targets (-want +got):\n%s", diff)
	}
	r.forget()
	return targets
}

func wantFailure(t *testing.T, r *Resolver, denied bool, reason string) {
	t.Helper()
	targets, err := r.Resolve(t.Context(), realm, 4)
	if err == nil || errors.Is(err, transport.ErrNoTargets) != denied || !strings.Contains(err.Error(), reason) {
		t.Fatalf("got %v, %v; want %q, and ErrNoTargets: %t", targets, err, reason, denied)
	}
	r.forget()
}

// unavailable skips a test, but not where everything has been installed for it.
func unavailable(t *testing.T, err error) {
	t.Helper()
	if os.Getenv("CI")+os.Getenv("DIAMWIRE_REQUIRE") != "" {
		t.Fatal(err)
	}
	t.Skip(err)
}

// wantDissected has tshark read each request, and find in it what the agent found.
func wantDissected(t *testing.T, requests []query) {
	t.Helper()
	filter := func(input []byte, argv ...string) []byte {
		if _, err := exec.LookPath(argv[0]); err != nil {
			unavailable(t, err)
		}
		cmd := exec.CommandContext(t.Context(), argv[0], argv[1:]...)
		cmd.Stdin = bytes.NewReader(input)
		out, err := cmd.Output()
		if err != nil {
			t.Fatalf("%s: %v", argv[0], err)
		}
		return out
	}
	var dump, want bytes.Buffer
	for _, q := range requests {
		fmt.Fprintf(&dump, "000000 % x\n", q.Bytes)
		flag := map[bool]int{true: 1}[q.Network == "multicast"]
		fmt.Fprintln(&want, strings.Join(strings.Fields(fmt.Sprintln(len(q.Bytes), flag, q.Responders, q.Subject, q.Scopes, q.SPI)), " "))
	}
	argv := []string{"tshark", "-n", "-r", "-", "-T", "fields", "-e", "_ws.malformed", "-e", "_ws.expert.message"}
	for field := range strings.FieldsSeq(`pktlen flags_v2.reqmulti srvreq.prlist srvreq.srvtypelist srvreq.scopelist srvreq.slpspi
		attrreq.url attrreq.scopelist attrreq.slpspi`) {
		argv = append(argv, "-e", "srvloc."+field)
	}
	var got strings.Builder
	for line := range strings.Lines(string(filter(filter(dump.Bytes(), "text2pcap", "-q", "-u", "40000,427", "-", "-"), argv...))) {
		fmt.Fprintln(&got, strings.NewReplacer("True", "1", "False", "0").Replace(strings.Join(strings.Fields(line), " ")))
	}
	if diff := cmp.Diff(want.String(), got.String()); diff != "" || len(requests) == 0 {
		t.Errorf("of %d requests (-sent +tshark):\n%s", len(requests), diff)
	}
}

// fromOpenSLP returns requests, each followed by its reply.
func fromOpenSLP(tb testing.TB) (datagrams [][]byte) {
	text, err := os.ReadFile("../../../shared/slp.txt")
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		tb.Fatal(err)
	}
	for line := range strings.Lines(string(text)) {
		if raw, err := hex.DecodeString(strings.TrimSpace(line)); err == nil && len(raw) > 0 {
			datagrams = append(datagrams, raw)
		}
	}
	return datagrams
}

func TestOpenSLP(t *testing.T) {
	recorded := fromOpenSLP(t)
	if len(recorded) == 0 {
		t.Skip("../shared/slp.txt is not beside the repository")
	}
	withXID := func(raw, from []byte) []byte { return slices.Concat(raw[:10], from[10:12], raw[12:]) }
	r, agent := start(t, func(q query) [][]byte {
		if q.ForAttributes() {
			return [][]byte{withXID(recorded[5], q.Bytes)}
		}
		return [][]byte{withXID(recorded[1], q.Bytes)}
	})
	targets := find(t, r, "0 aaa://hss.example.net:3868", "0 aaa://ocs.example.net:3868", "1 aaa://hss.example.net:3868;transport=sctp")
	if got := targets[1]; got.Host != "ocs.example.net" || got.TTL > 65535*time.Second || got.TTL < 65500*time.Second || r.Malformed() != 0 {
		t.Errorf("got %+v, and %d were malformed", got, r.Malformed())
	}
	agent.Set(func(q query) [][]byte { return [][]byte{withXID(recorded[3], q.Bytes)} })
	find(t, r, "0 aaa://ocs.example.net:3868")
	if got := valuesOf(parseReply(recorded[5]).attributes, "supported-transports"); !slices.Equal(got, []string{"sctp", "tcp"}) {
		t.Errorf("the transports are %q", got)
	}

	attributes := request{function: attributeRequest, subject: testslp.Parse(recorded[4], "").Subject, scopes: r.scopes()}
	for theirs, ours := range map[int][]byte{0: agent.Requests()[0].Bytes, 4: attributes.bytes()} {
		if !bytes.Equal(withXID(ours, recorded[theirs]), recorded[theirs]) {
			t.Errorf("we send\n%x, and slptool\n%x", ours, recorded[theirs])
		}
	}
}

func TestURLs(t *testing.T) {
	for url, want := range map[string]string{
		"SERVICE:Diameter:aaa://A.example:1812;transport=SCTP;protocol=diameter": "[aaa://a.example:1812;transport=sctp]",
		"service:diameter://192.0.2.1/":                                          "[aaa://192.0.2.1:3868 aaa://192.0.2.1:3868;transport=sctp]",
		"service:diameter:aaa://a.example:9":                                     "[aaa://a.example:9 aaa://a.example:9;transport=sctp]",
		"service:diameter:aaa://a.example;protocol=radius":                       "[]",
		"service:diameter.other://a.example":                                     "[]",
		"service:diameter://a.example:0":                                         "[]",
		"service:diameter://0.0.0.0":                                             "[]",
		"service:diameter://224.0.0.1":                                           "[]",
		"aaa://a.example":                                                        "[]",
	} {
		if got := fmt.Sprint(parseURL(url)); got != want {
			t.Errorf("%s gives %s, want %s", url, got, want)
		}
	}
}

func TestScopesAttributesAndLifetimes(t *testing.T) {
	r, agent := start(t, func(q query) [][]byte {
		if q.ForAttributes() {
			return [][]byte{q.Reply(7, 0, testslp.Text("x-up,(x-a=TCP),( Supported-Transports = SCTP )"), testslp.Blocks())}
		}
		return q.Services(testslp.Entry("service:diameter://c.example.net", 40))
	})
	r.Scopes = []string{"core", "BLDG 32"}
	got := find(t, r, "0 aaa://c.example.net:3868;transport=sctp")[0]
	if got.TTL > 40*time.Second || got.TTL < 20*time.Second || !slices.Equal(got.Names, []string{realm}) || agent.Requests()[0].Scopes != "core,BLDG 32" {
		t.Errorf("got %+v for %+v", got, agent.Requests())
	}
	wantDissected(t, agent.Requests())
}

func TestDenialsAndFailures(t *testing.T) {
	r, agent := start(t, listing())
	if _, err := r.Resolve(t.Context(), "other.example", 4); !errors.Is(err, transport.ErrNoTargets) || len(agent.Requests()) > 0 {
		t.Errorf("another realm gave %v after %d requests", err, len(agent.Requests()))
	}
	wantFailure(t, r, true, "name no peer")
	agent.Set(func(q query) [][]byte { return [][]byte{q.Reply(2, 4)} })
	wantFailure(t, r, false, "SCOPE_NOT_SUPPORTED")
	r.Timeout = brief
	agent.Set(silent)
	wantFailure(t, r, false, "no valid reply")
}

func TestBusyAgentIsAskedAgain(t *testing.T) {
	asked := 0
	r, agent := start(t, func(q query) [][]byte {
		if asked++; asked == 1 {
			return [][]byte{q.Reply(2, uint16(agentBusy))}
		}
		return listing(urlA)(q)
	})
	r.Timeout = 2 * brief
	find(t, r, targetA)
	if got := agent.Requests(); !bytes.Equal(got[0].Bytes, got[1].Bytes) {
		t.Errorf("the retransmission differs: %+v", got)
	}
}

func TestSilentAgentHoldsUpNoOther(t *testing.T) {
	r, _ := start(t, silent)
	r.Timeout, r.Agents = time.Hour, append(r.Agents, testslp.Start(t, "127.0.0.1:0", listing(urlB)).Address)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	if targets, err := r.ResolveEarly(ctx, realm, 4, func([]transport.Target) { cancel() }); len(targets) != 1 {
		t.Errorf("got %v, %v", targets, err)
	}
}

func TestFailingAgentsServicesLastTheirLifetime(t *testing.T) {
	r, agent := start(t, func(q query) [][]byte {
		return q.Services(testslp.Entry(urlA, 300), testslp.Entry("service:diameter:aaas://c.example.net", 0))
	})
	r.Agents = append(r.Agents, testslp.Start(t, "127.0.0.1:0", listing(urlB, urlB)).Address)
	find(t, r, targetA, targetB, "0 aaas://c.example.net:5868")
	agent.Set(func(q query) [][]byte { return [][]byte{q.Reply(2, 10)} })
	find(t, r, targetA, targetB)
	agent.Set(listing())
	find(t, r, targetB)
}

func TestLookupsShareASearch(t *testing.T) {
	r, agent := start(t, listing(urlA))
	r.Realms = []string{"*"}
	began := time.Now()
	var lookups sync.WaitGroup
	for i := range 200 {
		lookups.Go(func() {
			if targets, err := r.Resolve(t.Context(), fmt.Sprint("r", i), 4); err != nil || targets[0].Names[0] != fmt.Sprint("r", i) {
				t.Errorf("got %v, %v", targets, err)
			}
		})
	}
	if lookups.Wait(); len(agent.Requests()) > 1+int(time.Since(began)/shareTime) {
		t.Errorf("%d requests", len(agent.Requests()))
	}
}

func overflowing(overTCP answerer) answerer {
	return func(q query) [][]byte {
		if q.Network == "tcp" {
			return overTCP(q)
		}
		raw := listing(urlA, urlB)(q)[0]
		raw[5] = 0x80
		return [][]byte{raw[:len(raw)-9]}
	}
}

func TestOverflow(t *testing.T) {
	r, agent := start(t, overflowing(listing(urlA, urlB)))
	find(t, r, targetA, targetB)
	if got := agent.Requests(); !bytes.Equal(got[0].Bytes, got[1].Bytes) || r.Malformed() != 0 {
		t.Errorf("it asked %+v, and %d were malformed", got, r.Malformed())
	}
	agent.Set(overflowing(func(query) [][]byte { return [][]byte{{2, 2, 0xff, 0xff, 0xff}} }))
	if find(t, r, targetA); r.Malformed() != 1 {
		t.Errorf("%d were malformed", r.Malformed())
	}
	var many []string
	for i := range 1000 {
		many = append(many, fmt.Sprint(urlB, i))
	}
	agent.Set(overflowing(listing(many...)))
	if targets, err := r.Resolve(t.Context(), realm, 4); len(targets) != maxServices {
		t.Errorf("%d targets: %v", len(targets), err)
	}
}

func extended(raw []byte, id, next int) []byte {
	raw = slices.Concat(raw, testslp.Short(id), []byte{0}, testslp.Short(next))
	raw[4], raw[9] = byte(len(raw)), byte(len(raw)-5)
	return raw
}

// Each bad reply names another host, and comes before the true one.
func TestBadRepliesAreIgnoredAndCounted(t *testing.T) {
	sent := make(chan int, 1)
	r, _ := start(t, func(q query) (all [][]byte) {
		whole := listing(urlB)(q)[0]
		for size := 1; size < len(whole); size++ {
			cut := slices.Clone(whole)
			cut[4] = byte(size)
			all = append(all, cut[:size])
		}
		for _, at := range []int{0, 1, 4, 9, 11, 19} { // version, function, length, extension, XID, count
			spoilt := slices.Clone(whole)
			spoilt[at]++
			all = append(all, spoilt)
		}
		all = append(all, extended(whole, 0x4000, 0), extended(whole, 1, len(whole)), listing("service:printer://b")(q)[0])
		sent <- len(all) + 1
		return append(all, extended(listing(urlA, "service:diameter://b c")(q)[0], 0x8000, 0))
	})
	find(t, r, targetA)
	if want := <-sent; r.Malformed() != uint64(want) {
		t.Errorf("%d of %d were counted", r.Malformed(), want)
	}
}

func TestCheck(t *testing.T) {
	for want, spoil := range map[string]func(*Resolver){
		"Realms: must":  func(r *Resolver) { r.Realms = nil },
		`Realms: "a*"`:  func(r *Resolver) { r.Realms = []string{"a*"} },
		"Agents: there": func(r *Resolver) { r.Agents = nil },
		"Agents: each":  func(r *Resolver) { r.Agents = []netip.AddrPort{{}} },
		"Interface":     func(r *Resolver) { r.Interface = netip.IPv6Loopback() },
		`Scopes: "a,b"`: func(r *Resolver) { r.Scopes = []string{"a,b"} },
		"Scopes: are":   func(r *Resolver) { r.Scopes = slices.Repeat([]string{"scope"}, 99) },
		"Timeout":       func(r *Resolver) { r.Timeout = -1 },
	} {
		r, agent := start(t, silent)
		spoil(r)
		if _, err := r.Resolve(t.Context(), realm, 4); err == nil || !strings.Contains(err.Error(), "slp: "+want) || len(agent.Requests()) > 0 {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
