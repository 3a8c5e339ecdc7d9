//go:build !race

package route

import (
	"testing"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/wire"
)

func TestOverloadRewriteAllocs(t *testing.T) {
	r, reporter := newReaction(t), &Reporter{Realm: true}
	reporter.SetReduction(30, r.now)
	r.hear(olr(avp.HostReport, 1, 60, 10), olr(avp.RealmReport, 1, 30, 10))
	announced, forRealm, host := r.request(4, features(1)), r.request(4), []byte(busyHost)
	plain, reported := r.answer(busyHost, busyRealm), r.answer(busyHost, busyRealm, features(1), olr(avp.HostReport, 1, 60, 10))
	for name, c := range map[string]struct {
		message *wire.Message
		rewrite func(*wire.Message)
	}{
		"announce": {r.req, func(m *wire.Message) { AnnounceOverload(m) }},
		"strip":    {reported, StripOverload},
		"policy":   {reported, func(m *wire.Message) { OverloadPolicy{Trust: TrustAdjacent}.Apply(m, "dra.r1.example") }},
		"report":   {plain, func(m *wire.Message) { reporter.Report(announced, m, r.now) }},
		"repeat":   {reported, func(m *wire.Message) { _ = r.Learn(r.req, m, r.now) }},
		"bad":      {r.answer(busyHost, busyRealm, olrOf()), func(m *wire.Message) { _ = r.Learn(r.req, m, r.now) }},
		"throttle": {r.req, func(m *wire.Message) { r.Throttle(m, 3, r.now) }},
		"divert":   {forRealm, func(m *wire.Message) { r.Divert(m, host, 3, r.now) }},
		"update": {plain, func(m *wire.Message) {
			reporter.SetReduction(99-reporter.Reduction(), r.now)
			reporter.Report(announced, m, r.now)
			_ = r.Learn(r.req, m, r.now)
		}},
	} {
		if allocs := testing.AllocsPerRun(200, func() {
			m := c.message.Clone()
			c.rewrite(m)
			m.Release()
		}); allocs != 0 {
			t.Errorf("%s: %v allocations", name, allocs)
		}
	}
}
