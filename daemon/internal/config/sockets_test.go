package config

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/diamwire/diamwire/internal/test/testcert"
	"github.com/diamwire/diamwire/transport"
)

func TestSocketKeys(t *testing.T) {
	files := testcert.New(t).Files("a.example")
	f, err := load(t, identity+fmt.Sprintf("tls = {cert = %q, key = %q, ca = %q}", files.Cert, files.Key, files.CA)+`
listen_tls_over_sctp = ["aaa://127.0.0.1:5868;transport=sctp"]
[sctp]
rto_initial = "2s"
rto_min = "1s"
rto_max = "3s"
heartbeat = "4s"
sack_delay = "5ms"
path_retransmissions = 6
association_retransmissions = 7
[[peer]]
host = "b.example"
connect = "aaa://127.0.0.2:5868;transport=sctp"
bind_port = 5868
tls_over_sctp = true
sctp.heartbeat = "9s"
`)
	if err != nil {
		t.Fatal(err)
	}
	want := transport.SCTPTimers{
		RTOInitial: 2 * time.Second, RTOMin: time.Second, RTOMax: 3 * time.Second, Heartbeat: 4 * time.Second,
		SACKDelay: 5 * time.Millisecond, PathRetransmissions: 6, AssociationRetransmissions: 7,
	}
	if n, p := f.Node, f.Node.Peers[0]; n.SCTP != want || len(n.ListenTLSOverSCTP) != 1 || f.Doubts() != nil ||
		p.BindPort != 5868 || !p.TLSOverSCTP || p.SCTP != (transport.SCTPTimers{Heartbeat: 9 * time.Second}) {
		t.Errorf("got %+v, %v", n, f.Doubts())
	}
}

func TestSocketKeysAreChecked(t *testing.T) {
	const peer = "[[peer]]\nhost = 'b.example'\n"
	for text, want := range map[string]string{
		"listen_tls_over_sctp = ['aaa://127.0.0.1']":                 "line 3: listen_tls_over_sctp: aaa://127.0.0.1 is not an SCTP address",
		"listen_tls_over_sctp = ['aaas://127.0.0.1;transport=sctp']": "needs DTLS",
		"[sctp]\nheartbeat = '1s'\nsack_delay = '1s'":                "line 5: sctp.sack_delay: must be at least 1ms and at most 500ms",
		"[sctp]\nrto_max = '1s'\nrto_min = '2s'":                     "line 5: sctp.rto_min: 2s is above",
		peer + "bind_port = 65536":                                   "line 5: peer.bind_port: a port is from 1",
		peer + "tls_over_sctp = true":                                "line 5: peer.tls_over_sctp: TLS needs a certificate",
		peer + "[peer.sctp]\npath_retransmissions = 5000":            "line 6: peer.sctp.path_retransmissions: must be",
		peer + "sctp = { rto_initial = '2s', rto_max = '1s' }":       "line 5: peer.sctp.rto_initial: 2s is above",
	} {
		if _, err := load(t, identity+text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q\n got %v\nwant %s", text, err, want)
		}
	}
}
