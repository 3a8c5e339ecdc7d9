package transports

import (
	"errors"
	"net/netip"
	"os"
	"slices"
	"sync"
	"testing"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/internal/test/testcert"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

const loopbackSCTP = "aaa://127.0.0.1:0;transport=sctp"

// unavailable skips the test, except under .ci/test-sctp, where it fails.
func unavailable(t *testing.T, reason error) {
	t.Helper()
	if os.Getenv("DIAMWIRE_NEED_SCTP") != "" {
		t.Fatal(reason)
	}
	t.Skipf("needs .ci/test-sctp: %v", reason)
}

func needSCTP(t *testing.T) {
	t.Helper()
	listener, err := transport.System{}.Listen(transport.URI{Hosts: []string{"127.0.0.1"}, SCTP: true})
	if errors.Is(err, errors.ErrUnsupported) {
		unavailable(t, err)
	}
	rig.Must(t, err)
	listener.Close()
}

func ips(texts ...string) (list []netip.Addr) {
	for _, text := range texts {
		list = append(list, netip.MustParseAddr(text))
	}
	return list
}

func TestSCTPNodes(t *testing.T) {
	needSCTP(t)
	rig.CheckBuffers(t)
	server := startServer(t, diamwire.Config{Listen: []string{loopbackSCTP}}, diamwire.Peer{})
	client := startClient(t, diamwire.Config{}, diamwire.Peer{Connect: server.Address()})
	client.Await(serverHost)
	var callers sync.WaitGroup
	for caller := range 32 {
		callers.Go(func() {
			size, count := caller*caller*5, 30
			if caller < 2 { // close to the default limit, among the small ones
				size, count = 1<<20-256, 2
			}
			payload := make([]byte, size)
			for i := range payload {
				payload[i] = byte(i%251 + caller)
			}
			for i := 0; i < count && echo(t, client, payload); i++ {
			}
		})
	}
	callers.Wait()
	rig.Must(t, client.Shutdown(t.Context()))
	rig.Must(t, server.Shutdown(t.Context()))
	wantLog(t, server, "the peer disconnected") // the DPR arrived
}

func TestSCTPHostIPAddresses(t *testing.T) {
	needSCTP(t)
	want := ips("127.0.0.2", "127.0.0.3")
	wantBoth := func(m *wire.Message) {
		t.Helper()
		var got []netip.Addr
		for a, err := range m.AVPs().All() {
			rig.Must(t, err)
			if a.ID() == avp.HostIPAddress.ID() {
				ip, _ := netip.AddrFromSlice(a.Data()[2:])
				got = append(got, ip)
			}
		}
		if slices.SortFunc(got, netip.Addr.Compare); !slices.Equal(got, want) {
			t.Errorf("Host-IP-Address is %v, not %v", got, want)
		}
	}
	server := startServer(t, diamwire.Config{Listen: []string{"aaa://127.0.0.2,127.0.0.3:0;transport=sctp"}}, diamwire.Peer{})
	p := dial(t, transport.System{}, server.Address())
	wantBoth(p.Exchange(p.CER(4)))
	p.Conn.Close()

	listener := rig.Listen(t, transport.System{}, loopbackSCTP)
	startClient(t, diamwire.Config{}, diamwire.Peer{Connect: "aaa://" + listener.Addr().String() + ";transport=sctp", Bind: want})
	wantBoth(peertest.Accept(t, listener, serverHost, realm).Expect(wire.CodeCapabilitiesExchange))
}

func TestSCTPNeverStandsInForTLS(t *testing.T) {
	needSCTP(t)
	for reason, terms := range map[string]diamwire.Peer{"needs DTLS": {InbandTLS: true}, "must use TLS": {RequireTLS: true}} {
		server := startServer(t, diamwire.Config{Listen: []string{loopbackSCTP}, TLS: testcert.New(t).Config(serverHost)}, terms)
		p := dial(t, transport.System{}, server.Address())
		rig.WantResult(t, p.Exchange(offering(p.CER(4), 0, 1)), wire.NoCommonSecurity)
		p.ExpectClose()
		rig.Must(t, server.Shutdown(t.Context()))
		wantRefusal(t, server, reason)
	}
}
