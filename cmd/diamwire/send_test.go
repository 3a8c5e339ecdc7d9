package main

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"strings"
	"testing"
	"unicode"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/fixture"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/internal/test/testcert"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/wire"
)

const (
	ccrFile = "testdata/ccr.json"
	// unruly would clear a terminal and forge a line, if it were printed as it is.
	unruly = "x\x1b[2J\u009b31m\r\nforged"
)

func checkInert(t *testing.T, what, text string) {
	t.Helper()
	if strings.Contains(text, "\nforged") || strings.ContainsFunc(text, func(r rune) bool { return r != '\n' && unicode.IsControl(r) }) {
		t.Errorf("a peer's text is not escaped in %s: %q", what, text)
	}
}

// startOCS runs a server that admits any client.
func startOCS(t *testing.T, handler diamwire.Handler, edits ...func(*diamwire.Config)) *rig.Node {
	config := diamwire.Config{Host: "ocs.example.net", Realm: "example.net", Listen: []string{"aaa://127.0.0.1:0"}, Peers: []diamwire.Peer{{Host: "*"}}}
	for _, edit := range edits {
		edit(&config)
	}
	return rig.Start(t, config, func(n *diamwire.Node) { n.Handle(rig.Gy(), handler) })
}

func answering(err error) diamwire.Handler {
	return func(context.Context, *wire.Message, *wire.Message) error { return err }
}

func feed(ctx context.Context, stdin string, args ...string) (status int, stdout, stderr string) {
	var out, err strings.Builder
	status = execute(ctx, console{strings.NewReader(stdin), &out, &err}, args)
	return status, out.String(), err.String()
}

func listenOnLoopback(t *testing.T) net.Listener {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	return listener
}

func TestSendFillsInWhatIsAbsent(t *testing.T) {
	rig.CheckBuffers(t)
	seen := make(chan string, 1)
	ocs := startOCS(t, func(ctx context.Context, req, _ *wire.Message) error {
		sessionFirst := avp.AVP(req.AVPs()).ID() == avp.SessionID.ID()
		seen <- fmt.Sprintf("%s %s %s %t %t %s", diamwire.PeerHost(ctx), req.OriginHost(), req.OriginRealm(), sessionFirst, req.EndToEnd() != 0, req.SessionID())
		return nil
	})
	example := sendHelp[strings.Index(sendHelp, "{"):strings.LastIndex(sendHelp, "END")]
	const whole = `{"command": "Credit-Control", "avps": [{"name": "Session-Id", "value": "mine"},
		{"name": "Origin-Host", "value": "a.b"}, {"name": "Origin-Realm", "value": "c"}]}`
	sessions := make(map[string]bool)
	for _, c := range []struct{ stdin, flags, want string }{
		{"", ccrFile, "client.diamwire.invalid client.diamwire.invalid diamwire.invalid true true client.diamwire.invalid;"},
		{example, "-host pgw.example.org", "pgw.example.org pgw.example.org example.org true true pgw.example.org;"},
		{"\ufeff" + strings.ReplaceAll(example, "\n", "\r\n"), "-host pgw.example.org -realm r -", "pgw.example.org pgw.example.org r true true pgw.example.org;"},
		{whole, "-peer ocs.example.net", "a.b a.b c true true mine"},
	} {
		args := append([]string{"send", "-connect", strings.TrimPrefix(ocs.Address(), "aaa://")}, strings.Fields(c.flags)...)
		status, stdout, stderr := feed(t.Context(), c.stdin, args...)
		if status != 0 || !strings.Contains(stdout, "DIAMETER_SUCCESS") || stderr != "" {
			t.Fatalf("%s: status %d:\n%s%s", c.flags, status, stdout, stderr)
		}
		got := <-seen
		session := strings.Fields(got)[5]
		if !strings.HasPrefix(got, c.want) || sessions[session] {
			t.Errorf("%s: the server saw %q, want %q and a new session", c.flags, got, c.want)
		}
		sessions[session] = true
	}
}

