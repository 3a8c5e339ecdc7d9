package config

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
)

const listening = identity + "listen = ['aaa://127.0.0.1:3868']\n" // ends on line 3

func TestKeysInAnyCaseLoseNoEntry(t *testing.T) {
	f, err := load(t, listening+`PEER = [{ HOST = "b.example" }]
[[Peer]]
Host = "c.example"
[Limits]
Waiting = 5
[[peer]]
host = "d.example"
[[Route]]
realm = "r.example"
peers = ["b.example"]
Action = "RELAY"
[[route.Path]]
host = "p.example"
[[ROUTE.path]]
host = "q.example"
[limits]
redirects = 2
`)
	if err != nil {
		t.Fatal(err)
	}
	n := f.Node
	if len(n.Peers) != 3 || len(n.Routes) != 1 || len(n.Routes[0].Path.Records) != 2 || n.Limits.Waiting != 5 || n.Limits.Redirects != 2 || f.Doubts() != nil {
		t.Errorf("%v:\n%s", f.Doubts(), f.Understood)
	}
}

func TestNamesAndSizes(t *testing.T) {
	for _, c := range []struct{ key, text, want string }{
		{"limits.queue_bytes", "32MiB", "33554432"},
		{"limits.message_size", " 64 kib", "65536"},
		{"limits.cache_bytes", "1.5GiB", "1610612736"},
		{"limits.cache_bytes", "1000", "1000"},
		{"limits.cache_bytes", "32MB", "two sizes"},
		{"limits.cache_bytes", "1,024KiB", "not a size"},
		{"limits.cache_bytes", "1.024KiB", "not a size"},
		{"limits.cache_bytes", "0.3KiB", "not a whole number"},
		{"limits.cache_bytes", "99999999999999GiB", "too large"},
		{"route.application", "S6a", "16777251"},
		{"route.application", "3GPP gx", "16777238"},
		{"route.application", "Gy", "4"},
		{"route.application", "credit control", "4"},
		{"route.application", "Common-Messages", "or one of: "},
		{"route.application", "", "or one of: "},
		{"route.commands", "Update-Location-Request", "316"},
		{"route.commands", "credit_control", "272"},
		{"route.commands", "PUR", "Purge-UE"},
		{"advertise.vendor", "3gpp", "10415"},
	} {
		number, err := numberSpelling(c.key)(c.text)
		if err == nil && fmt.Sprint(number) != c.want || err != nil && (c.want[0] <= '9' || !strings.Contains(err.Error(), c.want)) {
			t.Errorf("%s = %q: %d, %v; want %s", c.key, c.text, number, err, c.want)
		}
	}
}

func TestDoubtfulFilesStartWithAWarning(t *testing.T) {
	const (
		peer   = listening + "[[peer]]\nhost = 'b.example'\n"             // ends on line 5
		relay  = peer + "[[route]]\nrealm = 'r'\npeers = ['b.example']\n" // on 8
		answer = listening + "[[route]]\naction = 'answer'\n"             // on 5
	)
	for _, c := range []struct{ text, want string }{
		{peer + "Host = 'c.example'", `line 6: "Host" is given twice, here and on line 5`},
		{listening + "limits = { waiting = 1 }\nLimits.WAITING = 2", `line 5: "WAITING" is given twice`},
		{peer + "[[Peer]]\nhost = 'b.example'", "line 7: peer.host: \"b.example\" is listed twice; until"},
		{answer + "realm = 'a.example,b.example'", "line 6: route.realm: \"a.example,b.example\" can never match: it is read as one"},
		{answer + "realm = 'a.example.'", "no dot at its end"},
		{answer + "realm = '.example'", `a pattern is written "*.example"`},
		{answer + "realm = 'a..example'", "two dots"},
		{answer + "realm = '@a.example'", "a name has no '@'"},
		{listening + "peer = [{ host = 'b.example:3868' }]", "no scheme or port"},
		{listening + "peer = [{ host = '*.b?.example' }]", "a name has no '?'"},
		{relay + "dial_hosts = [\n'a',\n'b;c']", "line 11: route.dial_hosts"},
		{relay + "path = [{ host = 'p', realm = '\"r\"' }]", "route.path.realm"},
		{relay + "dial_hosts = ['a', 'A']", `"A" is listed twice`},
		{listening + "discovery.realms = ['a,b']", "discovery.realms"},
		{peer + "bind = ['127.0.0.1']", "line 6: peer.bind: has no effect"},
		{listening + "[peer]\nhost = 'b.example'", "line 4: peer: is a list, so write each entry under [[peer]]"},
		{relay + "[route.path]\nhost = 'p'", "under [[route.path]]"},
		{peer + "[trace]\nfile = 't'\npeers = ['B.example',\n'c.example']", `line 9: trace.peers: "c.example" can never match`},
		{peer + "[trace]\nfile = 't'\npeers = ['*.other']", `"*.other" can never match`},
		{peer + "[[peer]]\nhost = '*.r.net'\n[trace]\nfile = 't'\npeers = ['*.example', 'a.r.net', '*.net', '*.s.r.net', '*.r.net']", ""},
		{peer + "weight = 2", "no route lists the peer"},
		{peer + "sctp.rto_max = '1s'", "not reached over SCTP"},
		{peer + "overload = 'all'", "neither react nor report"},
		{peer + "require_tls = true", "can never connect"},
		{identity + "[[peer]]\nhost = 'b.example'", "no listen address"},
		{listening + "[sctp]\nrto_max = '1s'", "line 4: sctp: has no effect"},
		{listening + "overload = { react = true, validity = '5s' }", "overload.validity"},
		{answer + "realm = 'r'\nbalance = 'sticky'", "line 7: route.balance: has no effect, since the route forwards nothing"},
		{answer + "realm = 'r'\ndiscover_path = true", "route.discover_path"},
		{answer + "realm = 'r'\napplication = 0xffffffff", "relay application"},
		{peer + "[hiding]\nhosts = ['*.in.example']\nnames = { 'a.in.example' = 'x.example' }", "no peer has hide"},
		{peer + "hide = true\n[hiding]\nhosts = ['*.in.example']\nnames = { 'a.in.example' = 'x.example', 'c,d.in.example' = 'y.example' }", "hiding.names: \"c,d"},
		{peer + "origin_realms = ['a,b']", "peer.origin_realms"},
		{relay + "standby = ['B.example']", "never a standby"},
		{relay + "follow_redirects = false\ndial_hosts = ['*']", "follow_redirects is false"},
		{relay + "new_sessions_only = true", "neither makes nor follows"},
		{relay + "follow_realms = ['new.example']", "has no route"},

		{answer + "realm = 'r'\npath_role = 'decline'", ""},
		{relay + "balance = 'sticky'\nfollow_realms = ['*']\nnew_sessions_only = true", ""},
		{peer + "overload = 'none'\nrequire_tls = false\nbind = []\ndrmp = 'all'\ndrmp_remap = [[1, 1], [2, 1]]", ""},
		{listening + "route = [{ realm = 'a_1.example', action = 'Redirect', peers = ['aaa://b.example:3869;transport=tcp'] }]", ""},
	} {
		f, err := load(t, c.text)
		if err != nil {
			t.Errorf("%q does not start: %v", c.text, err)
		} else if len(f.Warnings) != min(len(c.want), 1) || !strings.Contains(fmt.Sprint(f.Doubts()), c.want) {
			t.Errorf("%q\n got %v\nwant %s", c.text, f.Doubts(), c.want)
		}
	}
}

