package config

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/diamwire/diamwire/wire"
)

const oneRoute = "[[peer]]\nhost = 'b.example'\nalways_redial = true\n[[route]]\nrealm = 'example'\npeers = ['b.example']\n"

func TestRetryKeys(t *testing.T) {
	for text, want := range map[string][]wire.Result{"": nil, "retry_on = []": {}, "retry_on = [3004, 5012]": {3004, 5012}} {
		f, err := load(t, identity+oneRoute+"timeout = '3s'\ntry_timeout = '1s'\n"+text)
		if err != nil {
			t.Fatal(err)
		}
		r := f.Node.Routes[0]
		if r.Timeout != 3*time.Second || r.TryTimeout != time.Second || !f.Node.Peers[0].AlwaysRedial ||
			!slices.Equal(r.RetryOn, want) || (r.RetryOn == nil) != (want == nil) {
			t.Errorf("%q: got %#v", text, r)
		}
	}
}

func TestRetryKeysAreChecked(t *testing.T) {
	for text, want := range map[string]string{
		"timeout = '25h'":                     "line 9: route.timeout: must be",
		"try_timeout = '10s'":                 "line 9: route.try_timeout: 10s leaves no time",
		"try_timeout = '2s'\ntimeout = '1s'":  "line 9: route.try_timeout: 2s leaves no time",
		"timeout = '1s'\naction = 'redirect'": "line 9: route.timeout: only a route that sends",
		"retry_on = [2001]":                   "line 9: route.retry_on: 2001 is not",
		"retry_on = [3006]":                   "is a redirect",
		"retry_on = ['3004']":                 "line 9: route.retry_on: expected a whole number",
		"retry_on = [-1]":                     "line 9",
	} {
		if _, err := load(t, identity+oneRoute+text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q\n got %v\nwant %s", text, err, want)
		}
	}
}
