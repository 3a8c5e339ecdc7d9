package fuzz

import (
	"bytes"
	"net/netip"
	"regexp"
	"strings"
	"testing"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/hide"
	"github.com/diamwire/diamwire/internal/test/fixture"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// The agent and the pseudonyms lie outside the pattern here, so that any name under it is a leak.
const hidingAgent, realName, pseudonym = "dra.edge", "mme7.in", "node-a.edge"

func newHiding() *route.Hiding {
	return route.NewHiding(hidingAgent, []string{"*.core"}, map[string]string{realName: pseudonym, "h.core": "b.edge"})
}

// carrying returns a message with text in the places that a bit of where chooses.
func carrying(where uint16, identity, text []byte) *wire.Message {
	group := func(key avp.Group, members ...avp.Field) avp.Field { return key.With(avp.Append(nil, members...)) }
	m := wire.NewRequest(wire.Command{Code: 1})
	for i, f := range []avp.Field{
		avp.SessionID.WithBytes(text), avp.OriginHost.WithBytes(identity), avp.DestinationHost.WithBytes(identity),
		avp.RouteRecord.WithBytes(identity), avp.ErrorReportingHost.WithBytes(identity),
		avp.ErrorMessage.WithBytes(text), avp.RedirectHost.WithBytes(text),
		group(avp.ProxyInfo, avp.ProxyHost.WithBytes(identity), avp.ProxyState.With(text)),
		group(avp.FailedAVP, avp.SessionID.WithBytes(text), group(avp.Group{Code: 9, Vendor: 9}, avp.RouteRecord.WithBytes(identity))),
		group(avp.ExplicitPath, group(avp.ExplicitPathRecord, avp.ExplicitProxyHost.WithBytes(identity))),
	} {
		if where>>i&1 != 0 {
			m.Add(f)
		}
	}
	return m
}

// FuzzHiding shows that no protected name survives hiding, and that restoring gives back the original.
func FuzzHiding(f *testing.F) {
	for _, name := range []string{realName, "MME7.In", "h.core", "db.core", "x-mme7.in", "mme7.in.", hidingAgent, "mme.partner"} {
		for _, where := range []uint16{1, 0x3f8, 0x3ff} {
			f.Add(where, []byte(name), []byte(name+";1;~2~;aaa://"+name+":1"))
		}
	}
	var (
		h       = newHiding()
		inText  = regexp.MustCompile(`(^|[^a-z0-9])mme7\.in($|[^a-z0-9])|\.core($|[^a-z0-9.]|\.$|\.[^a-z])`)
		oneName = regexp.MustCompile(`^[a-z0-9._-]*[a-z0-9]$`)
	)
	f.Fuzz(func(t *testing.T, where uint16, identity, text []byte) {
		if len(identity)+len(text) > 1<<12 || avp.List(text).Check() == nil && len(text) > 0 {
			return // a Proxy-State that is a group is FuzzHidingAnyMessage's
		}
		m := carrying(where, identity, text)
		defer m.Release()
		original := m.Clone()
		defer original.Release()
		if err := h.Hide(m); err != nil {
			if where&7 == 0 || !strings.Contains(lowered(identity)+lowered(text), ".core") {
				t.Fatalf("it was refused: %v", err)
			}
			return
		}
		var inspect func(avp.List)
		inspect = func(list avp.List) {
			for a, err := range list.All() {
				switch value, code := lowered(a.Data()), a.ID().Code; {
				case err != nil:
					t.Fatal(err)
				case code == 9 || code == 279 || code == 284 || code == 35001 || code == 35003:
					inspect(a.List())
				case code != 33 && code != 263 && code != 281 && code != 292 && oneName.MatchString(value):
					if value == realName || strings.HasSuffix(value, ".core") {
						t.Fatalf("%v is still %q", a.ID(), value)
					}
				case inText.MatchString(value):
					t.Fatalf("%v still has %q", a.ID(), value)
				}
			}
		}
		inspect(m.AVPs())

		// Nothing comes back of a name that became the agent's, and a pseudonym cannot be told from one that hiding wrote.
		if bytes.Contains(m.Bytes(), []byte(hidingAgent)) || strings.Contains(lowered(original.AVPs()), ".edge") {
			return
		}
		if err := h.Restore(m); err != nil || lowered(m.Bytes()) != lowered(original.Bytes()) || !bytes.Equal(m.SessionID(), original.SessionID()) {
			t.Fatalf("%q came back as %q: %v", original.AVPs(), m.AVPs(), err)
		}
	})
}

// lowered folds ASCII only, and turns each other byte into a space.
func lowered(b []byte) string {
	out := make([]byte, len(b))
	for i, c := range b {
		switch {
		case c >= 0x80:
			c = ' '
		case c >= 'A' && c <= 'Z':
			c += 'a' - 'A'
		}
		out[i] = c
	}
	return string(out)
}

// FuzzHidingAnyMessage shows that hiding and the edge's matches leave any message well formed.
func FuzzHidingAnyMessage(f *testing.F) {
	seed := carrying(0x3ff, []byte(realName), []byte("h.core;1"))
	f.Add(bytes.Clone(seed.Bytes()))
	seed.Release()
	f.Add(fixture.CCR())
	h, table := hide.New(hidingAgent, []string{"*.core"}, map[string]string{realName: pseudonym}), route.NewTable([]route.Route{{Realm: route.AnyRealm, IMSI: []string{"001"}, MSISDN: []string{"1"}, UEAddresses: anyAddress()}})
	f.Fuzz(func(t *testing.T, frame []byte) {
		m, err := wire.Parse(frame)
		if err != nil {
			return
		}
		defer m.Release()
		req := m.Clone()
		defer req.Release()
		if table.Match(m, "") == 0 && !bytes.HasPrefix(route.IMSI(m), []byte("001")) {
			t.Fatalf("IMSI %q matched", route.IMSI(m))
		}
		if route.Screen(m, []string{"*"}) == nil && len(m.OriginRealm()) == 0 {
			t.Fatal("a request without Origin-Realm passed")
		}
		for _, step := range []func() error{func() error { return h.Hide(m) }, func() error { return h.RestoreAnswer(m, req) }} {
			if step() != nil {
				return
			}
			again, err := wire.Parse(m.Bytes())
			if err != nil || !bytes.Equal(again.OriginHost(), m.OriginHost()) {
				t.Fatalf("%q is broken: %v", m.AVPs(), err)
			}
			again.Release()
		}
	})
}

func anyAddress() []netip.Prefix {
	return []netip.Prefix{netip.MustParsePrefix("0.0.0.0/0"), netip.MustParsePrefix("::/0")}
}
