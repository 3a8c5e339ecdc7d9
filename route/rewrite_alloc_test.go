//go:build !race

package route

import (
	"testing"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/wire"
)

// wantFreeRewrite gives rewrite a fresh copy of m each time.
func wantFreeRewrite(t *testing.T, name string, m *wire.Message, rewrite func(*wire.Message)) {
	t.Helper()
	if allocs := testing.AllocsPerRun(100, func() {
		c := m.Clone()
		rewrite(c)
		c.Release()
	}); allocs != 0 {
		t.Errorf("%s: %v allocations", name, allocs)
	}
}

func TestRewriteAllocs(t *testing.T) {
	for _, c := range rewriteCases() {
		wantFreeRewrite(t, c.name, bare(t, c.before...), func(m *wire.Message) { c.rewrite(t, m) })
	}
	req, destination := bare(t, pathOf("o.r1", "p.r1")), recordOf("d.r2")
	wantFreeRewrite(t, "destination", bare(t), func(ans *wire.Message) {
		discovering, _ := CheckPath(req, destination.Host)
		if AnswerPath(req, ans, destination); !discovering || ans.Find(avp.ExplicitPath.ID()) == nil {
			t.Fatal("no path was discovered")
		}
	})
	wantFreeRewrite(t, "refusal", bare(t), func(ans *wire.Message) { RefusePath(ans, wire.InvalidProxyPathStack) })
}

func TestCacheHitAllocs(t *testing.T) {
	now, policy, o := time.Now(), &PathPolicy{Discover: true}, NewOriginator(recordOf("o.r1"), 8, 1<<20)
	req := bare(t, avp.SessionID.With("s"), avp.UserName.With("u"), avp.DestinationRealm.With("R2"))
	ans, later := bare(t, avp.OriginHost.With("d.r2"), pathOf("o.r1", "p.r1", "d.r2")), bare(t)
	if err := o.Answer(bare(t, avp.SessionID.With("s"), pathOf("o.r1")), ans, policy, now); err != nil {
		t.Fatal(err)
	}
	wantFreeRewrite(t, "session", req, func(m *wire.Message) {
		if !o.Request(m, policy, now) || !FollowsPath(m) || o.Answer(m, later, policy, now) != nil {
			t.Fatal("the session has no path")
		}
	})
	for usage, next := avp.AllSession, []byte("next"); usage <= avp.AllUser; usage++ {
		redirects := NewRedirects(8, 1<<20)
		redirects.Store(req, next, []byte("r3"), Caching{usage, time.Hour}, now)
		wantFreeRewrite(t, "redirect", req, func(m *wire.Message) {
			realm, found := redirects.Find(m, next, now)
			if MoveToRealm(m, realm); found != usage {
				t.Fatalf("usage %d was found as %d", usage, found)
			}
		})
	}
}
