package route

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/wire"
)

func raw(code, vendor uint32, data string) avp.Field {
	return avp.Raw(avp.ID{Code: code, Vendor: vendor}, 0, []byte(data))
}

func inGroup(code, vendor uint32, members ...avp.Field) avp.Field {
	return raw(code, vendor, string(avp.Append(nil, members...)))
}

func subscribed(idType byte, data string) avp.Field {
	return inGroup(443, 0, raw(450, 0, string([]byte{0, 0, 0, idType})), raw(444, 0, data))
}

func ranges(texts ...string) (all []netip.Prefix) {
	for _, text := range texts {
		all = append(all, netip.MustParsePrefix(text))
	}
	return all
}

func TestIMSI(t *testing.T) {
	const imsi, short, realm = "001010123456789", "23415099999999", "nai.epc.mnc015.mcc234.3gppnetwork.org"
	for name, want := range map[string]string{
		imsi: imsi, imsi + "@ims.example": imsi, "0" + imsi + "@wlan.example": imsi, "6" + imsi: imsi,
		short + "@" + realm: short, "0" + short + "@" + realm: short, "1" + short + "@" + strings.ToUpper(realm): short,
		realm + "!6" + short + "@visited.example": short, "a.example!b.example!" + imsi + "@c.example": imsi,
		"2" + imsi + "@" + realm: "", "00" + imsi: "", "12345": "", "ann@example.net": "", imsi + "x": "", "": "", "@": "",
	} {
		if got := string(IMSI(bare(t, avp.UserName.With(name)))); got != want {
			t.Errorf("User-Name %q: IMSI %q, want %q", name, got, want)
		}
	}
	for i, fields := range [][]avp.Field{
		{subscribed(0, "15550100123"), subscribed(1, imsi)},
		{avp.UserName.With("15550100123@internet"), subscribed(1, imsi)},
		{inGroup(443, 0, raw(444, 0, imsi), raw(450, 0, "\x00\x00\x00\x01"))},
		{inGroup(659, 0, raw(661, 0, imsi))},
		{raw(443, 0, "broken"), inGroup(443, 0, raw(444, 0, short)), subscribed(1, "none"), avp.UserName.With(imsi)},
		{raw(443, 9, string(avp.Append(nil, raw(450, 0, "\x00\x00\x00\x01"), raw(444, 0, short)))), subscribed(1, imsi)},
	} {
		if got := string(IMSI(bare(t, fields...))); got != imsi {
			t.Errorf("case %d: IMSI %q", i, got)
		}
	}
}

type matchCase struct {
	want   int
	from   string
	fields []avp.Field
}

func matchCases() ([]Route, []matchCase) {
	const realm = "home.example"
	routes := []Route{
		0:  {Realm: realm},
		1:  {Realm: realm, From: []string{"*.partner.example"}},
		2:  {Realm: realm, IMSI: []string{"001", "99999"}},
		3:  {Realm: realm, IMSI: []string{"00101"}, Commands: []uint32{316}},
		4:  {Realm: realm, IMSI: []string{"00102", "001020000000001"}},
		5:  {Realm: realm, MSISDN: []string{"1555"}},
		6:  {Realm: realm, UEAddresses: ranges("10.0.0.0/8", "2001:db8::/32")},
		7:  {Realm: realm, UEAddresses: ranges("10.1.0.0/22", "2001:db8:0:1::/64")},
		8:  {Realm: realm, IMSI: []string{"00102"}, UEAddresses: ranges("192.0.2.0/24")},
		9:  {Realm: realm, Application: 4, IMSI: []string{"7"}},
		10: {Realm: AnyRealm, IMSI: []string{"888888"}},
		11: {Realm: realm, IMSI: []string{"not digits"}},
		12: {Realm: realm, Action: Reject},
	}
	imsi, tbcd := avp.UserName.With, raw(701, tgpp, "\x51\x55\x10\x00\x21\xf3")
	return routes, []matchCase{
		{0, "", nil},
		{0, "partner.example", only(imsi("888888000"))},
		{1, "DEA.partner.example", only(imsi("555555000"))},
		{2, "dea.partner.example", only(imsi("001010000000001"))},
		{4, "", only(subscribed(1, "001020000000001"))},
		{5, "", only(subscribed(0, "+15550100123"))},
		{5, "", only(tbcd)},
		{5, "", only(inGroup(700, tgpp, tbcd))},
		{5, "", only(inGroup(3102, tgpp, tbcd), imsi("001010000000001"))},
		{0, "", only(raw(701, tgpp, "\x51\x55\xf0\x00"))},
		{6, "", only(raw(8, 0, "\x0a\x01\x04\x01"))},
		{7, "", only(raw(8, 0, "\x0a\x01\x03\x01"))},
		{7, "", only(raw(8, 0, "\x0a\x09\x09\x09"), raw(97, 0, "\x00\x40\x20\x01\x0d\xb8\x00\x00\x00\x01"))},
		{6, "", only(raw(97, 0, "\x00\x30\x20\x01\x0d\xb8\x00\x00"))},
		{0, "", only(raw(97, 0, "\x00\x40\x20\x01\x0d\xb8"))},
		{8, "", only(imsi("001029999"), raw(8, 0, "\xc0\x00\x02\x01"))},
		{0, "", only(raw(8, 0, "\xc0\x00\x02\x01"))},
		{9, "", only(imsi("700000000"), raw(8, 0, "\x0a\x01\x03\x01"))},
	}
}

