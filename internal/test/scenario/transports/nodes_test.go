// Package transports tests whole nodes over TLS and SCTP.
package transports

import (
	"context"
	"strings"
	"testing"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/wire"
)

const (
	clientHost = "mme.example.net"
	serverHost = "ocs.example.net"
	realm      = "example.net"
)

// cargo is an AVP that the server echoes.
var cargo = avp.Bytes{Code: 60000}

// startServer starts a node that takes the client on the given terms.
func startServer(t *testing.T, config diamwire.Config, client diamwire.Peer) *rig.Node {
	t.Helper()
	client.Host = clientHost
	config.Host, config.Realm, config.Peers = serverHost, realm, []diamwire.Peer{client}
	return rig.Start(t, config, func(node *diamwire.Node) {
		node.HandleInline(rig.Gy(), func(_ context.Context, req, ans *wire.Message) error {
			if req.Has(cargo.ID()) {
				ans.Add(cargo.With(req.Find(cargo.ID()).Data()))
			}
			return nil
		})
	})
}

// startClient starts a node that dials the server on the given terms.
func startClient(t *testing.T, config diamwire.Config, server diamwire.Peer) *rig.Node {
	t.Helper()
	server.Host = serverHost
	config.Host, config.Realm, config.Peers = clientHost, realm, []diamwire.Peer{server}
	config.Applications = []wire.Application{rig.Gy().Application}
	return rig.Start(t, config)
}

// echo sends payload to the server, and fails the test unless it comes back.
func echo(t *testing.T, client *rig.Node, payload []byte) bool {
	req := client.NewRequest(rig.Gy(), "session")
	req.Add(avp.DestinationRealm.With(realm))
	req.Add(cargo.With(payload))
	ans, err := client.Do(context.Background(), req)
	if err != nil {
		t.Error(err)
		return false
	}
	defer ans.Release()
	if got := ans.Find(cargo.ID()).Data(); ans.Result() != wire.Success || string(got) != string(payload) {
		t.Errorf("sent %d bytes, and got %v with %d others", len(payload), ans.Result(), len(got))
		return false
	}
	return true
}

func wantLog(t *testing.T, node *rig.Node, text string) {
	t.Helper()
	if !strings.Contains(node.Log.String(), text) {
		t.Errorf("the log lacks %q:\n%s", text, node.Log)
	}
}
