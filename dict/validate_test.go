package dict_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict"
	"github.com/diamwire/diamwire/internal/test/fixture"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

func loadXML(t *testing.T, text string) *dict.Dictionary {
	t.Helper()
	path := filepath.Join(t.TempDir(), "extra.xml")
	if err := os.WriteFile(path, []byte("<diameter>"+text+"</diameter>"), 0o600); err != nil {
		t.Fatal(err)
	}
	d, err := dict.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	return d
}

// A validation is the benchmark CCR with one AVP more or fewer, and its outcome.
type validation struct {
	name   string
	add    string
	remove uint32
	want   wire.Result
	failed string
}

func validations() []validation {
	var (
		unknown = rawAVP(99999, 0xc0, "\x00\x00\x00\x09data")
		badEnum = rawAVP(295, 0x40, "\x00\x00\x27\x0f")
		idType  = rawAVP(450, 0x40, "\x00\x00\x00\x01")
		idData  = rawAVP(444, 0x40, "1234")
		user    = rawAVP(1, 0x40, "user")
		proxy   = rawAVP(280, 0x40, "host") + rawAVP(33, 0x40, "")
	)
	blames := func(name, a string, want wire.Result) validation { return validation{name, a, 0, want, a} }
	return []validation{
		{name: "as it is", want: 2001},
		{name: "unknown without M", add: rawAVP(99999, 0, unknown), want: 2001},
		{name: "unknown value without M", add: rawAVP(295, 0, "\x00\x00\x27\x0f"), want: 2001},
		{name: "unknown without M in a closed group", add: rawAVP(443, 0x40, idType+idData+rawAVP(99999, 0, "")), want: 2001},
		{name: "Failed-AVP", add: rawAVP(279, 0x40, unknown+badEnum+"\xff"), want: 2001},
		{name: "a proxy's own AVP", add: rawAVP(284, 0x40, proxy+unknown), want: 2001},
		{name: "overload with M", add: rawAVP(621, 0x40, unknown), want: 2001},
		{name: "at the depth limit", add: nestedGroups(32), want: 2001},
		{name: "past the depth limit", add: nestedGroups(33), want: 5012},
		blames("unknown", unknown, 5001),
		blames("a known code of another vendor", rawAVP(1, 0xc0, "\x00\x00\x00\x09user"), 5001),
		{"unknown in a group", rawAVP(456, 0, unknown), 0, 5001, unknown},
		blames("unknown value", badEnum, 5004),
		blames("not UTF-8", rawAVP(1, 0x40, "\xff"), 5004),
		blames("not an identity", rawAVP(294, 0, "a\nb"), 5004),
		{"missing", "", 415, 5005, rawAVP(415, 0x40, "\x00\x00\x00\x00")},
		{"missing in a group", rawAVP(443, 0x40, idType), 0, 5005, rawAVP(444, 0x40, "")},
		{"not allowed", rawAVP(443, 0x40, idType+idData+user), 0, 5008, user},
		blames("twice", rawAVP(415, 0x40, "\x00\x00\x00\x09"), 5009),
		{"thrice in a group", rawAVP(443, 0x40, idType+idData+rawAVP(444, 0x40, "2nd.")+idData), 0, 5009, rawAVP(444, 0x40, "2nd.")},
		blames("short number", rawAVP(278, 0x40, "\x01"), 5014),
		blames("short address", rawAVP(257, 0x40, "\x00\x01\x7f"), 5014),
		{"past its group's end", rawAVP(456, 0x40, "\x00\x00\x01\xa5\x40\x00\x00\x63"), 0, 5014, rawAVP(421, 0x40, strings.Repeat("\x00", 8))},
	}
}

func (c validation) request(t *testing.T) *wire.Message {
	m, err := wire.Parse(rawCCR(string(fixture.CCR()[wire.HeaderSize:]) + c.add))
	if err != nil {
		t.Fatal(err)
	}
	m.RemoveAll(avp.ID{Code: c.remove})
	return m
}

