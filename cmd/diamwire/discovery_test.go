package main

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/internal/test/testdns"
	"github.com/diamwire/diamwire/internal/test/testslp"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

const discoveryFile = `
host   = "dra.r1.example"
realm  = "r1.example"
listen = ["aaa://127.0.0.1:0"]
peer   = [{ host = "cli.r0.example" }]

[discovery]
realms      = ["*.partner.example"]
name_server = "%v"
`

func runDiscovering(t *testing.T, file string) (*relayBench, *peertest.Peer) {
	ctx, stop := context.WithCancel(context.Background())
	log, args := make(logLines, 1000), []string{"run", "-config", writeConfig(t, file)}
	go func() {
		defer close(log)
		execute(ctx, console{strings.NewReader(""), io.Discard, log}, args)
	}()
	t.Cleanup(func() {
		stop()
		_, _ = io.Copy(io.Discard, log)
	})
	relay := &relayBench{t: t, lines: bufio.NewScanner(log)}
	client := peertest.Dial(t, transport.System{}, relay.awaitLog(`running.*(aaa://[\d.:]+)`)[1], "cli.r0.example", "r0.example")
	client.Exchange(client.CER(4))
	return relay, client
}

func TestRunDiscoversARealm(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	names := testdns.Start(t, fmt.Sprintf(`
		north.partner.example. NAPTR 1 1 "s" "aaa+ap4:diameter.tcp" "" _gy.north.partner.example.
		_gy.north.partner.example. SRV 0 0 %d ocs.north.partner.example.
		ocs.north.partner.example. A 127.0.0.1`, listener.Addr().(*net.TCPAddr).Port))

	_, client := runDiscovering(t, fmt.Sprintf(discoveryFile, names.Address))
	ans := client.Exchange(client.Request(rig.Gy(), avp.DestinationRealm.With("stranger.example")))
	if ans.Result() != wire.UnableToDeliver || len(names.Queries()) > 0 {
		t.Errorf("a realm that is not allowed got %v, after the queries %v", ans.Result(), names.Queries())
	}

	client.Send(client.Request(rig.Gy(), avp.DestinationRealm.With("north.partner.example")))
	server := peertest.Accept(t, listener, "ocs.north.partner.example", "north.partner.example")
	server.Send(server.CEA(server.Expect(wire.CodeCapabilitiesExchange), 4))
	server.Send(server.Answer(server.Expect(rig.Gy().Code), wire.Success))
	if ans := client.Expect(rig.Gy().Code); ans.Result() != wire.Success {
		t.Errorf("the client got %v from %s", ans.Result(), ans.OriginHost())
	}
}

func TestRunAsksSLPBeforeDNS(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	names := testdns.Start(t, "")
	agent := testslp.Start(t, "127.0.0.1:0", func(q testslp.Request) [][]byte {
		return append([][]byte{[]byte("noise")}, q.Services(testslp.Entry(fmt.Sprintf("service:diameter:aaa://%v;transport=tcp", listener.Addr()), 300))...)
	})
	relay, client := runDiscovering(t, fmt.Sprintf("admin = '127.0.0.1:0'"+discoveryFile+"[discovery.slp]\nrealms = ['north.partner.example']\nagents = ['%v']",
		names.Address, agent.Address))

	// The URL has only an address, so the first link shows the host's name.
	client.Send(client.Request(rig.Gy(), avp.DestinationRealm.With("north.partner.example")))
	server := peertest.Accept(t, listener, "ocs.north.partner.example", "north.partner.example")
	server.Send(server.CEA(server.Expect(wire.CodeCapabilitiesExchange), 4))
	server.Send(server.Answer(server.Expect(wire.CodeDisconnectPeer), wire.Success))
	server = peertest.Accept(t, listener, "ocs.north.partner.example", "north.partner.example")
	server.Send(server.CEA(server.Expect(wire.CodeCapabilitiesExchange), 4))
	server.Send(server.Answer(server.Expect(rig.Gy().Code), wire.Success))
	if ans := client.Expect(rig.Gy().Code); ans.Result() != wire.Success || len(names.Queries()) > 0 {
		t.Errorf("the client got %v, after the queries %v", ans.Result(), names.Queries())
	}

	client.Exchange(client.Request(rig.Gy(), avp.DestinationRealm.With("south.partner.example")))
	if len(names.Queries()) == 0 || len(agent.Requests()) != 1 {
		t.Errorf("for another realm, DNS was asked %v and SLP %v", names.Queries(), agent.Requests()[1:])
	}
	response, err := http.Get("http://" + relay.awaitLog(`url=http://(\S+)`)[1] + "/metrics")
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if metrics, _ := io.ReadAll(response.Body); !strings.Contains(string(metrics), "\ndiamwire_discovery_slp_ignored_total 1\n") {
		t.Errorf("the noise was not counted:\n%s", metrics)
	}
}
