package transports

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/internal/test/testcert"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

func firstAndInband(t *testing.T, test func(t *testing.T, inband bool)) {
	needSCTP(t)
	t.Run("first", func(t *testing.T) { test(t, false) })
	t.Run("inband", func(t *testing.T) { test(t, true) })
}

func TestTLSOverSCTP(t *testing.T) {
	firstAndInband(t, func(t *testing.T, inband bool) {
		rig.CheckBuffers(t)
		ca := testcert.New(t)
		server := startServer(t, diamwire.Config{ListenTLSOverSCTP: []string{loopbackSCTP}, TLS: ca.Config(serverHost)}, diamwire.Peer{InbandTLS: inband})
		client := startClient(t, diamwire.Config{TLS: ca.Config(clientHost)}, diamwire.Peer{Connect: server.Address(), TLSOverSCTP: true, InbandTLS: inband})
		client.Await(serverHost)
		server.Await(clientHost)
		wantSecure(t, client, server)
		echo(t, client, make([]byte, 1<<20-256))
		rig.Must(t, client.Shutdown(t.Context()))
		rig.Must(t, server.Shutdown(t.Context()))
		wantLog(t, server, "the peer disconnected")
	})
}

func TestTLSOverSCTPChecksTheName(t *testing.T) {
	firstAndInband(t, func(t *testing.T, inband bool) {
		ca, failed := testcert.New(t), make(chan error, 100)
		server := startServer(t, diamwire.Config{ListenTLSOverSCTP: []string{loopbackSCTP}, TLS: ca.Config("other.example.net")}, diamwire.Peer{InbandTLS: inband})
		startClient(t, diamwire.Config{TLS: ca.Config(clientHost), OnPeer: func(e diamwire.PeerEvent) {
			if e.State == peer.Down || e.State == peer.Up {
				failed <- e.Err
			}
		}}, diamwire.Peer{Connect: server.Address(), TLSOverSCTP: true, InbandTLS: inband})
		if err := <-failed; err == nil || !strings.Contains(err.Error(), "certificate does not name") {
			t.Errorf("the link ended with %v", err)
		}
	})
}

func TestTLSOverSCTPLeavesNoClearText(t *testing.T) {
	needSCTP(t)
	for name, tc := range map[string]struct {
		config diamwire.Config
		terms  diamwire.Peer
	}{
		"the listener's": {config: diamwire.Config{ListenTLSOverSCTP: []string{loopbackSCTP}}},
		"the peer's":     {diamwire.Config{Listen: []string{loopbackSCTP}}, diamwire.Peer{TLSOverSCTP: true}},
	} {
		t.Run(name, func(t *testing.T) {
			tc.config.TLS = testcert.New(t).Config(serverHost)
			p := dial(t, transport.System{}, startServer(t, tc.config, tc.terms).Address())
			rig.WantResult(t, p.Exchange(p.CER(4)), wire.NoCommonSecurity)
			p.ExpectClose()
		})
	}
}

func TestSocketSettingsAreChecked(t *testing.T) {
	const overSCTP = "aaa://127.0.0.1;transport=sctp"
	secure := testcert.New(t).Config(clientHost)
	for field, config := range map[string]diamwire.Config{
		"ListenTLSOverSCTP[0]":     {Listen: []string{overSCTP}, ListenTLSOverSCTP: []string{overSCTP}},
		"ListenTLSOverSCTP[1]":     {TLS: secure, ListenTLSOverSCTP: []string{overSCTP, "aaas://127.0.0.1"}},
		"ListenTLSOverSCTP[2]":     {TLS: secure, ListenTLSOverSCTP: []string{overSCTP, overSCTP, "aaas://127.0.0.1;transport=sctp"}},
		"Peers[0].TLSOverSCTP":     {Peers: []diamwire.Peer{{Host: serverHost, Connect: overSCTP, TLSOverSCTP: true}}},
		"Peers[1].TLSOverSCTP":     {TLS: secure, Peers: []diamwire.Peer{{Host: "*"}, {Host: serverHost, Connect: clearAddress, TLSOverSCTP: true}}},
		"SCTP.SACKDelay":           {SCTP: transport.SCTPTimers{SACKDelay: time.Second}},
		"SCTP.Heartbeat":           {SCTP: transport.SCTPTimers{Heartbeat: time.Microsecond}},
		"SCTP.PathRetransmissions": {SCTP: transport.SCTPTimers{PathRetransmissions: -1}},
		"SCTP.RTOInitial":          {SCTP: transport.SCTPTimers{RTOInitial: time.Second, RTOMin: 2 * time.Second}},
		"Peers[0].SCTP.RTOMin": {
			SCTP:  transport.SCTPTimers{RTOMax: time.Second},
			Peers: []diamwire.Peer{{Host: serverHost, SCTP: transport.SCTPTimers{RTOMin: 2 * time.Second}}},
		},
	} {
		config.Host, config.Realm = clientHost, realm
		_, err := diamwire.New(config)
		if wrong, ok := errors.AsType[*diamwire.ConfigError](err); !ok || wrong.Field != field {
			t.Errorf("%s: %v", field, err)
		}
	}
}
