package config

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/transport/discover"
)

const identity = "host = 'a.example'\nrealm = 'example'\n"

func load(t *testing.T, text string) (*File, error) {
	path := filepath.Join(t.TempDir(), "node.toml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return Load(path)
}

func TestExample(t *testing.T) {
	text, err := os.ReadFile("testdata/relay.toml")
	if err != nil {
		t.Fatal(err)
	}
	for name, text := range map[string]string{
		"plain":        string(text),
		"from Notepad": "\ufeff" + strings.ReplaceAll(string(text), "\n", "\r\n"),
	} {
		f, err := load(t, text)
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		n := f.Node
		got := fmt.Sprintln(n.Host, n.Realm, n.Listen, n.Watchdog, n.Reconnect, n.RequestTimeout, len(n.Peers), n.Peers[0].Host,
			n.Peers[1].Connect, len(n.Routes), n.Routes[0].Realm, n.Routes[0].Action == route.Relay, n.Routes[0].Peers)
		const want = "dra.r1.example r1.example [aaa://127.0.0.1:3868] 30s 30s 10s 2 mme.r0.example " +
			"aaa://127.0.0.1:3869 1 r2.example true [hss1.r2.example]\n"
		if got != want {
			t.Errorf("%s:\n got %swant %s", name, got, want)
		}
	}
}

func TestOptionalKeys(t *testing.T) {
	f, err := load(t, identity+`shutdown_timeout = "3s"
duplicate_window = "1m"
host_ips = ["::1"]
limits = { message_size = 4096, handshake_time = "2s", queue_requests = 7 }
peer = [{ host = "b.example", weight = 3, bind = ["127.0.0.2"] }, { host = "c.example" }]
route = [
  { realm = "*", application = 4, action = "relay", peers = ["b.example"], standby = ["c.example"], balance = "sticky" },
  { realm = "example", action = "answer" },
]`)
	if err != nil {
		t.Fatal(err)
	}
	n, r := f.Node, f.Node.Routes[0]
	if f.ShutdownTimeout != 3*time.Second || n.DuplicateWindow != time.Minute || fmt.Sprint(n.HostIPs, n.Peers[0].Bind) != "[::1] [127.0.0.2]" ||
		n.Limits.MessageSize != 4096 || n.Limits.HandshakeTime != 2*time.Second || n.Limits.QueueRequests != 7 || n.Peers[0].Weight != 3 ||
		r.Application != 4 || r.Balance != route.Sticky || fmt.Sprint(r.Standby) != "[c.example]" || n.Routes[1].Action != route.Answer {
		t.Errorf("loaded %+v", f)
	}
}

func TestOverloadKeys(t *testing.T) {
	f, err := load(t, identity+`overload = { react = true, report = true, validity = "5s", for_realm = true, reduction = 30 }
peer = [{ host = "b.example", overload = "adjacent" }, { host = "c.example", overload_reports = true }]`)
	if err != nil {
		t.Fatal(err)
	}
	n := f.Node
	if n.Overload != (diamwire.Overload{React: true, Report: true, Validity: 5 * time.Second, ForRealm: true}) || f.Reduction != 30 ||
		n.Peers[0].Overload != (route.OverloadPolicy{Trust: route.TrustAdjacent}) || n.Peers[1].Overload != (route.OverloadPolicy{Receives: true}) {
		t.Errorf("loaded %+v", f)
	}
}

func TestDiscoveryKeys(t *testing.T) {
	f, err := load(t, identity+`[discovery]
realms = ["*.example.net"]
name_server = "::1"
transports = ["sctp", "tls"]
allow_clear_text = true
drmp = "all"
overload = "adjacent"
overload_reports = true`)
	if err != nil {
		t.Fatal(err)
	}
	d := f.Node.Discovery
	if d.Resolver != f.Resolver || fmt.Sprint(d.Realms, f.Resolver.NameServers) != "[*.example.net] [[::1]:53]" || !d.Relay || !d.AllowClearText ||
		!slices.Equal(f.Resolver.Transports, []discover.Transport{discover.SCTP, discover.TLS}) ||
		d.Peer.Priority.Trust != route.TrustAll || d.Peer.Overload != (route.OverloadPolicy{Trust: route.TrustAdjacent, Receives: true}) {
		t.Errorf("loaded %+v", d)
	}
	if f, err = load(t, identity); err != nil || f.Resolver != nil || f.Node.Discovery.Resolver != nil {
		t.Errorf("without the table: %+v, %v", f, err)
	}
}

func TestBadFiles(t *testing.T) {
	const (
		peer  = identity + "[[peer]]\nhost = 'b.example'\n" // ends on line 4
		relay = peer + "[[route]]\nrealm = 'r'\n"           // and this on line 6
	)
	for _, c := range []struct {
		text   string
		line   int
		reason string
	}{
		{"", 1, "host: is missing"},
		{"host = 'a.example'", 1, "realm: is missing"},
		{"realm = 'example'\nhost = 'a b'", 2, "not a host or realm name"},
		{identity + "colour = 'red'", 3, `unknown key "colour"`},
		{identity + "\n[[peers]]\nhost = 'b'", 4, `unknown key "peers"`},
		{identity + "host = 'b.example'", 3, "already defined"},
		{identity + "watchdog = 30s", 3, "watchdog = 30s"},
		{identity + "watchdog = '30s", 3, "watchdog = '30s"},
		{identity + "watchdog =\u00a0'30s'", 3, "non-breaking or other special space (U+00A0)"},
		{identity + "watchdog\u00a0= '30s'", 3, "non-breaking"},
		{identity + "\u00a0watchdog = '30s'", 3, "non-breaking"},
		{identity + "admin = 'é'\u202f", 3, "(U+202F)"},
		{identity + "watchdog = “30s”", 3, "curly quote"},
		{identity + "watchdog = \u200b'30s'", 3, "U+200B"},
		{identity + "# caf\xe9", 3, "save the file as UTF-8"},
		{identity + "watchdog = 30", 3, "expected text in quotes"},
		{identity + "watchdog = '30'", 3, "not a duration"},
		{identity + "watchdog = '5s'", 3, "at least 6s"},
		{identity + "request_timeout = '0s'", 3, "above zero"},
		{identity + "request_timeout = '25h'", 3, "at most 24h"},
		{identity + "explicit_routing = 'yes'", 3, "expected true or false"},
		{identity + "default_priority = 16", 3, "default_priority"},
		{identity + "admin = 'nowhere'", 3, "admin"},
		{identity + "listen = 'aaa://127.0.0.1'", 3, "expected a list"},
		{identity + "listen = ['127.0.0.1:3868']", 3, "aaa://"},
		{identity + "listen = ['aaa://127.0.0.1:99999']", 3, "port"},
		{identity + "listen = ['aaas://127.0.0.1']", 3, "needs a certificate"},
		{identity + "host_ips = ['a.example']", 3, "not an IP address"},
		{identity + "[limits]\nmessage_size = 0", 4, "at least 1"},
		{identity + "[limits]\nmessage_size = 19", 4, "at least 20"},
		{identity + "[limits]\nhandshakes = '1MiB'", 4, "expected a whole number"},
		{identity + "[tls]\ncert = 'absent.pem'", 4, "absent.pem"},
		{identity + "[discovery]", 3, "discovery.realms: must list the realms"},
		{identity + "[discovery]\nrealms = ['a.*']", 4, "discovery.realms"},
		{identity + "[discovery]\nrealms = ['*']\nname_server = 'ns.example'", 5, "not an IP address"},
		{identity + "[discovery]\nrealms = ['*']\nname_server = '127.0.0.1:0'", 5, "not an IP address"},
		{identity + "[discovery]\nrealms = ['*']\ntransports = ['udp']", 5, `"udp" is not one of "tls"`},
		{identity + "[discovery]\nrealms = ['*']\nallow_clear_text = 1", 5, "expected true or false"},
		{identity + "[discovery]\nrealms = ['*']\noverload = 'some'", 5, "discovery.overload"},
		{identity + "[discovery]\nrealms = ['*']\ndrmp_remap = [[1, 2]]", 5, "discovery.drmp_remap: there is nothing to remap"},
		{identity + "[discovery]\nrealms = ['*']\nweight = 2", 5, `unknown key "discovery.weight"`},
		{identity + "[overload]\nreact = 1", 4, "expected true or false"},
		{identity + "[overload]\nreport = true\nvalidity = '10ms'", 5, "overload.validity: must be at least 1s"},
		{identity + "[overload]\nreact = true\nfor_realm = true", 5, "needs report = true"},
		{identity + "[overload]\nreact = true\nreduction = 30", 5, "needs report = true"},
		{identity + "[overload]\nreport = true\nreduction = 101", 5, "from 0 to 100"},
		{identity + "[overload]\nreport = true\nreduction = -1", 5, "from 0 to 100"},
		{peer + "overload = 'some'", 5, `peer.overload: "some" is not one of "none"`},
		{peer + "overload_reports = 'yes'", 5, "expected true or false"},
		{identity + "peer = 'b.example'", 3, "peer = 'b.example'"},
		{identity + "[[peer]]\nweight = 2", 3, "peer.host: is missing"},
		{identity + "[[peer]]\nhost = 'A.example'", 4, "this node itself"},
		{peer + "port = 3868", 5, `unknown key "peer.port"`},
		{peer + "connect = 'http://b.example'", 5, "aaa://"},
		{peer + "connect = 'aaa://127.0.0.1:0'", 5, "port 0"},
		{peer + "weight = 70000", 5, "at most 65535"},
		{peer + "drmp = 'some'", 5, `"adjacent"`},
		{peer + "[[peer]]\nhost = 'B.example'", 6, "listed twice"},
		{relay, 5, "at least one peer"},
		{relay + "action = 'forward'", 7, `"forward" is not one of "relay"`},
		{relay + "balance = 'random'", 7, `"sticky"`},
		{relay + "application = -1", 7, "application = -1"},
		{relay + "peers = ['c.example']", 7, `"c.example" is not among the peers`},
		{relay + "peers = ['b.example']\nstandby = ['c.example']", 8, "not among the peers"},
		{relay + "peers = ['b.example']\nfollow_realms = ['a b']", 8, "follow_realms"},
		{relay + "action = 'answer'\npeers = ['b.example']", 8, "has no peers"},
		{relay + "peers = ['b.example']\n[[route]]\nrealm = 'R'\naction = 'answer'", 9, "an earlier route"},
	} {
		_, err := load(t, c.text)
		if where := fmt.Sprintf("node.toml: line %d: ", c.line); err == nil || !strings.Contains(err.Error(), where) || !strings.Contains(err.Error(), c.reason) {
			t.Errorf("%q\n got %v\nwant %s… %s", c.text, err, where, c.reason)
		}
	}
}

func TestRouteKeysOfPathsAndRedirects(t *testing.T) {
	const start = identity + "peer = [{ host = 'b.example' }]\n[[route]]\nrealm = 'r.example'\n"
	f, err := load(t, start+"peers = ['b.example']\npath_role = 'decline'\ndial_hosts = ['*.r.example']\ndial_drmp = 'adjacent'")
	if err != nil || f.Node.Routes[0].Path.Role != route.DeclinePaths || f.Node.Routes[0].DialTrust != route.TrustAdjacent {
		t.Errorf("%+v, %v", f, err)
	}
	if _, err := load(t, start+"peers = ['b.example']\ndial_drmp = 'all'"); !strings.Contains(fmt.Sprint(err), "line 7: route.dial_drmp") {
		t.Errorf("trust without hosts to dial: %v", err)
	}
	// The node warns of it, but it works as it is written.
	if f, err := load(t, start+"action = 'realm-redirect'\nredirect_to = ['s.example']"); err != nil || strings.Contains(fmt.Sprint(f.Doubts()), "route") {
		t.Errorf("a realm redirect for every application: %+v, %v", f, err)
	}
}
