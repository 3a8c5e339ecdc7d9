package fuzz

import (
	"bytes"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/fixture"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// A rewrite may change the top-level AVPs with these ids, and no others.
type rewrite struct {
	changes []avp.ID
	apply   func(*testing.T, *wire.Message)
}

func rewrites() []rewrite {
	var (
		path, host, realm = avp.ExplicitPath.ID(), avp.DestinationHost.ID(), avp.DestinationRealm.ID()
		drmp, result      = []avp.ID{avp.DRMP.ID()}, avp.ResultCode.ID()
		addressing        = []avp.ID{path, host, realm}
		offering          = []avp.ID{result, avp.RedirectHost.ID(), avp.RedirectRealm.ID(), avp.RedirectHostUsage.ID(), avp.RedirectMaxCacheTime.ID()}
		self, caching     = route.PathRecord{Host: "p", Realm: "r1"}, route.Caching{Usage: avp.AllRealm, Time: time.Hour}
	)
	return []rewrite{
		{addressing, func(t *testing.T, m *wire.Message) { checkForward(t, m, self) }},
		{addressing, func(_ *testing.T, m *wire.Message) {
			route.NewOriginator(self, 1, 1<<20).Request(m, &route.PathPolicy{Records: []route.PathRecord{{Host: "q", Realm: "r"}}}, time.Now())
		}},
		{addressing, func(_ *testing.T, m *wire.Message) { // m is also the answer that teaches the path
			o, policy, req := route.NewOriginator(self, 1, 1<<20), &route.PathPolicy{Discover: true}, wire.NewRequest(wire.Command{})
			defer req.Release()
			req.Add(avp.SessionID.WithBytes(m.SessionID()))
			o.Request(req, policy, time.Now())
			_ = o.Answer(req, m, policy, time.Now())
			m.RemoveAll(path)
			o.Request(m, policy, time.Now())
		}},
		{[]avp.ID{path}, func(_ *testing.T, m *wire.Message) {
			req := m.Clone()
			defer req.Release()
			route.AnswerPath(req, m, route.PathRecord{Host: "end"})
		}},
		{[]avp.ID{result, avp.ExperimentalResult.ID()}, func(_ *testing.T, m *wire.Message) { route.RefusePath(m, wire.ERNotAvailable) }},
		{[]avp.ID{path, host}, func(_ *testing.T, m *wire.Message) { route.MoveToHost(m, []byte("p"), []byte("another")) }},
		{addressing, func(t *testing.T, m *wire.Message) {
			if route.MoveToRealm(m, []byte("r9")); m.Has(host) || string(m.DestinationRealm()) != "r9" {
				t.Fatalf("it goes to %q in %q", m.DestinationHost(), m.DestinationRealm())
			}
		}},
		{offering, func(_ *testing.T, m *wire.Message) { route.OfferHosts(m, []string{"aaa://h"}, caching) }},
		{offering, func(_ *testing.T, m *wire.Message) { route.OfferRealms(m, []string{"r9"}, caching) }},
		{drmp, func(t *testing.T, m *wire.Message) {
			if new(route.PriorityPolicy).Apply(m, "p"); m.Has(avp.DRMP.ID()) {
				t.Fatal("a DRMP is left")
			}
		}},
		{drmp, func(t *testing.T, m *wire.Message) {
			policy := route.PriorityPolicy{Trust: route.TrustAll, Remap: map[avp.Priority]avp.Priority{0: 4}, Assign: new(avp.Priority(9))}
			policy.Apply(m, "p")
			for p, err := range avp.DRMP.All(m.AVPs()) {
				if err != nil || p < 1 || p > 15 {
					t.Fatalf("priority %d is left: %v", p, err)
				}
			}
		}},
	}
}

// FuzzRewrites runs every rewrite but the NAI's on any message that parses.
func FuzzRewrites(f *testing.F) {
	for _, seed := range seeds(f) {
		f.Add(seed)
	}
	for _, hosts := range [][]string{{}, {"o"}, {"o", "q"}, {"p"}, {"p", "q", "d"}, {"q", "p"}, {"p", ""}} {
		var records avp.List
		for _, host := range hosts {
			members := avp.Append(nil, avp.ExplicitProxyHost.With(host), avp.ExplicitProxyRealm.With("realm"))
			records = avp.Append(records, avp.ExplicitPathRecord.With(members), avp.Class.WithString("c"))
		}
		for _, host := range []string{"p", "d"} {
			f.Add(message(fixture.CCR(), avp.Append(nil, avp.DRMP.With(0), avp.SessionID.With("s"), avp.OriginHost.With("d"),
				avp.ExplicitPath.With(records), avp.DestinationHost.With(host), avp.DRMP.With(0), avp.DestinationRealm.With("r1"))))
		}
	}
	all := rewrites()
	f.Fuzz(func(t *testing.T, b []byte) {
		for _, r := range all {
			checkRewrite(t, b, r)
		}
	})
}

// checkRewrite wants a well-formed result with a current index, in which the
// other AVPs have their order and their bytes, padding included.
func checkRewrite(t *testing.T, b []byte, r rewrite) {
	m, err := wire.Parse(b)
	if err != nil {
		return
	}
	defer m.Release()
	if r.apply(t, m); m.Err() != nil {
		t.Fatal(m.Err())
	}
	got := m.Bytes()
	before, _ := decode(b[20:])
	after, rest := decode(got[20:])
	if len(rest) != 0 || headerFault(got, wire.MaxSize) != 0 || int(number(got[1:4])) != len(got) {
		t.Fatalf("malformed: %x", got)
	}
	if !bytes.Equal(got[5:20], b[5:20]) || wire.Flags(got[4]^b[4])&^wire.FlagError != 0 {
		t.Fatalf("the header became %x", got[:20])
	}
	checkFind(t, m, after, nil)
	changed := func(n *node) bool { return slices.Contains(r.changes, n.id()) }
	if !bytes.Equal(encodeList(slices.DeleteFunc(before, changed)), encodeList(slices.DeleteFunc(after, changed))) {
		t.Fatalf("AVPs other than %v changed: %x", r.changes, got)
	}
}

// checkForward wants a refused message unchanged, and a path that is either
// unchanged, or has lost its first record, or has gained a last one.
func checkForward(t *testing.T, m *wire.Message, self route.PathRecord) {
	members := func() (all []string) {
		nodes, rest := decode(m.Find(avp.ExplicitPath.ID()).List())
		for _, n := range nodes {
			all = append(all, string(n.encode()))
		}
		if len(rest) != 0 {
			all = append(all, string(rest))
		}
		return all
	}
	original, want := bytes.Clone(m.Bytes()), members()
	err := route.ForwardPath(m, self)
	got := members()
	switch {
	case err != nil || len(got) == len(want):
		if !bytes.Equal(m.Bytes(), original) {
			t.Fatalf("it changed, with the error %v", err)
		}
	case len(got) > len(want):
		own := avp.Append(nil, avp.ExplicitProxyHost.With(self.Host), avp.ExplicitProxyRealm.With(self.Realm))
		want = append(want, string(avp.Append(nil, avp.ExplicitPathRecord.With(own))))
	default:
		i := slices.IndexFunc(want, func(a string) bool { return avp.AVP(a).ID() == avp.ExplicitPathRecord.ID() })
		if want = slices.Delete(want, i, i+1); !route.FollowsPath(m) {
			t.Fatalf("it is addressed to %q, not to the next record", m.DestinationHost())
		}
	}
	if !slices.Equal(got, want) {
		t.Fatalf("the path is %x, want %x", got, want)
	}
}

// FuzzNAI compares Undecorate with a regular expression.
func FuzzNAI(f *testing.F) {
	for _, name := range []string{"x.net!h.net!u@z.net", "h.net!u@v@z", "h.net!@", "hello!u@z.net", "u@x.net!v", "x.-y!u@z", "x.net!\xff@z", ""} {
		f.Add(name, uint8(1))
	}
	decorated := regexp.MustCompile(`(?s)^([a-zA-Z0-9][a-zA-Z0-9-]*(?:\.[a-zA-Z0-9][a-zA-Z0-9-]*)+)!(.*)@[^@]*$`)
	f.Fuzz(func(t *testing.T, name string, place uint8) {
		nodes, _ := decode(fixture.CCR()[20:])
		nodes = slices.Insert(nodes, int(place)%(len(nodes)+1), &node{code: 1, flags: 0x40, data: []byte(name)})
		wantName, wantRealm := name, "r3.example"
		if parts := decorated.FindStringSubmatch(name); parts != nil && len(name) <= 512 && len(parts[1]) <= 255 {
			wantName, wantRealm = parts[2]+"@"+parts[1], parts[1]
		}
		changes := []avp.ID{avp.UserName.ID(), avp.DestinationRealm.ID()}
		checkRewrite(t, message(fixture.CCR(), encodeList(nodes)), rewrite{changes, func(t *testing.T, m *wire.Message) {
			did := route.Undecorate(m)
			if got := string(m.Find(avp.UserName.ID()).Data()); got != wantName || string(m.DestinationRealm()) != wantRealm || did != (got != name) {
				t.Fatalf("%q to %q, and %v; want %q to %q", got, m.DestinationRealm(), did, wantName, wantRealm)
			}
		}})
	})
}
