package user

import (
	"bytes"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict/cc"
	"github.com/diamwire/diamwire/dict/nas"
	"github.com/diamwire/diamwire/dict/tgpp"
	"github.com/diamwire/diamwire/wire"
)

func list(fields ...avp.Field) avp.List { return avp.Append(nil, fields...) }

func encode(v interface{ Encode(*wire.Message) }) *wire.Message {
	m := wire.NewRequest(cc.CreditControl)
	v.Encode(m)
	return m
}

var (
	prefix, _ = avp.AppendIPv6Prefix(nil, netip.MustParsePrefix("2001:db8::/64"))
	host      = avp.OriginHost.With("h.example")
	optional  = []avp.Field{
		avp.OriginRealm.With("example"),
		avp.Int32{Code: 1, Vendor: 32473}.With(-5),
		avp.Int64{Code: 2, Vendor: 32473, Flags: avp.Mandatory}.With(-1 << 40),
		avp.Float32{Code: 3, Vendor: 32473}.With(1.5),
		avp.Float64{Code: 4, Vendor: 32473}.With(0),
		avp.Uint64{Code: 1<<32 - 1, Vendor: 32473}.With(0),
		avp.Uint64{Code: 1<<32 - 1, Vendor: 32473}.With(1 << 63),
		cc.CCRequestType.With(cc.UpdateRequest),
		avp.EventTimestamp.With(time.Date(2040, 1, 1, 0, 0, 0, 0, time.UTC)),
		avp.UserName.With("zoë"),
		avp.HostIPAddress.With(netip.MustParseAddr("192.0.2.1")),
		avp.HostIPAddress.With(netip.MustParseAddr("2001:db8::1")),
		tgpp.SGSNAddress.WithAddr(avp.Addr{Family: avp.FamilyE164, Bytes: []byte("15550")}),
		nas.FramedIPAddress.With([]byte{10, 0, 0, 1}),
		nas.FramedIPv6Prefix.With(prefix),
		tgpp.VisitedPLMNID.With([]byte{0x00, 0xf1, 0x10}),
		avp.FailedAVP.With(list(host)),
		avp.RouteRecord.With(""),
		avp.RouteRecord.With(strings.Repeat("r", 2001)),
		avp.ErrorMessage.With(""),
		avp.Class.With([]byte{0xff}),
		avp.ResultCode.With(2001),
	}

	session = avp.SessionID.With("s;1")
	octets  = cc.CCTotalOctets.With(9)
	units   = list(cc.CCTime.With(3), octets)
	service = cc.MultipleServicesCreditControl.With
	full    = service(list(cc.RequestedServiceUnit.With(nil), cc.GrantedServiceUnit.With(units),
		cc.UsedServiceUnit.With(units), cc.UsedServiceUnit.With(list(octets))))
	large, small = list(session, full, full, cc.CCRequestNumber.With(0)), list(session, service(nil))
)

// One struct serves throughout, so whatever a list left behind would show in the next.
func TestEncodeGivesBackWhatKeysWrote(t *testing.T) {
	random, v := rand.New(rand.NewPCG(1, 2)), Every{Own: 7}
	for range 500 {
		want := list(host)
		for _, f := range optional {
			if random.IntN(2) == 0 {
				want = avp.Append(want, f)
			}
		}
		unknown := list(avp.Raw(avp.ID{Code: 264, Vendor: 1}, avp.Mandatory, []byte("x")))
		if err := v.Decode(append(unknown, want...)); err != nil {
			t.Fatal(err)
		}
		m := encode(&v)
		parsed, err := wire.Parse(m.Bytes())
		if err != nil || m.Err() != nil || !bytes.Equal(m.AVPs(), want) || v.Own != 7 {
			t.Fatalf("%v, %v:\n got %x\nwant %x", err, m.Err(), m.AVPs(), want)
		}
		for _, f := range optional {
			if !bytes.Equal(m.Find(f.ID()), parsed.Find(f.ID())) {
				t.Fatalf("%v is not in the index", f.ID())
			}
		}
		m.Release()
	}
	var ccr CCR
	for _, want := range []avp.List{large, small, large} {
		if err := ccr.Decode(want); err != nil || !bytes.Equal(encode(&ccr).AVPs(), want) {
			t.Fatalf("%v:\n got %x\nwant %x", err, encode(&ccr).AVPs(), want)
		}
	}
}

func TestViewsAndCopies(t *testing.T) {
	l, v := list(host, avp.OriginRealm.With("example"), avp.UserName.With("user")), Every{}
	if err := v.Decode(l); err != nil {
		t.Fatal(err)
	}
	clear(l)
	if v.Host != "h.example" || v.User.String() != "user" || v.Realm[0] != 0 {
		t.Errorf("%q and %q should be copies, and %q a view", v.Host, &v.User, v.Realm)
	}
}

