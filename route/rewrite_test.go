package route

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/wire"
)

// In these tests a host's realm is its name after the first dot.
func recordOf(host string) PathRecord { return PathRecord{host, host[strings.IndexByte(host, '.')+1:]} }

func pathOf(hosts ...string) avp.Field {
	var list avp.List
	for _, host := range hosts {
		members := avp.Append(nil, avp.ExplicitProxyHost.With(host))
		if strings.Contains(host, ".") {
			members = avp.Append(members, avp.ExplicitProxyRealm.With(recordOf(host).Realm))
		}
		list = avp.Append(list, avp.ExplicitPathRecord.With(members))
	}
	return avp.ExplicitPath.With(list)
}

func addressed(host, realm string, more ...avp.Field) []avp.Field {
	return append([]avp.Field{avp.DestinationHost.With(host), avp.DestinationRealm.With(realm)}, more...)
}

func only(fields ...avp.Field) []avp.Field { return fields }

func bare(t *testing.T, fields ...avp.Field) *wire.Message {
	m := wire.NewRequest(wire.Command{Application: wire.Application{ID: 4}, Code: 272})
	for _, f := range fields {
		m.Add(f)
	}
	t.Cleanup(m.Release)
	return m
}

func wantAVPs(t *testing.T, m *wire.Message, fields ...avp.Field) {
	t.Helper()
	if want := avp.Append(nil, fields...); m.Err() != nil || !bytes.Equal(m.AVPs(), want) {
		t.Errorf("error %v, and the AVPs\n%q, want\n%q", m.Err(), m.AVPs(), want)
	}
}

// A rewriteCase gives a message's AVPs before and after.
type rewriteCase struct {
	name          string
	rewrite       func(*testing.T, *wire.Message)
	before, after []avp.Field
}

func pathCases() []rewriteCase {
	proxy := recordOf("p.r1")
	forward := func(t *testing.T, m *wire.Message) {
		if err := ForwardPath(m, proxy); err != nil {
			t.Error(err)
		}
	}
	extra := avp.Class.WithString("x")
	between := func(paths ...avp.Field) avp.Field {
		var list avp.List
		for _, p := range paths {
			list = append(avp.Append(list, extra), avp.AVP(avp.Append(nil, p)).List()...)
		}
		return avp.ExplicitPath.With(list)
	}
	originator := NewOriginator(recordOf("o.r1"), 8, 1<<20)
	policy := &PathPolicy{Records: []PathRecord{recordOf("o.r1"), proxy, {Host: "d"}}}
	configured := func(_ *testing.T, m *wire.Message) { originator.Request(m, policy, time.Time{}) }
	return []rewriteCase{
		{"no path", forward, addressed("d.r2", "r2"), addressed("d.r2", "r2")},
		{"join", forward, addressed("d.r2", "r2", pathOf("o.r1"), extra), addressed("d.r2", "r2", pathOf("o.r1", "p.r1"), extra)},
		{"join without a host", forward, only(pathOf("o.r1")), only(pathOf("o.r1", "p.r1"))},
		{"another's path", forward, addressed("Q.r2", "r2", pathOf("q.r2", "d.r2")), addressed("Q.r2", "r2", pathOf("q.r2", "d.r2"))},
		{"pop", forward, addressed("p.r1", "r1", pathOf("P.R1", "long.realm2", "d.r3")), addressed("long.realm2", "realm2", pathOf("long.realm2", "d.r3"))},
		{"pop to no realm", forward, addressed("p.r1", "r1", pathOf("p.r1", "d")), addressed("d", "r1", pathOf("d"))},
		{"pop among other AVPs", forward, only(between(pathOf("p.r1"), pathOf("d.r2"))),
			append(only(between(pathOf(), pathOf("d.r2"))), addressed("d.r2", "r2")...)},
		{"configured", configured, addressed("d", "r2"), addressed("p.r1", "r1", pathOf("p.r1", "d"))},
		{"configured, but it has one", configured, only(pathOf("x")), only(pathOf("x"))},
		{"configured, from its destination", configured, only(avp.OriginHost.With("D")), only(avp.OriginHost.With("D"))},
	}
}

