package rival_test

import (
	"crypto/tls"
	"errors"
	"fmt"
	"log"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
	"github.com/fiorix/go-diameter/v4/diam/sm"

	"github.com/diamwire/diamwire/interop/internal/godiam"
	"github.com/diamwire/diamwire/interop/internal/proc"
	"github.com/diamwire/diamwire/interop/internal/rival"
)

const (
	clientHost = "cli.r0.example"
	serverHost = "ocs.r3.example"
)

func TestMain(m *testing.M) {
	if rival.Isolated() {
		m.Run()
	} else if err := rival.RunIsolated(); err != nil {
		log.Fatal(err)
	}
}

// Both ends are go-diameter, so a failure here lies in how a rival is set up.
func TestRelays(t *testing.T) {
	for name, start := range map[string]func(proc.Options, rival.Relay) (*proc.Process, error){
		"freeDiameter": rival.FreeDiameter,
		"Erlang":       rival.Erlang,
	} {
		for _, transport := range []rival.Transport{rival.TCP, rival.TLS, rival.SCTP} {
			t.Run(fmt.Sprint(name, "/", transport), func(t *testing.T) {
				dir := t.TempDir()
				r := rival.Relay{
					Host: "dra.r1.example", Realm: "r1.example", Transport: transport,
					Clients: []string{clientHost}, ServerHost: serverHost,
					Listen: must(proc.FreeAddr()), Authority: must(rival.NewAuthority(dir)),
				}
				r.Server = serve(t, r)
				relay, err := start(proc.Options{Dir: dir}, r)
				if errors.Is(err, exec.ErrNotFound) {
					t.Skip(err)
				} else if err != nil {
					t.Fatal(err)
				}
				defer relay.Stop(syscall.SIGKILL)
				if err := request(r); err != nil {
					t.Error(relay.Explain(err))
				}
			})
		}
	}
}

func serve(t *testing.T, r rival.Relay) netip.AddrPort {
	if protocols := must(os.ReadFile("/proc/net/protocols")); r.Transport == rival.SCTP && !strings.Contains(string(protocols), "SCTP") {
		t.Skip("this kernel has no SCTP")
	}
	listener := must(diam.MultistreamListen(network(r), "127.0.0.1:0"))
	if r.Transport == rival.TLS {
		listener = tls.NewListener(listener, tlsConfig(r, serverHost))
	}
	server := &diam.Server{Handler: godiam.NewServer(serverHost, "r3.example")}
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { server.Close() })
	return netip.MustParseAddrPort(listener.Addr().String())
}

// request tries until the relay has started and has its link to the server.
func request(r rival.Relay) error {
	results := make(chan datatype.Unsigned32, 1)
	node := godiam.NewNode(clientHost, "r0.example")
	node.HandleIdx(godiam.CreditControl(false), diam.HandlerFunc(func(_ diam.Conn, m *diam.Message) {
		results <- godiam.Find[datatype.Unsigned32](m.AVP, avp.ResultCode)
	}))
	deadline := time.Now().Add(time.Minute)
	again := func() bool {
		time.Sleep(50 * time.Millisecond)
		return time.Now().Before(deadline)
	}
	conn, err := dial(r, node)
	for err != nil && again() {
		conn, err = dial(r, node)
	}
	if err != nil {
		return err
	}
	defer conn.Close()
	for id := uint32(1); ; id++ {
		if _, err := godiam.BuildCCR(id).WriteTo(conn); err != nil {
			return err
		}
		select {
		case result := <-results:
			if result == diam.Success {
				return nil
			}
			if !again() {
				return fmt.Errorf("Result-Code %d", result)
			}
		case <-time.After(2 * time.Second): // Erlang may drop a request that comes right after its CEA
			if !again() {
				return errors.New("no answer")
			}
		}
	}
}

func dial(r rival.Relay, node *sm.StateMachine) (diam.Conn, error) {
	client := godiam.NewClient(node)
	if r.Transport != rival.TLS {
		return client.DialNetwork(network(r), r.Listen.String())
	}
	conn, err := tls.Dial("tcp", r.Listen.String(), tlsConfig(r, clientHost))
	if err != nil {
		return nil, err
	}
	return client.NewConn(conn, r.Listen.String())
}

func network(r rival.Relay) string {
	if r.Transport == rival.SCTP {
		return "sctp"
	}
	return "tcp"
}

func tlsConfig(r rival.Relay, host string) *tls.Config {
	return must(must(r.Authority.Issue(host)).TLS(r.Host))
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