func TestReuseAllocatesNothing(t *testing.T) {
	var ccr CCR
	var every Every
	all := avp.Append(list(host), optional...)
	if n := testing.AllocsPerRun(100, func() {
		for _, l := range []avp.List{large, small} {
			if ccr.Decode(l) != nil || every.Decode(all) != nil {
				t.Fatal("it does not decode")
			}
			encode(&ccr).Release()
			encode(&every).Release()
		}
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestFaults(t *testing.T) {
	used := func(members avp.List) avp.List { return list(session, service(list(cc.UsedServiceUnit.With(members)))) }
	short, second := avp.Raw(octets.ID(), avp.Mandatory, []byte{1}), cc.CCTotalOctets.With(2)
	e164 := avp.HostIPAddress.WithAddr(avp.Addr{Family: avp.FamilyE164, Bytes: []byte("1")})
	for name, test := range map[string]struct {
		into   interface{ Decode(avp.List) error }
		l      avp.List
		result uint32
		failed avp.Field
	}{
		"missing":           {new(CCR), list(full), 5005, avp.SessionID.With("")},
		"fewer than min":    {new(CCR), list(session), 5005, service(nil)},
		"more than max":     {new(CCR), list(session, full, full, service(nil)), 5009, service(nil)},
		"twice":             {new(CCR), list(session, full, session), 5009, session},
		"missing inside":    {new(CCR), used(nil), 5005, cc.CCTotalOctets.With(0)},
		"twice inside":      {new(CCR), used(list(octets, second)), 5009, second},
		"short inside":      {new(CCR), used(list(short)), 5014, short},
		"cut off inside":    {new(CCR), used(list(octets)[:12]), 5014, cc.CCTotalOctets.With(0)},
		"not UTF-8":         {new(CCR), list(avp.SessionID.With("\xff")), 5004, avp.SessionID.With("\xff")},
		"not an IP address": {new(Every), list(e164), 5004, e164},
		"a short address":   {new(Every), list(nas.FramedIPAddress.With([]byte{1})), 5014, nas.FramedIPAddress.With([]byte{1})},
	} {
		got, _ := test.into.Decode(test.l).(*avp.Error)
		clear(test.l)
		if want, _ := list(test.failed).Find(test.failed.ID()); got == nil || got.Result != test.result || !bytes.Equal(got.Failed, want) {
			t.Errorf("%s: got %#v, want %d with %x", name, got, test.result, want)
		}
	}
}

func TestDamagedListsDoNotPanic(t *testing.T) {
	random, ccr, every := rand.New(rand.NewPCG(3, 4)), CCR{}, Every{}
	whole := avp.Append(avp.Append(slices.Clone(large), host), optional[:17]...)
	for range 20000 {
		l := slices.Clone(whole)
		l[random.IntN(len(l))] = byte(random.Uint32())
		for _, err := range []error{ccr.Decode(l), every.Decode(l)} {
			if _, ok := err.(*avp.Error); err != nil && !ok {
				t.Fatalf("%x: %v", l, err)
			}
		}
	}
}

func TestEncodeKeepsWhatTheNodeFilledIn(t *testing.T) {
	m, v := wire.NewRequest(cc.CreditControl), Every{Origin: Origin{Host: "other"}}
	m.Add(host)
	v.Encode(m)
	m.Begin(avp.FailedAVP)
	v.Encode(m)
	m.End()
	if want := list(host, avp.FailedAVP.With(list(avp.OriginHost.With("other")))); m.Err() != nil || !bytes.Equal(m.AVPs(), want) {
		t.Errorf("%v:\n got %x\nwant %x", m.Err(), m.AVPs(), want)
	}
}

func TestValuesWithoutAnEncoding(t *testing.T) {
	for want, v := range map[string]interface{ Encode(*wire.Message) }{
		"Time in Every":   &Every{Time: time.Date(2105, 1, 1, 0, 0, 0, 0, time.UTC)},
		"Event-Timestamp": &Every{Time: time.Date(1967, 1, 1, 0, 0, 0, 0, time.UTC)},
		"IPs in Every":    &Every{IPs: []netip.Addr{{}}},
		"Prefix in Every": &Every{Prefix: netip.MustParsePrefix("10.0.0.0/8")},
		"would exceed":    &Every{Failed: make(avp.List, 1<<24)},
		"min=1":           &CCR{},
	} {
		if m := encode(v); m.Err() == nil || !strings.Contains(m.Err().Error(), want) || m.Len() != wire.HeaderSize {
			t.Errorf("%v and %d bytes, want %q and none", m.Err(), m.Len(), want)
		}
	}
}