func TestAdviceOnKeys(t *testing.T) {
	for text, want := range map[string]string{
		"request-timeout = '1s'":                      `did you mean "request_timeout"?`,
		"[[peers]]":                                   `did you mean "peer"?`,
		"[[peer]]\nhost = 'b'\nwatchdog = '30s'":      "must come before the first table",
		"peer = { host = 'b' }":                       "each under [[peer]]",
		"route = [{ realm = 'r', application = 'X'}]": "line 3: route.application: \"X\" is not an application",
	} {
		if _, err := load(t, identity+text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v", text, err)
		}
	}
}

const handWritten = `Host = "a.example"
REALM = 'example'
listen = ["aaa://127.0.0.1:3868;transport=sctp"]
Limits.Queue_Bytes = "32MiB"
[[Peer]]
host = "b.example"
drmp = "ALL"
drmp_remap = [[0x0, 4]]
[PEER.sctp]
rto_max = """1s"""
[[route]]
realm = "r.example"
application = "Gx"
peers = ["b.example"]
balance = "Fewest_Outstanding"
[[route.path]]
host = 'p\"q'
`

func TestUnderstood(t *testing.T) {
	const want = `host = "a.example"
realm = "example"
listen = ["aaa://127.0.0.1:3868;transport=sctp"]

[limits]
queue_bytes = 33554432  # "32MiB"

[[peer]]
host = "b.example"
drmp = "all"
drmp_remap = [[0, 4]]
sctp = { rto_max = "1s" }

[[route]]
realm = "r.example"
application = 16777238  # "Gx"
peers = ["b.example"]
balance = "fewest-outstanding"
path = [{ host = "p\\\"q" }]
`
	if f, err := load(t, handWritten); err != nil || f.Understood != want {
		t.Fatalf("%v: %+v", err, f)
	}
}

func TestRespellingNeedsNoRestart(t *testing.T) {
	f, err := load(t, handWritten)
	if err != nil {
		t.Fatal(err)
	}
	path := filepath.Join(t.TempDir(), "again.toml")
	for text, want := range map[string][]string{f.Understood: nil, strings.Replace(handWritten, "32MiB", "33MiB", 1): {"limits.queue_bytes"}} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, restart, err := f.Reload(path); err != nil || !slices.Equal(restart, want) {
			t.Errorf("%v, %v; want %v", restart, err, want)
		}
	}
}

// FuzzUnderstood checks that whatever loads is printed as a file that loads as the same.
func FuzzUnderstood(f *testing.F) {
	f.Add(handWritten)
	f.Add(listening + "Peer = [{ host = 'b' }]\n[[PEER]]\nhost = 'c'\nHost = 'd'\n[discovery]\nrealms = ['*']\ntransports = ['TCP']")
	f.Fuzz(func(t *testing.T, text string) {
		if lower := strings.ToLower(text); strings.Contains(lower, "cert") || strings.Contains(lower, `\`+"u") {
			return // it may name a file
		}
		first, err := load(t, text)
		if err != nil {
			return
		}
		again, err := load(t, first.Understood)
		if err != nil || !reflect.DeepEqual(first.Node, again.Node) {
			t.Fatalf("%v:\n%s", err, first.Understood)
		}
	})
}
