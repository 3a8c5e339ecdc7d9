package soak

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/wire"
)

const agentFile = `
host   = %q
realm  = "r1.example"
listen = ["aaa://127.0.0.1:0"]

[[route]]
realm   = "r3.example"
balance = "sticky"
peers   = ["ocs1.r3.example", "ocs2.r3.example", "ocs3.r3.example"]

[[peer]]
host = "cli.r0.example"
`

func TestStickySessionsOutliveAnAgent(t *testing.T) {
	const doomed, survivor, sessions = "dra1.r1.example", "dra2.r1.example", 200
	binary := filepath.Join(t.TempDir(), "diamwire.exe") // Windows needs the suffix
	if out, err := exec.Command("go", "build", "-buildvcs=false", "-o", binary, "../../../../cmd/diamwire").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}

	var (
		withhold     atomic.Bool // the answers to the doomed agent, so that it dies with requests in flight
		held, resent atomic.Int64
		mu           sync.Mutex
		serverOf     = make(map[string]string)
		agentsOf     = make(map[string]map[string]bool)
		peers        string
	)
	killed, release := context.WithCancel(t.Context())
	defer release()
	for _, host := range []string{"ocs1.r3.example", "ocs2.r3.example", "ocs3.r3.example"} {
		config := diamwire.Config{Host: host, Realm: serverRealm, Listen: []string{"aaa://127.0.0.1:0"}, Peers: []diamwire.Peer{{Host: "*"}}}
		server := rig.Start(t, config, func(n *diamwire.Node) {
			n.Handle(rig.Gy(), func(ctx context.Context, req, _ *wire.Message) error {
				id, agent := string(req.SessionID()), diamwire.PeerHost(ctx)
				mu.Lock()
				if serverOf[id] == "" {
					serverOf[id], agentsOf[id] = host, make(map[string]bool)
				} else if serverOf[id] != host {
					t.Errorf("%s took %s from %s to %s", agent, id, serverOf[id], host)
				}
				agentsOf[id][agent] = true
				mu.Unlock()
				if req.Flags()&wire.FlagRetransmitted != 0 {
					resent.Add(1)
				}
				if agent == doomed && withhold.Load() {
					held.Add(1)
					<-killed.Done()
				}
				return nil
			})
		})
		peers += fmt.Sprintf("[[peer]]\nhost = %q\nconnect = %q\n", host, server.Address())
	}
	process, first := startAgent(t, binary, doomed, peers)
	_, second := startAgent(t, binary, survivor, peers)
	client := rig.Start(t, diamwire.Config{
		Host: "cli.r0.example", Realm: clientRealm, Applications: []wire.Application{rig.Gy().Application},
		Peers: []diamwire.Peer{first, second}, RequestTimeout: time.Minute,
	})
	client.Await(doomed, survivor)

	var (
		running  sync.WaitGroup
		answered atomic.Int64
	)
	sendEach := func(requests int) {
		for i := range sessions {
			running.Go(func() {
				for range requests {
					req := client.NewRequest(rig.Gy(), fmt.Sprint("cli.r0.example;1;", i))
					req.Add(avp.DestinationRealm.With(serverRealm))
					if ans, err := client.Do(t.Context(), req); err != nil {
						t.Errorf("session %d: %v", i, err)
					} else {
						if ans.Result() == wire.Success {
							answered.Add(1)
						}
						ans.Release()
					}
				}
			})
		}
	}
	t.Cleanup(running.Wait)
	sendEach(10)
	running.Wait()
	withhold.Store(true)
	sendEach(10)
	await(t, "requests in flight through "+doomed, func() bool { return held.Load() >= sessions/4 })
	if err := process.Kill(); err != nil {
		t.Fatal(err)
	}
	running.Wait()
	release()

	mu.Lock()
	defer mu.Unlock()
	shared, used := 0, make(map[string]bool)
	for id, agents := range agentsOf {
		used[serverOf[id]] = true
		shared += len(agents) - 1
	}
	summary := fmt.Sprintf("%d of %d requests succeeded, %d of them resent; %d of %d sessions used both agents, on %d servers",
		answered.Load(), 20*sessions, resent.Load(), shared, sessions, len(used))
	if t.Log(summary); answered.Load() != 20*sessions || resent.Load() < held.Load() || shared < sessions/4 || len(used) != 3 {
		t.Fail()
	}
}

// startAgent runs the command, and waits until its three servers are up.
func startAgent(t *testing.T, binary, host, peers string) (*os.Process, diamwire.Peer) {
	file, log := filepath.Join(t.TempDir(), "agent.toml"), new(rig.Log)
	if err := os.WriteFile(file, []byte(fmt.Sprintf(agentFile, host)+peers), 0o600); err != nil {
		t.Fatal(err)
	}
	agent := exec.CommandContext(t.Context(), binary, "run", "-config", file)
	agent.Stderr = log
	if err := agent.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = agent.Wait() // it was killed, at the latest by its context
		if t.Failed() {
			t.Logf("log of %s:\n%s", host, log)
		}
	})
	listening := regexp.MustCompile(`running.*(aaa://127\.0\.0\.1:\d+)`)
	await(t, host+" to start", func() bool {
		return listening.MatchString(log.String()) && strings.Count(log.String(), "peer up") == 3
	})
	return agent.Process, diamwire.Peer{Host: host, Connect: listening.FindStringSubmatch(log.String())[1]}
}