// The requests pass a relay that would refuse them all, if it validated.
func TestValidateOnNodes(t *testing.T) {
	const client, relay, server = "cli.r0.example", "dra.r1.example", "ocs.r3.example"
	listen, gy := []string{"aaa://127.0.0.1:0"}, rig.Gy()
	ocs := rig.Start(t, diamwire.Config{
		Host: server, Realm: "r3.example", Listen: listen, Peers: []diamwire.Peer{{Host: relay}},
		Validate: dict.Validator{Dictionary: dict.Builtin()}.Validate,
	}, func(n *diamwire.Node) {
		n.Handle(gy, func(_ context.Context, _, ans *wire.Message) error {
			ans.Add(avp.Class.WithString("handled"))
			return nil
		})
	})
	dra := rig.Start(t, diamwire.Config{
		Host: relay, Realm: "r1.example", Listen: listen,
		Peers:    []diamwire.Peer{{Host: client}, {Host: server, Connect: ocs.Address()}},
		Routes:   []route.Route{{Realm: "r3.example", Action: route.Relay, Peers: []string{server}}},
		Validate: func(*wire.Message) error { return wire.AuthorizationRejected },
	})
	cli := rig.Start(t, diamwire.Config{
		Host: client, Realm: "r0.example", Applications: []wire.Application{gy.Application},
		Peers: []diamwire.Peer{{Host: relay, Connect: dra.Address()}},
	})
	dra.Await(server, client)
	cli.Await(relay)
	for _, c := range validations() {
		ans, err := cli.Do(t.Context(), c.request(t))
		if err != nil {
			t.Fatalf("%s: %v", c.name, err)
		}
		failed := c.failed + "\x00\x00\x00"[:-len(c.failed)&3]
		if got := ans.Find(avp.FailedAVP.ID()).Data(); ans.Result() != c.want || string(got) != failed {
			t.Errorf("%s: %d with Failed-AVP %x, want %d with %x", c.name, ans.Result(), got, c.want, failed)
		}
		if string(ans.OriginHost()) != server || ans.Has(avp.Class.ID()) != (c.want == wire.Success) {
			t.Errorf("%s: answered by %s; the handler ran: %v", c.name, ans.OriginHost(), ans.Has(avp.Class.ID()))
		}
		ans.Release()
	}
}

func TestValidatorOptions(t *testing.T) {
	d := dict.Builtin()
	for _, c := range []struct {
		validator dict.Validator
		add, want string
	}{
		{dict.Validator{Dictionary: d, AllowUnknownAVPs: true}, rawAVP(99999, 0x40, ""), "<nil>"},
		{dict.Validator{Dictionary: d, AllowUnknownValues: true}, rawAVP(295, 0x40, "\x00\x00\x27\x0f"), "<nil>"},
		{dict.Validator{Dictionary: d, MaxDepth: 40}, nestedGroups(40), "<nil>"},
		{dict.Validator{Dictionary: d, MaxDepth: 4}, nestedGroups(5), "limit of 4"},
		{dict.Validator{}, "", "no Dictionary"},
	} {
		if err := c.validator.Validate(validation{add: c.add}.request(t)); !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("%v, want %s", err, c.want)
		}
	}
}

func TestRoutingAVPsPassAClosedGrammar(t *testing.T) {
	path := filepath.Join(t.TempDir(), "closed.dict")
	if err := os.WriteFile(path, []byte("application 0 Base\ncommand 8388999 Closed\n\trequest <Session-Id>\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	d, err := dict.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	m := wire.NewRequest(wire.Command{Code: 8388999})
	m.Add(avp.SessionID.With("s"))
	m.Add(avp.RouteRecord.With("a"))
	m.Add(avp.DestinationHost.With("a"))
	m.Add(avp.DestinationRealm.With("a"))
	m.Add(avp.Raw(avp.DRMP.ID(), avp.Mandatory, []byte{0, 0, 0, 99}))
	m.Add(avp.OCSupportedFeatures.With(nil))
	m.Add(avp.ProxyInfo.With(avp.Append(nil, avp.ProxyHost.With("a"), avp.ProxyState.With(nil))))
	m.Add(avp.ExplicitPath.With(avp.Append(nil, avp.ExplicitPathRecord.With(avp.Append(nil, avp.ExplicitProxyHost.With("a"))))))
	validator := dict.Validator{Dictionary: d}
	if err := validator.Validate(m); err != nil {
		t.Fatal(err)
	}
	m.Add(avp.UserName.With("u"))
	if fault, ok := errors.AsType[*avp.Error](validator.Validate(m)); !ok || fault.Result != 5008 {
		t.Errorf("with User-Name: %v", fault)
	}
}

func TestValidateLongGrammar(t *testing.T) {
	var avps, rules string
	m := wire.NewRequest(wire.Command{Code: 8388999})
	for i := range uint32(200) {
		avps += fmt.Sprintf(`<avp name="A%d" code="%d" must="M" vendor-id="9"><data type="Unsigned64"/></avp>`, i, i)
		rules += fmt.Sprintf(`<rule avp="A%d" required="true" max="1"/>`, i)
		m.Add(avp.Uint64{Code: i, Vendor: 9}.With(1))
	}
	validator := dict.Validator{Dictionary: loadXML(t, avps+`<command name="Long" code="8388999"><request>`+rules+"</request></command>")}
	if err := validator.Validate(m); err != nil {
		t.Fatal(err)
	}
	m.RemoveAll(avp.ID{Code: 199, Vendor: 9})
	want := rawAVP(199, 0xc0, "\x00\x00\x00\x09"+strings.Repeat("\x00", 8))
	if fault, ok := errors.AsType[*avp.Error](validator.Validate(m)); !ok || fault.Result != 5005 || !bytes.Equal(fault.Failed, []byte(want)) {
		t.Errorf("without the last: %v", fault)
	}
}
