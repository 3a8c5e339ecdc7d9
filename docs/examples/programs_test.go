package examples

import (
	"bytes"
	"strings"
	"testing"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict"
	"github.com/diamwire/diamwire/dict/cc"
	"github.com/diamwire/diamwire/dict/nas"
	"github.com/diamwire/diamwire/dict/tgpp"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

// The IMSI in the sample requests, the HSS's other subscriber, and two strangers.
const (
	sampleIMSI, otherIMSI    = "001010123456789", "001020123456789"
	unknownIMSI, foreignIMSI = "001010000000000", "999990123456789"
)

// A caller sends the sample requests to a program.
type caller struct {
	*peertest.Peer
	t          *testing.T
	dictionary *dict.Dictionary
}

func call(t *testing.T, address string, app wire.Application) caller {
	t.Helper()
	p := peertest.Dial(t, transport.System{}, address, "caller.example.net", "example.net")
	if result := p.Exchange(p.CER(app.ID)).Result(); result != wire.Success {
		t.Fatal(result)
	}
	return caller{p, t, dict.Builtin()}
}

// ask sends a sample with some AVPs changed, and holds the answer to its grammar.
func (c caller) ask(file string, changes ...avp.Field) *wire.Message {
	c.t.Helper()
	sample, err := c.dictionary.ParseJSON([]byte(read(c.t, file)))
	if err != nil {
		c.t.Fatal(err)
	}
	defer sample.Release()
	req := c.Request(wire.Command{Application: wire.Application{ID: sample.Application()}, Code: sample.Code()})
	req.Set(avp.SessionID.With("caller.example.net;1;1"))
	for a, err := range sample.AVPs().All() {
		if err != nil {
			c.t.Fatal(err)
		}
		req.Add(a.Field())
	}
	for _, f := range changes {
		req.Set(f)
	}
	ans := c.Exchange(req)
	if err := (dict.Validator{Dictionary: c.dictionary}).Validate(ans); err != nil {
		c.t.Errorf("the answer to %s (%v): %v", file, ans.Result(), err)
	}
	return ans
}

// within descends through groups. It returns nil if one is absent.
func within(m *wire.Message, path ...avp.Group) avp.List {
	list := m.AVPs()
	for _, group := range path {
		list, _ = group.Get(list)
	}
	return list
}

func checkGrant(t *testing.T, cca *wire.Message) {
	t.Helper()
	if group, err := cc.RatingGroup.Get(within(cca, cc.MultipleServicesCreditControl)); group != 100 {
		t.Errorf("the grant is for rating group %d (%v), want 100", group, err)
	}
	octets, err := cc.CCTotalOctets.Get(within(cca, cc.MultipleServicesCreditControl, cc.GrantedServiceUnit))
	if cca.Result() != wire.Success || octets != 1_000_000 {
		t.Errorf("%v with %d octets (%v), want success with a million", cca.Result(), octets, err)
	}
}

func TestGy(t *testing.T) {
	gyserver, gyclient := build(t, "./gyserver"), build(t, "./gyclient")

	t.Run("re-authorized", func(t *testing.T) {
		server := start(t, gyserver, "-listen", anyPort, "-reauth", "1ms")
		client := start(t, gyclient, "-connect", server.address(), "-hold", "1m")
		client.succeeds()
		client.printed("CCA 0: granted 1000000 octets", "RAR: the server wants a report",
			"CCA 1: granted 1000000 octets", "CCA 2: session closed")
		server.await("RAA: 2002")
		if rest := server.await(`session "pgw.example.net;`); !strings.HasSuffix(rest, " used 350000 octets") {
			t.Errorf("the total is wrong: %s", rest)
		}
		server.interrupt()
	})

	t.Run("interrupted", func(t *testing.T) {
		server := start(t, gyserver, "-listen", anyPort, "-reauth", "1h")
		client := start(t, gyclient, "-connect", server.address(), "-hold", "1h")
		client.await("CCA 0")
		client.interrupt()
		client.printed("CCA 0: granted 1000000 octets", "CCA 1: session closed")
		server.interrupt()
	})

	t.Run("silent", func(t *testing.T) {
		server := start(t, gyserver, "-listen", anyPort, "-reauth", "1h", "-idle", "10ms")
		pgw := call(t, server.address(), cc.Application)
		checkGrant(t, pgw.ask("gyserver/ccr.json"))
		if rest := server.await(`session "`); !strings.Contains(rest, "(idle)") {
			t.Errorf("it did not expire: %s", rest)
		}
		pgw.Conn.Close()
		server.interrupt()
	})

	t.Run("sample", func(t *testing.T) {
		server := start(t, gyserver, "-listen", anyPort, "-reauth", "1h")
		pgw := call(t, server.address(), cc.Application)
		if got := pgw.ask("gyserver/ccr.json", cc.CCRequestType.With(cc.UpdateRequest)).Result(); got != wire.UnknownSessionID {
			t.Errorf("an update before its session got %v", got)
		}
		checkGrant(t, pgw.ask("gyserver/ccr.json"))
		pgw.Conn.Close()
		server.interrupt()
	})
}

func TestS6a(t *testing.T) {
	server := start(t, build(t, "./s6aserver"), "-listen", anyPort)
	mme := call(t, server.address(), tgpp.S6a)

	vectors := 0
	for vector, err := range tgpp.EUTRANVector.All(within(mme.ask("s6aserver/air.json"), tgpp.AuthenticationInfo)) {
		if err != nil {
			t.Fatal(err)
		}
		vectors++
		for key, size := range map[avp.Bytes]int{tgpp.RAND: 16, tgpp.XRES: 8, tgpp.AUTN: 16, tgpp.KASME: 32} {
			if value, _ := key.Get(vector); len(value) != size || !bytes.HasPrefix(value, []byte("stand-in")) {
				t.Errorf("%v is %q, want a stand-in of %d bytes", key.ID(), value, size)
			}
		}
	}
	if vectors != 2 {
		t.Errorf("got %d vectors, want 2", vectors)
	}

	ula := mme.ask("s6aserver/ulr.json")
	apn, _ := nas.ServiceSelection.Get(within(ula, tgpp.SubscriptionData, tgpp.APNConfigurationProfile, tgpp.APNConfiguration))
	if ula.Result() != wire.Success || string(apn) != "internet" {
		t.Errorf("the ULA has %v and APN %q", ula.Result(), apn)
	}

	for _, file := range []string{"s6aserver/air.json", "s6aserver/ulr.json"} {
		ans := mme.ask(file, avp.UserName.With(unknownIMSI))
		if ans.ExperimentalResult() != tgpp.ErrorUserUnknown || ans.Has(avp.ResultCode.ID()) {
			t.Errorf("%s for an unknown user got %v and %v", file, ans.Result(), ans.ExperimentalResult())
		}
	}
	mme.Conn.Close()
	server.interrupt()
}

func TestIMSIProxy(t *testing.T) {
	s6aserver, imsiproxy := build(t, "./s6aserver"), build(t, "./imsiproxy")
	hss1 := start(t, s6aserver, "-listen", anyPort, "-host", "hss1.example.net")
	hss2 := start(t, s6aserver, "-listen", anyPort, "-host", "hss2.example.net")
	proxy := start(t, imsiproxy, "-listen", anyPort, "-hss1", hss1.address(), "-hss2", hss2.address())
	proxy.await("hss1.example.net is up")
	proxy.await("hss2.example.net is up")
	mme := call(t, proxy.address(), tgpp.S6a)

	for _, want := range []struct {
		imsi, from string
		result     wire.Result
	}{
		{sampleIMSI, "hss1.example.net", wire.Success},
		{otherIMSI, "hss2.example.net", wire.Success},
		{unknownIMSI, "hss1.example.net", tgpp.ErrorUserUnknown.Code},
		{foreignIMSI, "dra.example.net", tgpp.ErrorUserUnknown.Code},
		{"001", "dra.example.net", tgpp.ErrorUserUnknown.Code},
	} {
		for range 4 { // sharing the load would get some of them right
			ans := mme.ask("s6aserver/air.json", avp.UserName.With(want.imsi))
			if string(ans.OriginHost()) != want.from || ans.Result() != want.result {
				t.Errorf("%s got %d from %s, want %d from %s", want.imsi, ans.Result(), ans.OriginHost(), want.result, want.from)
			}
		}
	}
	if from := mme.ask("s6aserver/air.json", avp.DestinationHost.With("hss2.example.net")).OriginHost(); string(from) != "hss2.example.net" {
		t.Errorf("a request for hss2 was answered by %s", from)
	}
	mme.Conn.Close()
	proxy.interrupt()
	hss1.interrupt()
	hss2.interrupt()
}
