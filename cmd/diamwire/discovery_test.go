package main

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/internal/test/testdns"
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

	ctx, stop := context.WithCancel(context.Background())
	log, args := make(logLines, 1000), []string{"run", "-config", writeConfig(t, fmt.Sprintf(discoveryFile, names.Address))}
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
