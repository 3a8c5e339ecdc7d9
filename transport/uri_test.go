package transport_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/diamwire/diamwire/transport"
)

func TestParseURI(t *testing.T) {
	for _, tc := range []struct {
		text, hosts string
		want        transport.URI
	}{
		{"aaa://hss.example", "hss.example", transport.URI{Port: 3868}},
		{"aaas://hss.example", "hss.example", transport.URI{Port: 5868, TLS: true}},
		{"aaa://hss.example:0", "hss.example", transport.URI{}},
		{"aaa://hss.example:65535;transport=tcp;protocol=diameter", "hss.example", transport.URI{Port: 65535}},
		{"AAA://HSS.example;Transport=SCTP", "HSS.example", transport.URI{Port: 3868, SCTP: true}},
		{"aaa://[::1]", "::1", transport.URI{Port: 3868}},
		{"aaas://[fe80::1%eth0]:1", "fe80::1%eth0", transport.URI{Port: 1, TLS: true}},
		{"aaa://192.0.2.1,[2001:db8::1],b.example:7;transport=sctp", "192.0.2.1 2001:db8::1 b.example", transport.URI{Port: 7, SCTP: true}},
	} {
		tc.want.Hosts = strings.Fields(tc.hosts)
		for _, text := range []string{tc.text, tc.want.String()} {
			got, err := transport.ParseURI(text)
			if diff := cmp.Diff(tc.want, got); err != nil || diff != "" {
				t.Errorf("%s: %v\n%s", text, err, diff)
			}
		}
	}
}

func TestParseURIRefuses(t *testing.T) {
	for want, texts := range map[string][]string{
		"must start with aaa://": {"", "hss.example:3868", "http://hss.example", "aaa:/hss.example"},
		"port must be a number":  {"aaa://a:", "aaa://a:65536", "aaa://a:-1", "aaa://a:+1", "aaa://a:1/", "aaa://[::1]:1,b"},
		"several colons":         {"aaa://::1", "aaa://a:1,b:2"},
		"not a host name": {
			"aaa://", "aaa://:1", "aaa://a,", "aaa://a b", "aaa://u@a", "aaa://a/b", "aaa://é",
			"aaa://[192.0.2.1]", "aaa://[::1]x", "aaa://" + strings.Repeat("a", 256),
		},
		"is not transport=tcp": {"aaa://a;", "aaa://a;transport=udp", "aaa://a;protocol=radius"},
		"two transports":       {"aaa://a;transport=tcp;transport=sctp"},
		"needs DTLS":           {"aaas://a;transport=sctp"},
	} {
		for _, text := range texts {
			if _, err := transport.ParseURI(text); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%q: got %v, want %q", text, err, want)
			}
		}
	}
}

// A URI need not come from ParseURI.
func TestSystemRefuses(t *testing.T) {
	for want, uri := range map[string]transport.URI{
		"names no host":                  {},
		transport.ErrTLSOverSCTP.Error(): {Hosts: []string{"127.0.0.1"}, TLS: true, SCTP: true},
	} {
		_, dialErr := transport.System{}.Dial(t.Context(), uri, nil)
		_, listenErr := transport.System{}.Listen(uri)
		if err := errors.Join(dialErr, listenErr); err == nil || strings.Count(err.Error(), want) != 2 {
			t.Errorf("%v: got %v, want %q from both", uri, err, want)
		}
	}
}