func redirectCases() []rewriteCase {
	from, to, realm := []byte("a.r1"), []byte("other.r1"), []byte("realm2")
	toHost := func(_ *testing.T, m *wire.Message) { MoveToHost(m, from, to) }
	toRealm := func(_ *testing.T, m *wire.Message) { MoveToRealm(m, realm) }
	long := strings.Repeat("h", 255)
	offered, moved := []string{"a", "b"}, avp.DestinationRealm.With("realm2")
	return []rewriteCase{
		{"to a host", toHost, addressed("A.r1", "r1"), addressed("other.r1", "r1")},
		{"to a host, by an agent", toHost, addressed("d.r1", "r1"), addressed("d.r1", "r1")},
		{"to a host, on a path", func(_ *testing.T, m *wire.Message) { MoveToHost(m, from, realm) },
			addressed("a.r1", "r1", pathOf("a.r1", "d.r2")), addressed("realm2", "r1", pathOf("realm2", "d.r2"))},
		{"to a realm", toRealm, addressed("a.r1", "r1", avp.DestinationHost.With("again")), only(moved)},
		{"to a realm, on a path", toRealm, addressed("a.r1", "r1", pathOf("a.r1")), only(moved)},
		{"to a realm, on a path of long names", toRealm, addressed(long, "r1", pathOf(long)), only(moved)},
		{"to a realm, in discovery", toRealm, addressed("a.r1", "r1", pathOf("o.r0")), only(moved, pathOf("o.r0"))},
		{"offer hosts", func(_ *testing.T, m *wire.Message) { OfferHosts(m, offered, Caching{}) },
			nil, only(avp.ResultCode.With(3006), avp.RedirectHost.With("a"), avp.RedirectHost.With("b"))},
		{"offer realms", func(_ *testing.T, m *wire.Message) { OfferRealms(m, offered, Caching{avp.AllRealm, time.Minute}) },
			nil, only(avp.ResultCode.With(3011), avp.RedirectRealm.With("a"), avp.RedirectRealm.With("b"),
				avp.RedirectHostUsage.With(avp.AllRealm), avp.RedirectMaxCacheTime.With(60))},
	}
}

func priorityCases() []rewriteCase {
	apply := func(p PriorityPolicy) func(*testing.T, *wire.Message) {
		return func(_ *testing.T, m *wire.Message) { p.Apply(m, "peer") }
	}
	drmp, own, vendors := avp.DRMP.With, avp.OriginHost.With("PEER"), avp.Uint32{Code: 301, Vendor: 10415}.With(1)
	adjacent := apply(PriorityPolicy{Trust: TrustAdjacent})
	remap := apply(PriorityPolicy{Trust: TrustAll, Remap: map[avp.Priority]avp.Priority{0: 4}})
	assign := apply(PriorityPolicy{Trust: TrustAll, Assign: new(avp.Priority(3))})
	return []rewriteCase{
		{"strip", apply(PriorityPolicy{}), only(drmp(1), own, drmp(2), vendors, drmp(99)), only(own, vendors)},
		{"adjacent", adjacent, only(drmp(1), own), only(drmp(1), own)},
		{"adjacent, but relayed", adjacent, only(drmp(1), own, avp.RouteRecord.With("x")), only(own, avp.RouteRecord.With("x"))},
		{"remap", remap, only(drmp(0), own), only(drmp(4), own)},
		{"remap of another", remap, only(drmp(1), own), only(drmp(1), own)},
		{"remap behind a bad one", remap, only(drmp(16), own, drmp(0)), only(own)},
		{"assign", assign, only(own), only(own, drmp(3))},
		{"assign over a bad one", assign, only(drmp(16), own), only(drmp(3), own)},
		{"assign, but it has one", assign, only(drmp(9)), only(drmp(9))},
	}
}

func naiCases() (cases []rewriteCase) {
	undecorate := func(_ *testing.T, m *wire.Message) { Undecorate(m) }
	user := func(name, realm string) []avp.Field {
		return only(avp.UserName.With(name), avp.DestinationRealm.With(realm))
	}
	for _, name := range []string{"", "u@z.net", "hello!u@z.net", "x.net!u", "u@x.net!v", "!u@z.net", "x..net!u@z.net", `x.net\!u@z.net`} {
		cases = append(cases, rewriteCase{"NAI " + name, undecorate, user(name, "z.net"), user(name, "z.net")})
	}
	return append(cases,
		rewriteCase{"NAI of three realms", undecorate, user("x.net!home.net!u@z.net", "z.net"), user("home.net!u@x.net", "x.net")},
		rewriteCase{"NAI of two realms", undecorate, user("home.net!u@x.net", "x.net"), user("u@home.net", "home.net")})
}

