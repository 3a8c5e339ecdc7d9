package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestEdgeKeys(t *testing.T) {
	f, err := load(t, identity+`origin_state_id = 0
advertise = [{ application = 3, vendor = 10415, accounting = true }]
peer = [{ host = "*.partner" }, { host = "b.example" }]
route = [
  { realm = "r", msisdn = ["1555"], ue_addresses = ["10.0.0.0/8", "::1"], addressed_to_agent = true, peers = ["b.example"] },
  { realm = "r", from = ["dea.partner"], action = "reject", result = 3003 },
]`)
	if err != nil {
		t.Fatal(err)
	}
	n, r := f.Node, f.Node.Routes
	got := fmt.Sprint(*n.OriginStateID, n.Applications, r[0].MSISDN, r[0].UEAddresses, r[0].AddressedToAgent, r[1].From, uint32(r[1].Result))
	if want := "0 [{3 10415 true}] [1555] [10.0.0.0/8 ::1/128] true [dea.partner] 3003"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

// In each text, the line of the fault ends with "#".
func TestEdgeFaultsHaveTheirLine(t *testing.T) {
	const peer = "[[peer]]\nhost = 'b.partner'\n"
	const route = "[[route]]\nrealm = 'r'\npeers = ['b.partner']\n"
	const reject = "[[route]]\nrealm = 'r'\naction = 'reject'\n"
	for text, want := range map[string]string{
		peer + route + "imsi = [\n'001',\n'0x1', #\n]":          "not a prefix of 1 to 15 digits",
		peer + route + "msisdn = ['+1555'] #":                   "not a prefix",
		peer + route + "imsi = ['0010101234567890'] #":          "not a prefix",
		peer + route + "imsi = [''] #":                          "not a prefix",
		peer + route + "imsi = [] #":                            "empty list",
		peer + route + "ue_addresses = ['10.0.0.1/8'] #":        "the range is 10.0.0.0/8",
		peer + route + "ue_addresses = [\n'10/8' #\n]":          "not an address or a range",
		peer + route + "commands = [316,\n280] #":               "can never match",
		peer + route + "from = ['*.elsewhere'] #":               "can never match",
		peer + route + "result = 5003 #":                        "only a route that rejects",
		peer + reject + "result = 2001 #":                       "from 3000 to 5999",
		peer + reject + "addressed_to_agent = true #":           "only a route that relays",
		peer + "origin_realms = [] #":                           "empty list",
		peer + "origin_realms = ['a*'] #":                       "pattern",
		peer + "rate = 0 #":                                     "at least 1",
		peer + "hide = true #":                                  "no hosts to hide",
		peer + "hide = true #\n[hiding]\nhosts = ['*.partner']": "itself among",
		"origin_state_id = -1 #":                                "from 0 to",
		"advertise = [{ vendor = 10415 }] #":                    "is missing",
		"[hiding]\nhosts = ['*'] #":                             "partners' own",
		"[hiding.names]\n'b.Home' = 'x'\n'c.Home' = 'X' #":      "used twice",
		"[hiding]\nnames = { b = 'c', c = 'd' } #":              "a real host's name",
		"[hiding.names]\nb = 'c'\n'a.example' = 'd' #":          "is this node",
		"[hiding.names]\nb.home = 'c' #":                        "quotes",

		peer + route + "imsi = ['1', '2']\n[[route]]\nrealm = 'r' #\nimsi = ['2']\npeers = ['b.partner']": "can never match",
		peer + reject + "imsi = ['1']\n[[route]]\nrealm = 'r' #\nimsi = ['12']\npeers = ['b.partner']":    "rejects its requests",
	} {
		before, _, _ := strings.Cut(identity+text, "#")
		line := fmt.Sprintf("line %d: ", 1+strings.Count(before, "\n"))
		if _, err := load(t, identity+text); err == nil || !strings.Contains(err.Error(), line) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v; want %s%s", text, err, line, want)
		}
	}
}
