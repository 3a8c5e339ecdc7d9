package hide

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/wire"
)

const (
	edgeAgent, mme7, nodeA = "dra.home.example", "mme7.home.example", "node-a.home.example"
	unlisted               = "db.home.example"
)

func testHiding() *Table {
	return New(edgeAgent, []string{"*.home.example", "vault.example"}, map[string]string{mme7: nodeA, "hss1": "n1"})
}

func only(fields ...avp.Field) []avp.Field { return fields }

func raw(code, vendor uint32, data string) avp.Field {
	return avp.Raw(avp.ID{Code: code, Vendor: vendor}, 0, []byte(data))
}

func inGroup(code, vendor uint32, members ...avp.Field) avp.Field {
	return raw(code, vendor, string(avp.Append(nil, members...)))
}

func pathOf(hosts ...string) avp.Field {
	var list avp.List
	for _, host := range hosts {
		list = avp.Append(list, avp.ExplicitPathRecord.With(avp.Append(nil, avp.ExplicitProxyHost.With(host), avp.ExplicitProxyRealm.With("ims.home.example"))))
	}
	return avp.ExplicitPath.With(list)
}

func bare(t *testing.T, fields ...avp.Field) *wire.Message {
	m := wire.NewRequest(wire.Command{Code: 272})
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

func proxyInfo(host, state string) avp.Field {
	return inGroup(284, 0, avp.ProxyHost.With(host), avp.ProxyState.WithString(state))
}

func failed(members ...avp.Field) avp.Field { return avp.FailedAVP.With(avp.Append(nil, members...)) }

// namedEverywhere has a host in each place that holds one.
func namedEverywhere(host string) []avp.Field {
	return only(
		avp.SessionID.With(host+";1;2;0001-mgr."+host), avp.OriginHost.With(host), avp.OriginRealm.With("ims.home.example"),
		avp.DestinationHost.With(host), avp.RouteRecord.With(host), avp.RouteRecord.With(edgeAgent), avp.RouteRecord.With("x.partner.example"),
		proxyInfo(host, "\x00\x01"+host+"\xff"), avp.ErrorReportingHost.With(host), avp.ErrorMessage.With("ask "+host+", or "+host+"."),
		failed(avp.OriginHost.With(host), inGroup(9, 9, raw(10, 9, host))), avp.RedirectHost.With("aaas://"+host+":5658;transport=tcp"),
		pathOf(host, edgeAgent), inGroup(650, 0, raw(649, 0, host)),
	)
}

func TestHideAndRestore(t *testing.T) {
	h, m := testHiding(), bare(t, namedEverywhere(mme7)...)
	if err := h.Hide(m); err != nil {
		t.Fatal(err)
	}
	wantAVPs(t, m, namedEverywhere(nodeA)...)
	if err := h.Restore(m); err != nil {
		t.Fatal(err)
	}
	wantAVPs(t, m, namedEverywhere(mme7)...)
}

func TestSessionIDComesBackToTheByte(t *testing.T) {
	for original, hidden := range map[string]string{
		"MME7.home.example;1":       nodeA + ";~7~;1",
		"mme7.home.examplE":         nodeA + ";~00001~",
		mme7 + ";~7~;1":             nodeA + ";~~;~7~;1",
		mme7 + ".1700.1":            nodeA + ".1700.1",
		"hss1;hss10;hss1.other.net": "n1;hss10;hss1.other.net",
		edgeAgent + ";1":            edgeAgent + ";1",
		"x.home.example.net;1":      "x.home.example.net;1",
		"NODE-A.home.example;1":     "NODE-A.home.example;1",
	} {
		h, m := testHiding(), bare(t, avp.SessionID.With(original))
		if err := h.Hide(m); err != nil || string(m.SessionID()) != hidden {
			t.Errorf("%q was hidden as %q, want %q: %v", original, m.SessionID(), hidden, err)
		}
		if err := h.Restore(m); err != nil || string(m.SessionID()) != original {
			t.Errorf("%q came back as %q: %v", original, m.SessionID(), err)
		}
	}
}

func TestNamesWithoutAPseudonym(t *testing.T) {
	for _, f := range only(
		avp.OriginHost.With(unlisted), avp.OriginHost.With("VAULT.example"), avp.OriginHost.With("old-"+mme7), avp.OriginHost.With(unlisted+"."),
		avp.SessionID.With("a;"+unlisted), avp.SessionID.With("x."+edgeAgent), avp.DestinationHost.With(unlisted),
	) {
		if m := bare(t, f); testHiding().Hide(m) == nil {
			t.Errorf("%q passed", m.AVPs())
		}
	}
	onTheWay := func(host string) []avp.Field {
		return only(avp.RouteRecord.With(host), proxyInfo(host, host), avp.ErrorReportingHost.With(host), avp.ErrorMessage.With("at "+host+"."),
			failed(avp.SessionID.With(host+";1")), avp.RedirectHost.With("aaa://"+host))
	}
	m := bare(t, append(onTheWay(unlisted), raw(279, 0, "broken "+unlisted))...)
	if err := testHiding().Hide(m); err != nil {
		t.Fatal(err)
	}
	wantAVPs(t, m, onTheWay(edgeAgent)...)
}

func TestPathKeepsTheAgentOnceAndComesBackWhole(t *testing.T) {
	for _, sent := range [][]string{{mme7, unlisted, edgeAgent}, {mme7, unlisted, "db2.home.example"}} {
		h, req := testHiding(), bare(t, pathOf(sent...), proxyInfo(unlisted, "state"))
		ans := bare(t, pathOf(sent...), proxyInfo(unlisted, "state"))
		if err := h.Hide(ans); err != nil {
			t.Fatal(err)
		}
		wantAVPs(t, ans, pathOf(nodeA, edgeAgent), proxyInfo(edgeAgent, "state"))
		ans.Set(pathOf(nodeA, edgeAgent, "hss.partner.example"))
		if err := h.RestoreAnswer(ans, req); err != nil {
			t.Fatal(err)
		}
		wantAVPs(t, ans, pathOf(append(sent, "hss.partner.example")...), proxyInfo(unlisted, "state"))
	}
}

func TestHidingIsBounded(t *testing.T) {
	if err := testHiding().Restore(bare(t, slices.Repeat(only(avp.RouteRecord.With(nodeA)), maxRenamed+1)...)); err == nil {
		t.Error("any number of edits was made")
	}
	deep := avp.OriginHost.With(mme7)
	for range 100 {
		deep = failed(deep)
	}
	if m := bare(t, deep); testHiding().Hide(m) != nil || strings.Contains(string(m.Bytes()), mme7) {
		t.Errorf("deep groups became %q", m.AVPs())
	}
}

// Swap gives what the general pass does and is undone exactly, or else changes nothing.
func TestSwap(t *testing.T) {
	tables := []*Table{testHiding(), New(edgeAgent, []string{"*.home.example"}, map[string]string{mme7: nodeA})}
	rng, swapped := rand.New(rand.NewPCG(1, 4)), 0
	names := []string{mme7, mme7, mme7, "hss1", "MME7.home.example", nodeA, "n1", edgeAgent, unlisted, "vault.example", "x.partner.example", "x." + mme7, "1", "1700000000", "~1~", ""}
	for i := range 5000 {
		h := tables[i%2]
		var fields []avp.Field
		for range 1 + rng.IntN(3) {
			value := names[rng.IntN(len(names))]
			for rng.IntN(3) == 0 {
				value += ";" + names[rng.IntN(len(names))]
			}
			fields = append(fields, raw([]uint32{263, 263, 264, 282, 293, 281, 296, 1}[rng.IntN(8)], 0, value))
		}
		m, general := bare(t, fields...), bare(t, fields...)
		if s := new(Swap); h.PlanHiding(s, m) {
			s.Apply(m)
			swapped++
			r := renaming{m: general, names: &h.out, agent: edgeAgent}
			if r.list(0, len(general.AVPs()), 0); r.err != nil || !bytes.Equal(m.Bytes(), general.Bytes()) || h.Restore(m) != nil {
				t.Fatalf("%q was swapped, and hidden as %q: %v", m.AVPs(), general.AVPs(), r.err)
			}
		}
		wantAVPs(t, m, fields...)
	}
	if swapped < 500 {
		t.Errorf("only %d messages were swapped", swapped)
	}
	for code := range uint32(40000) {
		if !mayHoldNames(code) && (formOf(avp.ID{Code: code}, 0) != noNames || formOf(avp.ID{Code: code, Vendor: avp.ExplicitPath.Vendor}, 0) != noNames) {
			t.Errorf("AVP %d is passed over", code)
		}
	}
}