func TestMatch(t *testing.T) {
	routes, cases := matchCases()
	table := NewTable(routes)
	for i, c := range cases {
		if got := table.Match(bare(t, append(c.fields, avp.DestinationRealm.With("Home.example"))...), c.from); got != c.want {
			t.Errorf("case %d: route %d, want %d", i, got, c.want)
		}
	}
	elsewhere := bare(t, avp.DestinationRealm.With("other.example"), avp.UserName.With("888888000"))
	got := []int{
		table.Match(elsewhere, ""), table.Find([]byte("other.example"), 4), table.Find([]byte("home.example"), 4),
		table.Rejects(elsewhere, []byte("other.example"), "p"), table.Rejects(elsewhere, []byte("home.example"), "p"),
	}
	if want := []int{10, -1, 0, -1, 12}; !slices.Equal(got, want) {
		t.Errorf("routes %v, want %v", got, want)
	}
}

// Random tables agree with the rule as it is written, and a route that is called
// unreachable gets none of all possible requests.
func TestMatchAgreesWithTheRule(t *testing.T) {
	rng, unreachable := rand.New(rand.NewPCG(1, 4)), 0
	some := func(of ...string) []string {
		rng.Shuffle(len(of), func(i, j int) { of[i], of[j] = of[j], of[i] })
		return of[:max(rng.IntN(5)-2, 0)]
	}
	longest := func(prefixes []string, number string) int {
		length := -99 * min(len(prefixes), 1)
		for _, p := range prefixes {
			if strings.HasPrefix(number, p) {
				length = max(length, len(p))
			}
		}
		return length
	}
	numbers, requests := []string{"100000", "110000", "120000", "200000", "300000"}, make(map[[2]string]*wire.Message)
	for _, imsi := range numbers {
		for _, msisdn := range numbers {
			requests[[2]string{imsi, msisdn}] = bare(t, avp.DestinationRealm.With("r"), subscribed(1, imsi), subscribed(0, msisdn))
		}
	}
	for range 500 {
		routes := make([]Route, 1+rng.IntN(5))
		for i := range routes {
			routes[i] = Route{Realm: "r", Action: Relay, IMSI: some("1", "10", "11", "2"), MSISDN: some("1", "10", "2"), From: some("a", "b")}
			if rng.IntN(6) == 0 {
				routes[i].Action = Reject
			}
		}
		table := NewTable(routes)
		dead, _ := table.Unreachable()
		unreachable += min(dead+1, 1)
		for ids, req := range requests {
			for _, from := range []string{"a", "b", "c"} {
				want, most := map[Action]int{Relay: -1, Reject: -1}, map[Action]int{Relay: -1, Reject: -1}
				for i, r := range routes {
					score := 2*(longest(r.IMSI, ids[0])+longest(r.MSISDN, ids[1])) + min(len(r.IMSI)+len(r.MSISDN)+len(r.From), 1)
					if score > most[r.Action] && (len(r.From) == 0 || slices.Contains(r.From, from)) {
						want[r.Action], most[r.Action] = i, score
					}
				}
				relay, reject := table.Match(req, from), table.Rejects(req, []byte("r"), from)
				if relay != want[Relay] || reject != want[Reject] || dead >= 0 && (dead == reject || reject < 0 && dead == relay) {
					t.Fatalf("%v from %s: routes %d and %d, want %v, with %d unreachable in %+v", ids, from, relay, reject, want, dead, routes)
				}
			}
		}
	}
	if unreachable < 50 {
		t.Errorf("only %d tables had an unreachable route", unreachable)
	}
}

