package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/internal/test/fixture"
	"github.com/diamwire/diamwire/internal/test/fixture/captures"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

const relayFile = `
host   = "dra.r1.example"
realm  = "r1.example"
listen = ["aaa://127.0.0.1:0"]
admin  = "127.0.0.1:0"

[[peer]]
host = "cli.r0.example"

[[peer]]
host    = "srv.r3.example"
connect = "aaa://%s"

[[route]]
realm  = "*"
action = "relay"
peers  = ["srv.r3.example"]
`

// relayBench puts a scripted client and server around a running relay.
type relayBench struct {
	t              *testing.T
	client, server *peertest.Peer
	lines          *bufio.Scanner
	log            string // as far as it has been read
}

// startRelay has launch run the command line, and return its log.
func startRelay(t *testing.T, launch func(args ...string) io.Reader) *relayBench {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	r := &relayBench{t: t, lines: bufio.NewScanner(launch("run", "-config", writeConfig(t, fmt.Sprintf(relayFile, listener.Addr()))))}
	address := r.awaitLog(`running.*(aaa://[\d.:]+)`)[1]

	r.server = peertest.Accept(t, listener, "srv.r3.example", "r3.example")
	r.server.Send(r.server.CEA(r.server.Expect(wire.CodeCapabilitiesExchange), wire.RelayApplication))
	r.awaitLog(`peer up.*srv.r3.example`)
	r.client = peertest.Dial(t, transport.System{}, address, "cli.r0.example", "r0.example")
	cea := r.client.Exchange(r.client.CER(4))
	if app, _ := avp.AuthApplicationID.Get(cea.AVPs()); cea.Result() != wire.Success || app != wire.RelayApplication {
		t.Fatalf("the CEA has result %d and application %#x", cea.Result(), app)
	}
	return r
}

func (r *relayBench) awaitLog(pattern string) []string {
	r.t.Helper()
	for wanted := regexp.MustCompile(pattern); ; r.log += r.lines.Text() + "\n" {
		if match := wanted.FindStringSubmatch(r.log); match != nil {
			return match
		}
		if !r.lines.Scan() {
			r.t.Fatalf("the log ended without %s:\n%s", pattern, r.log)
		}
	}
}

// logLines is a pipe whose writer need not wait for its reader.
type logLines chan []byte

func (l logLines) Write(b []byte) (int, error) {
	l <- bytes.Clone(b)
	return len(b), nil
}

func (l logLines) Read(b []byte) (int, error) {
	line, ok := <-l
	if !ok {
		return 0, io.EOF
	}
	return copy(b, line), nil
}

func startRelayInProcess(t *testing.T) *relayBench {
	rig.CheckBuffers(t)
	return startRelay(t, func(args ...string) io.Reader {
		ctx, stop := context.WithCancel(context.Background())
		log, status := make(logLines, 1000), make(chan int, 1)
		go func() {
			defer close(log)
			status <- execute(ctx, console{strings.NewReader(""), io.Discard, log}, args)
		}()
		t.Cleanup(func() {
			stop()
			if got := <-status; got != 0 {
				t.Errorf("exit status %d", got)
			}
		})
		return log
	})
}

// pass sends requests in one write, and their answers back in another. It checks
// both directions against bytes that it derives without the codec.
func (r *relayBench) pass(requests ...captures.Capture) {
	const routeRecord = "\x00\x00\x01\x1a\x40\x00\x00\x16cli.r0.example\x00\x00"
	var sent, answered []byte
	for _, req := range requests {
		sent = append(sent, req.Bytes...)
	}
	r.write(r.client, sent)

	var answers [][]byte
	for _, req := range requests {
		got := r.server.Receive()
		want := slices.Concat(req.Bytes, []byte(routeRecord))
		binary.BigEndian.PutUint32(want, 1<<24|uint32(len(want)))
		binary.BigEndian.PutUint32(want[12:], got.HopByHop())
		if !bytes.Equal(got.Bytes(), want) {
			r.t.Fatalf("%s: the server received\n%x, want\n%x", req.Name, got.Bytes(), want)
		}
		ans := r.server.Answer(got, wire.Success).Bytes()
		answers, answered = append(answers, ans), append(answered, ans...)
	}
	r.write(r.server, answered)

	for i, req := range requests {
		want := slices.Concat(answers[i][:12], req.Bytes[12:16], answers[i][16:])
		if got := r.client.Receive(); !bytes.Equal(got.Bytes(), want) {
			r.t.Fatalf("%s: the client received\n%x, want\n%x", req.Name, got.Bytes(), want)
		}
	}
}

func (r *relayBench) write(from *peertest.Peer, b []byte) {
	if _, err := from.Conn.Write(b); err != nil {
		r.t.Fatal(err)
	}
}

func TestRunRelays(t *testing.T) {
	startRelayInProcess(t).pass(captures.Capture{Name: "the CCR", Bytes: fixture.CCR()})
}

func TestRunRelaysTheCaptures(t *testing.T) {
	var requests []captures.Capture
	for _, c := range captures.All(t) {
		m, err := wire.Parse(c.Bytes)
		if err != nil {
			t.Fatalf("%s: %v", c.Name, err)
		}
		if m.IsRequest() && !local.IsLinkCommand(m.Code()) {
			requests = append(requests, c)
		}
		m.Release()
	}
	if len(requests) == 0 {
		t.Fatal("no capture is an application's request")
	}
	t.Logf("%d requests", len(requests))
	t.Run("one at a time", func(t *testing.T) {
		r := startRelayInProcess(t)
		for _, req := range requests {
			r.pass(req)
		}
	})
	t.Run("all at once", func(t *testing.T) { startRelayInProcess(t).pass(requests...) })
}

func TestCheckOpensNoSocket(t *testing.T) {
	taken := listenOnLoopback(t).Addr()
	path := writeConfig(t, fmt.Sprintf("host = 'a.example'\nrealm = 'example'\nadmin = '%s'\nlisten = ['aaa://%[1]s']\n", taken))
	if status, stdout, stderr := invoke(t, "run", "-check", "-config", path); status != 0 || !strings.Contains(stdout, "is valid: host a.example") || stderr != "" {
		t.Errorf("status %d:\n%s%s", status, stdout, stderr)
	}
	status, _, stderr := invoke(t, "run", "-config", path)
	if status != 1 || !strings.HasPrefix(stderr, "diamwire run: admin: listen tcp "+taken.String()) {
		t.Errorf("with the admin port in use: status %d:\n%s", status, stderr)
	}
}
