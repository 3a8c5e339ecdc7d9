package bench

import (
	"bytes"
	"testing"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/fixture"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// ccrWith returns the CCR with the fields just after its Session-Id, so that
// an edit of them has nearly the whole message to move.
func ccrWith(fields ...avp.Field) []byte {
	m := fixture.BuildCCR()
	defer m.Release()
	for _, f := range fields {
		m.Insert(m.Find(avp.OriginHost.ID()), f)
	}
	return bytes.Clone(m.Bytes())
}

func pathOf(records ...route.PathRecord) avp.Field {
	var list avp.List
	for _, r := range records {
		members := avp.Append(nil, avp.ExplicitProxyHost.With(r.Host), avp.ExplicitProxyRealm.With(r.Realm))
		list = avp.Append(list, avp.ExplicitPathRecord.With(members))
	}
	return avp.ExplicitPath.With(list)
}

// BenchmarkRewrite times a parse, a rewrite and a release, turn about with the
// parse and release alone. rewrite-ns is the difference, and x-parse is that
// over the time to check and index the same message. The target is at most 3.
func BenchmarkRewrite(b *testing.B) {
	var (
		client = route.PathRecord{Host: "cli.r0.example", Realm: "r0.example"}
		proxy  = route.PathRecord{Host: "dra.r1.example", Realm: "r1.example"}
		next   = route.PathRecord{Host: "proxy.r2.example", Realm: "r2.example"}
		server = route.PathRecord{Host: "ocs.r3.example", Realm: "r3.example"}

		toProxy, urgent = avp.DestinationHost.With(proxy.Host), avp.DRMP.With(2)
		from, to, realm = []byte(proxy.Host), []byte(next.Host), []byte("elsewhere.example")
		realms, uris    = []string{"r4.example", "r5.example"}, []string{"aaa://ocs.r4.example"}
		caching         = route.Caching{Usage: avp.RealmAndApplication, Time: time.Hour}
		now             = time.Now()

		strip      route.PriorityPolicy
		remap      = route.PriorityPolicy{Trust: route.TrustAll, Remap: map[avp.Priority]avp.Priority{2: 5}}
		assign     = route.PriorityPolicy{Assign: new(avp.Priority(5))}
		discover   = route.PathPolicy{Discover: true}
		configured = route.PathPolicy{Records: []route.PathRecord{proxy, server}}
		originator = route.NewOriginator(client, 16, 1<<20)
		redirects  = route.NewRedirects(16, 1<<20)
	)
	discovery := parse(b, ccrWith(pathOf(client, proxy)))
	defer discovery.Release()
	ans := wire.NewAnswer(discovery, server.Host, server.Realm)
	defer ans.Release()
	route.AnswerPath(discovery, ans, server)
	if err := originator.Answer(discovery, ans, &discover, now); err != nil {
		b.Fatal(err)
	}
	redirects.Store(discovery, nil, realm, caching, now)

	for _, c := range []struct {
		name    string
		message []byte
		rewrite func(*wire.Message)
	}{
		{"PopPath", ccrWith(toProxy, pathOf(proxy, next, server)), func(m *wire.Message) { _ = route.ForwardPath(m, proxy) }},
		{"PopPathAndStripPriority", ccrWith(urgent, toProxy, pathOf(proxy, server)), func(m *wire.Message) {
			strip.Apply(m, client.Host)
			_ = route.ForwardPath(m, proxy)
		}},
		{"SetSameSize", ccrWith(), func(m *wire.Message) { m.Set(avp.DestinationRealm.With("r4.example")) }},
		{"SetLonger", ccrWith(), func(m *wire.Message) { m.Set(avp.DestinationRealm.WithBytes(realm)) }},
		{"SetUnindexed", ccrWith(), func(m *wire.Message) { m.Set(avp.AuthApplicationID.With(5)) }},
		{"JoinPath", ccrWith(pathOf(client)), func(m *wire.Message) { _ = route.ForwardPath(m, proxy) }},
		{"AnswerPath", ccrWith(), func(m *wire.Message) { route.AnswerPath(discovery, m, server) }},
		{"SessionPath", ccrWith(), func(m *wire.Message) { originator.Request(m, &discover, now) }},
		{"ConfiguredPath", ccrWith(), func(m *wire.Message) { originator.Request(m, &configured, now) }},
		{"StripPriority", ccrWith(urgent), func(m *wire.Message) { strip.Apply(m, client.Host) }},
		{"RemapPriority", ccrWith(urgent), func(m *wire.Message) { remap.Apply(m, client.Host) }},
		{"AssignPriority", ccrWith(), func(m *wire.Message) { assign.Apply(m, client.Host) }},
		{"MoveToHost", ccrWith(toProxy), func(m *wire.Message) { route.MoveToHost(m, from, to) }},
		{"MoveToRealm", ccrWith(toProxy), func(m *wire.Message) { route.MoveToRealm(m, realm) }},
		{"MoveToCachedRealm", ccrWith(), func(m *wire.Message) {
			if target, usage := redirects.Find(m, from, now); usage != avp.DontCache {
				route.MoveToRealm(m, target)
			}
		}},
		{"OfferHosts", ccrWith(), func(m *wire.Message) { route.OfferHosts(m, uris, caching) }},
		{"OfferRealms", ccrWith(), func(m *wire.Message) { route.OfferRealms(m, realms, caching) }},
		{"Undecorate", ccrWith(avp.UserName.With("home.example!user@r3.example")), func(m *wire.Message) { route.Undecorate(m) }},
	} {
		b.Run(c.name, func(b *testing.B) { timeRewrite(b, c.message, c.rewrite) })
	}
}

func parse(b *testing.B, message []byte) *wire.Message {
	m, err := wire.Parse(message)
	if err != nil {
		b.Fatal(err)
	}
	return m
}

func timeRewrite(b *testing.B, message []byte, rewrite func(*wire.Message)) {
	m := parse(b, message)
	if rewrite(m); m.Err() != nil || bytes.Equal(m.Bytes(), message) {
		b.Fatalf("the message was not rewritten: %v", m.Err())
	}
	m.Release()
	turn := func(count int, rewrite func(*wire.Message)) time.Duration {
		began := time.Now()
		for range count {
			m := parse(b, message)
			rewrite(m)
			m.Release()
		}
		return time.Since(began)
	}
	const turnSize = 1000
	var alone, both time.Duration
	b.ReportAllocs()
	for left := b.N; left > 0; left -= turnSize {
		alone += turn(min(left, turnSize), func(*wire.Message) {})
		both += turn(min(left, turnSize), rewrite)
	}
	b.ReportMetric(float64(both)/float64(b.N), "ns/op")
	b.ReportMetric(float64(both-alone)/float64(b.N), "rewrite-ns")
	b.ReportMetric(float64(both-alone)/float64(alone), "x-parse")
}