func TestUnreachable(t *testing.T) {
	imsi := func(action Action, prefixes ...string) Route {
		return Route{Realm: "r", Action: action, IMSI: prefixes}
	}
	for i, c := range []struct {
		index, by int
		routes    []Route
	}{
		{1, 0, []Route{imsi(Relay), imsi(Relay)}},
		{2, 1, []Route{imsi(Relay, "1"), imsi(Relay, "2"), imsi(Relay, "1", "2")}},
		{-1, -1, []Route{imsi(Relay), imsi(Relay, "1"), imsi(Relay, "12"), imsi(Relay, "1", "2")}},
		{0, 1, []Route{imsi(Relay, "12"), imsi(Reject, "1")}},
		{0, 1, []Route{imsi(Relay), {Realm: AnyRealm, Action: Reject}}},
		{-1, -1, []Route{imsi(Send), imsi(Reject)}},
		{-1, -1, []Route{imsi(Relay), {Realm: "r", Application: 4, Action: Reject}}},
		{1, 0, []Route{{From: []string{"*.a"}}, {From: []string{"*.b.a", "c.A"}, Commands: []uint32{1}}}},
		{-1, -1, []Route{{Commands: []uint32{1}}, {Commands: []uint32{1, 2}}}},
		{1, 0, []Route{{Action: Reject, UEAddresses: ranges("10.0.0.0/8")}, {Action: Relay, UEAddresses: ranges("10.1.0.0/16")}}},
	} {
		if index, by := NewTable(c.routes).Unreachable(); index != c.index || by != c.by {
			t.Errorf("case %d: route %d by %d, want %d by %d", i, index, by, c.index, c.by)
		}
	}
}

func TestScreen(t *testing.T) {
	host, realm, to := avp.OriginHost.With("mme.partner.example"), avp.OriginRealm.With, avp.DestinationRealm.With("home.example")
	partner, toHost := realm("Partner.example"), avp.DestinationHost.With("hss")
	for i, c := range []struct {
		want   wire.Result
		fields []avp.Field
	}{
		{0, only(host, partner, to, toHost, raw(296, 9, "a vendor's"))},
		{0, only(host, realm("ims.partner.example"), to)},
		{5003, only(host, realm("home.example"), to)},
		{5003, only(host, realm("notpartner.example"), to)},
		{5003, only(host, realm("home.example\x00.partner.example"), to)},
		{5003, only(avp.OriginHost.With("hss.home.example\x00"), partner, to)},
		{5003, only(avp.OriginHost.With("hss.home.example."), partner, to)},
		{5005, only(partner, to)},
		{5005, only(host, to)},
		{5005, only(host, partner, toHost)},
		{5009, only(host, partner, to, realm("home.example"))},
		{5009, only(host, partner, to, avp.Raw(avp.OriginHost.ID(), avp.VendorSpecific, []byte("hss")))},
		{5009, only(host, partner, to, to)},
		{5009, only(host, partner, to, toHost, toHost)},
	} {
		err := Screen(bare(t, c.fields...), []string{"partner.example", "*.partner.example"})
		got, _ := errors.AsType[wire.Result](err)
		if blamed, ok := errors.AsType[*avp.Error](err); ok {
			got = wire.Result(blamed.Result)
		}
		if got != c.want {
			t.Errorf("case %d: %v, want %d", i, err, c.want)
		}
	}
}

// BenchmarkMatch looks up another subscriber each time, among prefixes of four lengths.
func BenchmarkMatch(b *testing.B) {
	routes, requests := []Route{{Realm: "r"}}, make([]*wire.Message, 1<<12)
	for i := range 100_000 {
		routes[0].IMSI = append(routes[0].IMSI, fmt.Sprintf("001%05d%s", i, "000"[:i%4]))
	}
	for i := range requests {
		requests[i] = wire.NewRequest(wire.Command{})
		requests[i].Add(avp.DestinationRealm.With("r"))
		requests[i].Add(subscribed(1, fmt.Sprintf("001%05d0000000", i*7919%100_000)))
	}
	table := NewTable(routes)
	for i := 0; b.Loop(); i++ {
		if table.Match(requests[i%len(requests)], "") != 0 {
			b.Fatal("no route")
		}
	}
}
