package fuzz

import (
	"slices"
	"strings"
	"testing"

	"github.com/diamwire/diamwire/transport"
)

// FuzzURI checks that what is accepted can be dialled as it was meant, and is
// printed in a form that parses to the same.
func FuzzURI(f *testing.F) {
	for _, text := range []string{
		"aaa://hss.example", "AAAS://[::1]:5868;protocol=diameter", "aaas://a;transport=sctp",
		"aaa://192.0.2.1,[fe80::1%eth0]:0;transport=sctp", "aaa://[::1%]:]", "aaa://a:1,b:2", "aaa",
	} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		uri, err := transport.ParseURI(text)
		if err != nil {
			if len(err.Error()) > 8<<10 {
				t.Fatalf("the error has %d bytes", len(err.Error()))
			}
			return
		}
		if len(uri.Hosts) == 0 || slices.Contains(uri.Hosts, "") || uri.TLS && uri.SCTP ||
			uri.TLS != strings.EqualFold(text[:4], "aaas") {
			t.Fatalf("%q gave %#v", text, uri)
		}
		again, err := transport.ParseURI(uri.String())
		if err != nil || !slices.Equal(again.Hosts, uri.Hosts) || again.Port != uri.Port || again.TLS != uri.TLS || again.SCTP != uri.SCTP {
			t.Fatalf("%q gave %#v, and then %#v, %v", text, uri, again, err)
		}
	})
}
