package transports

import (
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/transport"
)

// namespace is a transport.Network in a network namespace of its own. One
// thread lives there, and makes the sockets, which then work from any thread.
type namespace struct {
	t      *testing.T
	thread int
	jobs   chan func()
}

func newNamespace(t *testing.T) *namespace {
	ns := &namespace{t: t, jobs: make(chan func())}
	t.Cleanup(func() { close(ns.jobs) })
	go func() {
		runtime.LockOSThread() // for good, so that the thread and its namespace end with the test
		for job := range ns.jobs {
			job()
		}
	}()
	var err error
	if ns.do(func() { ns.thread, err = unix.Gettid(), unix.Unshare(unix.CLONE_NEWNET) }); err != nil {
		unavailable(t, fmt.Errorf("a network namespace: %w", err))
	}
	ns.run("ip", "link set lo up")
	return ns
}

func (ns *namespace) do(job func()) {
	done := make(chan struct{})
	ns.jobs <- func() { job(); close(done) }
	<-done
}

// run gives ip or tc its commands.
func (ns *namespace) run(program string, lines ...string) {
	ns.t.Helper()
	command := exec.Command(program, "-batch", "-")
	command.Stdin = strings.NewReader(strings.Join(lines, "\n") + "\n")
	var (
		output []byte
		err    error
	)
	if ns.do(func() { output, err = command.CombinedOutput() }); err != nil {
		ns.t.Fatalf("%s %q: %v\n%s", program, lines, err, output)
	}
}

func (ns *namespace) Dial(ctx context.Context, to transport.URI, from []netip.Addr) (conn net.Conn, err error) {
	ns.do(func() { conn, err = transport.System{}.Dial(ctx, to, from) })
	return conn, err
}

func (ns *namespace) Listen(on transport.URI) (listener net.Listener, err error) {
	ns.do(func() { listener, err = transport.System{}.Listen(on) })
	return listener, err
}

func TestSCTPOnTheWire(t *testing.T) {
	needSCTP(t)
	ns := newNamespace(t)
	capture := captureSCTP(t, ns)
	server := startServer(t, diamwire.Config{Network: ns, Listen: []string{loopbackSCTP}}, diamwire.Peer{})
	client := startClient(t, diamwire.Config{Network: ns}, diamwire.Peer{Connect: server.Address()})
	client.Await(serverHost)
	echo(t, client, nil)

	want := []string{
		"command 257, request true: stream 0, PPID 0000002e, unordered false",
		"command 257, request false: stream 0, PPID 0000002e, unordered false",
		"command 272, request true: stream 0, PPID 0000002e, unordered true",
		"command 272, request false: stream 0, PPID 0000002e, unordered true",
	}
	var got []string
	for chunk := range dataChunks(t, capture) {
		header := chunk[16:]
		seen := fmt.Sprintf("command %d, request %t: stream %d, PPID %x, unordered %t",
			binary.BigEndian.Uint16(header[6:]), header[4]&0x80 != 0, binary.BigEndian.Uint16(chunk[8:]), chunk[12:16], chunk[1]&4 != 0)
		if !slices.Contains(got, seen) { // a chunk may be sent again
			got = append(got, seen)
		}
		if len(got) == len(want) {
			break
		}
	}
	if !slices.Equal(got, want) {
		t.Errorf("the DATA chunks were:\n%s", strings.Join(got, "\n"))
	}
}

// twoPaths is a client and a server with two cables between them.
type twoPaths struct{ near, far *namespace }

func newTwoPaths(t *testing.T) twoPaths {
	needSCTP(t)
	p := twoPaths{newNamespace(t), newNamespace(t)}
	for path := range 2 {
		p.near.run("ip", fmt.Sprintf("link add path%d type veth peer name path%[1]d netns %d", path, p.far.thread))
		for end, ns := range []*namespace{p.near, p.far} {
			ns.run("ip", fmt.Sprintf("address add 10.0.%d.%d/24 dev path%[1]d", path, end+1), fmt.Sprintf("link set path%d up", path))
		}
	}
	return p
}

// loss adds or deletes a silent loss of every packet, which only timers can notice.
func (p twoPaths) loss(verb string, path int) {
	for _, ns := range []*namespace{p.near, p.far} {
		ns.run("tc", fmt.Sprintf("qdisc %s dev path%d root netem loss 100%%", verb, path))
	}
}

func (p twoPaths) start(t *testing.T) (client, server *rig.Node) {
	server = startServer(t, diamwire.Config{Network: p.far, Listen: []string{"aaa://10.0.0.2,10.0.1.2;transport=sctp"}}, diamwire.Peer{})
	client = startClient(t, diamwire.Config{Network: p.near}, diamwire.Peer{Connect: server.Address(), Bind: ips("10.0.0.1", "10.0.1.1")})
	client.Await(serverHost)
	return client, server
}

// Each path is lost in turn, so one of them was carrying the load. No request
// may fail, which it would after 10 s, and the link must be the same throughout.
func TestSCTPSurvivesTheLossOfAPath(t *testing.T) {
	paths := newTwoPaths(t)
	client, server := paths.start(t)
	var (
		callers  sync.WaitGroup
		answered atomic.Int64
		slowest  [16]time.Duration
	)
	load, stop := context.WithTimeout(t.Context(), time.Minute)
	defer callers.Wait()
	defer stop()
	for caller := range slowest {
		callers.Go(func() {
			defer stop()
			payload := make([]byte, 400)
			for began := time.Now(); load.Err() == nil && echo(t, client, payload); began = time.Now() {
				slowest[caller] = max(slowest[caller], time.Since(began))
				answered.Add(1)
			}
		})
	}
	flow := func(when string) {
		for goal := answered.Load() + 500; answered.Load() < goal; time.Sleep(10 * time.Millisecond) {
			if load.Err() != nil {
				t.Fatalf("traffic stopped %s", when)
			}
		}
	}
	flow("with both paths")
	for path := range 2 {
		paths.loss("add", path)
		flow(fmt.Sprint("without path ", path))
		paths.loss("delete", path)
		flow(fmt.Sprint("after the return of path ", path))
	}
	stop()
	callers.Wait()
	t.Logf("the slowest of %d requests took %v", answered.Load(), slices.Max(slowest[:]).Round(10*time.Millisecond))
	for _, node := range []*rig.Node{client, server} {
		if log := node.Log.String(); strings.Count(log, "peer up") != 1 || strings.Contains(log, "WARN") {
			t.Error("the link did not last")
		}
	}
}

func TestSCTPConnectsWithoutTheFirstPath(t *testing.T) {
	paths := newTwoPaths(t)
	paths.loss("add", 0)
	client, _ := paths.start(t)
	echo(t, client, nil)
}