func rewriteCases() []rewriteCase {
	return slices.Concat(pathCases(), redirectCases(), priorityCases(), naiCases())
}

func TestRewrites(t *testing.T) {
	for _, c := range rewriteCases() {
		t.Run(c.name, func(t *testing.T) {
			m := bare(t, c.before...)
			c.rewrite(t, m)
			wantAVPs(t, m, c.after...)
		})
	}
}

func TestRefusedPathIsLeftAlone(t *testing.T) {
	for _, path := range []avp.Field{pathOf("p.r1"), pathOf("o.r1", "p.r1"), pathOf("p.r1", "q.r1", "p.r1"), pathOf("q.r1", "d.r2")} {
		fields := addressed("p.r1", "r1", path)
		m := bare(t, fields...)
		if err := ForwardPath(m, recordOf("p.r1")); !errors.Is(err, wire.InvalidProxyPathStack) {
			t.Errorf("the error is %v", err)
		}
		wantAVPs(t, m, fields...)
	}
}

func TestPathOnTheWire(t *testing.T) {
	req := bare(t, avp.SessionID.With("s"))
	NewOriginator(PathRecord{"host", "area"}, 1, 1<<10).Request(req, &PathPolicy{Discover: true}, time.Now())
	// 35003, 35001, 35004 and 35002, each with V, without M, and of vendor 2011.
	const want = "\x00\x00\x88\xbb\x80\x00\x00\x38\x00\x00\x07\xdb" + "\x00\x00\x88\xb9\x80\x00\x00\x2c\x00\x00\x07\xdb" +
		"\x00\x00\x88\xbc\x80\x00\x00\x10\x00\x00\x07\xdbhost" + "\x00\x00\x88\xba\x80\x00\x00\x10\x00\x00\x07\xdbarea"
	if got := string(req.Find(avp.ExplicitPath.ID())); got != want {
		t.Errorf("%x, want %x", got, want)
	}
}

func TestAnswerPath(t *testing.T) {
	for _, c := range []struct {
		path   avp.Field
		result wire.Result
		want   []avp.Field
	}{
		{pathOf("o.r1", "p.r1"), wire.Success, only(pathOf("o.r1", "p.r1", "d.r2"))},
		{pathOf("o.r1", "p.r1"), wire.ERNotAvailable, nil},
		{pathOf("o.r1", "p.r1"), wire.RealmRedirectIndication, nil},
		{pathOf("o.r1"), wire.Success, nil},
		{pathOf("d.r2"), wire.Success, nil},
	} {
		ans := bare(t, pathOf("echoed by the handler"))
		ans.SetResult(c.result)
		AnswerPath(bare(t, c.path), ans, recordOf("d.r2"))
		wantAVPs(t, ans, append(only(avp.ResultCode.With(uint32(c.result))), c.want...)...)
	}
}

func TestSilentSessionIsForgotten(t *testing.T) {
	o, policy, now := NewOriginator(recordOf("o.r1"), 8, 1<<20), &PathPolicy{Discover: true}, time.Now()
	ans := bare(t, avp.OriginHost.With("d.r2"), pathOf("o.r1", "p.r1", "d.r2"))
	if err := o.Answer(bare(t, avp.SessionID.With("s"), pathOf("o.r1")), ans, policy, now); err != nil {
		t.Fatal(err)
	}
	for _, silence := range []time.Duration{23 * time.Hour, 23 * time.Hour, 24 * time.Hour} {
		req := bare(t, avp.SessionID.With("s"))
		now = now.Add(silence)
		if o.Request(req, policy, now); FollowsPath(req) != (silence < 24*time.Hour) {
			t.Errorf("after %v the request is %q", silence, req.AVPs())
		}
	}
}