func TestSendStatusFollowsTheResult(t *testing.T) {
	for _, c := range []struct {
		handler diamwire.Handler
		timeout string
		status  int
		says    string
	}{
		{answering(wire.LimitedSuccess), "10s", 0, ""},
		{answering(wire.TooBusy), "10s", 3, "the result is 3004"},
		{func(_ context.Context, _, ans *wire.Message) error {
			ans.Add(avp.RedirectHost.With("aaa://other.example.net"))
			return wire.RedirectIndication
		}, "10s", 3, "the result is 3006"},
		{answering(wire.ExperimentalResult{Vendor: 10415, Code: 5001}), "10s", 3, "the result is 5001"},
		{func(ctx context.Context, _, _ *wire.Message) error { <-ctx.Done(); return nil }, "500ms", 1, "no answer in time"},
	} {
		status, stdout, stderr := invoke(t, "send", "-json", "-timeout", c.timeout, "-connect", startOCS(t, c.handler).Address(), ccrFile)
		if status != c.status || !strings.Contains(stderr, c.says) || json.Valid([]byte(stdout)) == (status == 1) || strings.Count(stdout, "\n") > 1 {
			t.Errorf("status %d, want %d and %q:\n%s%s", status, c.status, c.says, stdout, stderr)
		}
	}
}

func TestSendExplainsWhyItCannot(t *testing.T) {
	ocs := startOCS(t, answering(nil), func(c *diamwire.Config) { c.Peers[0].Host = "*.example.net" })
	ccr := hex.EncodeToString(fixture.CCR()) + "\n"
	for _, c := range []struct {
		stdin, flags string
		status       int
		says         string
	}{
		{"", ccrFile, 1, "use -host"},
		{"", "-host a.example.net -peer b.example.net " + ccrFile, 1, `the CEA came from "ocs.example.net"`},
		{"", "-host a/b " + ccrFile, 1, `our Origin-Host: "a/b" is not`},
		{"", "-dict absent.xml " + ccrFile, 1, "absent.xml"},
		{"", "absent.json", 1, "absent.json"},
		{" \n", "", 1, "is empty"},
		{"\n{\"command\": \"Credit-Control\",\n\"avps\": [{\"name\": \"Colour\", \"value\": 1}]}", "", 1, "line 3"},
		{`{"command": "Device-Watchdog", "avps": []}`, "", 1, "belongs to the link"},
		{"// a CCR\n{\"command\": 272}", "", 1, "line 1: invalid character '/'"},
		{"hello", "", 1, "read as hex"},
		{ccr + ccr, "", 1, "has 2 requests"},
		{"", "-ca ca.pem", 2, "need an aaas:// address"},
		{"", "-connect aaas://127.0.0.1:1", 2, "needs -ca"},
		{"", "-connect http://127.0.0.1:1", 2, "-connect: "},
		{"", "-timeout 0s", 2, "-timeout must be"},
	} {
		status, _, stderr := feed(t.Context(), c.stdin, append([]string{"send", "-connect", ocs.Address()}, strings.Fields(c.flags)...)...)
		if status != c.status || !strings.Contains(stderr, c.says) {
			t.Errorf("%q %s: status %d, want %d and %q in:\n%s", c.stdin, c.flags, status, c.status, c.says, stderr)
		}
	}
}

func TestSendOverTLSNeverLearnsTheName(t *testing.T) {
	ca := testcert.New(t)
	ocs := startOCS(t, answering(nil), func(c *diamwire.Config) { c.Listen, c.TLS = []string{"aaas://127.0.0.1:0"}, ca.Config(c.Host) })
	files := ca.Files("pgw.example.net")
	args := []string{"send", "-connect", ocs.Address(), "-host", "pgw.example.net", "-cert", files.Cert, "-key", files.Key, "-ca", files.CA}
	if status, _, stderr := invoke(t, append(args, ccrFile)...); status != 1 || !strings.Contains(stderr, "give it with -peer") {
		t.Errorf("without -peer: status %d: %s", status, stderr)
	}
	if status, _, stderr := invoke(t, append(args, "-peer", "ocs.example.net", ccrFile)...); status != 0 {
		t.Errorf("with -peer: status %d: %s", status, stderr)
	}
}

