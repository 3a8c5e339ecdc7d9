//go:build !race

package transports

import (
	"crypto/tls"
	"io"
	"testing"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/internal/test/testcert"
	"github.com/diamwire/diamwire/transport"
)

// transactionAllocs counts for both ends, with one request in flight.
func transactionAllocs(t *testing.T, address string) float64 {
	ca := testcert.New(t)
	server := startServer(t, diamwire.Config{Listen: []string{address}, TLS: ca.Config(serverHost)}, diamwire.Peer{})
	client := startClient(t, diamwire.Config{TLS: ca.Config(clientHost)}, diamwire.Peer{Connect: server.Address()})
	client.Await(serverHost)
	payload := make([]byte, 400)
	for range 100 {
		echo(t, client, payload)
	}
	return testing.AllocsPerRun(300, func() { echo(t, client, payload) })
}

func TestSCTPTransactionAllocs(t *testing.T) {
	needSCTP(t)
	if allocs := transactionAllocs(t, loopbackSCTP); allocs != 0 {
		t.Errorf("%v allocations", allocs)
	}
}

// The node may add nothing to what crypto/tls spends on a record each way.
func TestTLSTransactionAllocs(t *testing.T) {
	ca := testcert.New(t)
	listener := tls.NewListener(rig.Listen(t, transport.System{}, "aaa://127.0.0.1:0"), ca.Config(serverHost))
	go func() {
		if conn, err := listener.Accept(); err == nil {
			defer conn.Close()
			_, _ = io.Copy(conn, conn)
		}
	}()
	conn, err := tls.Dial("tcp", listener.Addr().String(), &tls.Config{RootCAs: ca.Pool(), ServerName: serverHost})
	rig.Must(t, err)
	defer conn.Close()
	record := make([]byte, 500)
	bare := testing.AllocsPerRun(300, func() {
		_, err := conn.Write(record)
		rig.Must(t, err)
		_, err = io.ReadFull(conn, record)
		rig.Must(t, err)
	})
	ours := transactionAllocs(t, "aaas://127.0.0.1:0")
	if t.Logf("%v allocations, and %v with crypto/tls alone", ours, bare); ours > bare {
		t.Fail()
	}
}
