package main

import (
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/internal/test/testcert"
	"github.com/diamwire/diamwire/transport"
)

func TestSendWithTLSOverSCTP(t *testing.T) {
	ca := testcert.New(t)
	files := ca.Files("pgw.example.net")
	send := func(address string) (int, string, string) {
		return invoke(t, "send", "-tls-over-sctp", "-connect", address, "-peer", "ocs.example.net", "-host", "pgw.example.net",
			"-cert", files.Cert, "-key", files.Key, "-ca", files.CA, ccrFile)
	}
	if status, _, stderr := send("127.0.0.1:1"); status != 2 || !strings.Contains(stderr, "transport=sctp") {
		t.Errorf("over TCP: status %d: %s", status, stderr)
	}
	probe, err := transport.System{}.Listen(transport.URI{Hosts: []string{"127.0.0.1"}, SCTP: true})
	if errors.Is(err, errors.ErrUnsupported) && os.Getenv("DIAMWIRE_NEED_SCTP") == "" {
		t.Skip("this kernel has no SCTP; .ci/test-sctp boots one that has")
	}
	rig.Must(t, err)
	probe.Close()
	ocs := startOCS(t, answering(nil), func(c *diamwire.Config) {
		c.Listen, c.ListenTLSOverSCTP, c.TLS = nil, []string{"aaa://127.0.0.1:0;transport=sctp"}, ca.Config(c.Host)
	})
	if status, _, stderr := send(ocs.Address()); status != 0 {
		t.Errorf("status %d: %s", status, stderr)
	}
}