func TestPriority(t *testing.T) {
	for want, fields := range map[avp.Priority][]avp.Field{
		0: only(avp.DRMP.With(0)), 15: only(avp.DRMP.With(15)),
		7: only(avp.DRMP.With(16), avp.DRMP.With(-1), avp.Raw(avp.DRMP.ID(), 0, []byte{1}), avp.Uint32{Code: 301, Vendor: 1}.With(1)),
	} {
		for _, f := range fields {
			if got := Priority(bare(t, f), 7); got != want {
				t.Errorf("%x has priority %d, want %d", avp.Append(nil, f), got, want)
			}
		}
	}
	if got := string(avp.Append(nil, avp.DRMP.With(2))); got != "\x00\x00\x01\x2d\x00\x00\x00\x0c\x00\x00\x00\x02" {
		t.Errorf("a DRMP is %x", got)
	}
}

func TestOpensSession(t *testing.T) {
	cc, host := avp.Uint32{Code: 416}.With, avp.DestinationHost.With("d")
	record := avp.Uint32{Code: avp.AccountingRecordType.Code}.With
	for want, cases := range map[bool][][]avp.Field{
		true:  {nil, {host, cc(1)}, {host, cc(4)}, {host, record(1)}, {host, record(2)}, {host, avp.AuthSessionState.With(avp.NoStateMaintained)}, {cc(5)}},
		false: {{host}, {cc(2)}, {cc(3)}, {record(3)}, {record(4)}},
	} {
		for _, fields := range cases {
			if m := bare(t, fields...); OpensSession(m) != want {
				t.Errorf("%x: want %v", m.AVPs(), want)
			}
		}
	}
	for _, code := range []uint32{wire.CodeSessionTermination, wire.CodeReAuth, wire.CodeAbortSession} {
		m := wire.NewRequest(wire.Command{Code: code})
		if OpensSession(m) {
			t.Errorf("command %d opens a session", code)
		}
		m.Release()
	}
}

func TestHostOf(t *testing.T) {
	for _, uri := range []string{"h.net", "aaa://h.net", "aaas://h.net:5868;transport=tcp", "aaa://h.net;transport=sctp"} {
		if got := string(HostOf([]byte(uri))); got != "h.net" {
			t.Errorf("%s: %q", uri, got)
		}
	}
}

func TestRealmRedirectHoldsOnlyForItsRealm(t *testing.T) {
	now, from := time.Now(), []byte("old")
	to := func(realm string) *wire.Message {
		return bare(t, avp.SessionID.With("s"), avp.UserName.With("u"), avp.DestinationRealm.With(realm))
	}
	for usage := avp.AllSession; usage <= avp.AllUser; usage++ {
		redirects := NewRealmRedirects(8, 1<<20)
		redirects.Store(to("r2"), from, []byte("r3"), Caching{usage, time.Hour}, now)
		own, _ := redirects.Find(to("R2"), from, now)
		if other, _ := redirects.Find(to("r4"), from, now); string(own) != "r3" || other != nil {
			t.Errorf("usage %d moves its realm to %q, and another to %q", usage, own, other)
		}
	}
}

func TestOriginatorKeepsAPathUntilBothPartsHaveEnded(t *testing.T) {
	o, policy, now := NewOriginator(recordOf("o.r1"), 8, 1<<20), &PathPolicy{Discover: true}, time.Now()
	for i, step := range []struct {
		code     uint32
		record   int32
		wantPath bool
		left     int
	}{{265, 0, false, 1}, {wire.CodeAccounting, 2, true, 1}, {wire.CodeReAuth, 0, false, 1}, {wire.CodeSessionTermination, 0, true, 1}, {wire.CodeAccounting, 4, true, 0}} {
		req, ans := wire.NewRequest(wire.Command{Code: step.code}), bare(t, avp.OriginHost.With("d.r2"), avp.ResultCode.With(2001))
		req.Add(avp.SessionID.With("s"))
		req.Add(avp.Enum[int32](avp.AccountingRecordType).With(step.record))
		if o.Request(req, policy, now); i == 0 {
			ans.Add(pathOf("o.r1", "p.r1", "d.r2"))
		}
		if err := o.Answer(req, ans, policy, now); err != nil || FollowsPath(req) != step.wantPath || o.Len() != step.left {
			t.Errorf("step %d: on a path %t, %d sessions left, error %v", i, FollowsPath(req), o.Len(), err)
		}
		req.Release()
	}
}