func TestSendEscapesAPeersText(t *testing.T) {
	ocs := startOCS(t, func(_ context.Context, _, ans *wire.Message) error {
		for _, f := range []avp.Field{avp.SessionID.With(unruly), avp.OriginHost.With(unruly), avp.ErrorMessage.With(unruly)} {
			ans.Set(f)
		}
		return nil
	})
	for _, form := range []string{"-json=false", "-json"} {
		_, stdout, stderr := invoke(t, "send", form, "-connect", ocs.Address(), ccrFile)
		if checkInert(t, form, stdout+stderr); strings.Count(stdout, "forged") != 3 {
			t.Errorf("%s: the three AVPs are not shown:\n%s%s", form, stdout, stderr)
		}
	}
}

func TestSendEscapesARefusal(t *testing.T) {
	listener, said := listenOnLoopback(t), make(chan string, 1)
	for _, cea := range []func(p *peertest.Peer, cer *wire.Message) *wire.Message{
		func(p *peertest.Peer, cer *wire.Message) *wire.Message { return p.CEA(cer, 4) },
		func(p *peertest.Peer, cer *wire.Message) *wire.Message {
			return p.Answer(cer, wire.UnableToComply, avp.ErrorMessage.With(unruly))
		},
	} {
		go func() {
			_, _, stderr := invoke(t, "send", "-connect", listener.Addr().String(), ccrFile)
			said <- stderr
		}()
		server := peertest.Accept(t, listener, unruly, "example.net")
		server.Send(cea(server, server.Expect(wire.CodeCapabilitiesExchange)))
		stderr := <-said
		if checkInert(t, "the error", stderr); !strings.Contains(stderr, "cannot connect") {
			t.Errorf("the error is %q", stderr)
		}
	}
}

func TestSendUsesADictionary(t *testing.T) {
	path := t.TempDir() + "/own.xml"
	const own = `<diameter><application id="4"><avp name="Own-Tariff" code="7" vendor-id="99999" must="V"><data type="Unsigned32"/></avp></application></diameter>`
	if err := os.WriteFile(path, []byte(own), 0o600); err != nil {
		t.Fatal(err)
	}
	tariff := avp.Uint32{Code: 7, Vendor: 99999}
	ocs := startOCS(t, func(_ context.Context, req, ans *wire.Message) error {
		n, err := tariff.Get(req.AVPs())
		ans.Add(tariff.With(n + 1))
		return err
	})
	status, stdout, stderr := feed(t.Context(), `{"command": "Credit-Control", "avps": [{"name": "Own-Tariff", "value": 7776}]}`, "send", "-dict", path, "-connect", ocs.Address())
	if status != 0 || !strings.Contains(stdout, "Own-Tariff") || !strings.Contains(stdout, "7777") {
		t.Errorf("status %d:\n%s%s", status, stdout, stderr)
	}
}

// A peer that saw the first link fail could discard requests on the second (RFC 3539).
func TestSendPartsFromTheFirstLinkWithADPR(t *testing.T) {
	listener, status := listenOnLoopback(t), make(chan int, 1)
	go func() {
		got, _, _ := invoke(t, "send", "-connect", listener.Addr().String(), ccrFile)
		status <- got
	}()
	for _, codes := range [][]uint32{{wire.CodeDisconnectPeer}, {rig.Gy().Code, wire.CodeDisconnectPeer}} {
		server := peertest.Accept(t, listener, "ocs.example.net", "example.net")
		server.Send(server.CEA(server.Expect(wire.CodeCapabilitiesExchange), 4))
		for _, code := range codes {
			server.Send(server.Answer(server.Expect(code), wire.Success))
		}
	}
	if got := <-status; got != 0 {
		t.Errorf("status %d", got)
	}
}
