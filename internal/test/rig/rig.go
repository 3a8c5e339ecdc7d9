// Package rig is the harness of this module's tests and benchmarks: nodes, a lab
// to run them in among scripted peers, and the common fields and checks.
package rig

import (
	"context"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/internal/poison"
	"github.com/diamwire/diamwire/internal/ratelog"
	"github.com/diamwire/diamwire/peer"
)

// Node is a node under test, with its log.
type Node struct {
	*diamwire.Node
	Log *Log
	tb  testing.TB
}

// Start makes a node, lets setup register handlers, and starts it. It is shut
// down when the test ends, and its log is shown if the test failed.
func Start(tb testing.TB, config diamwire.Config, setup ...func(*diamwire.Node)) *Node {
	tb.Helper()
	log := new(Log)
	config.Logger = log.Logger()
	node, err := diamwire.New(config)
	if err != nil {
		tb.Fatal(err)
	}
	for _, apply := range setup {
		apply(node)
	}
	if err := node.Start(); err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() {
		now, cancel := context.WithCancel(context.Background())
		cancel()
		_ = node.Shutdown(now) // a test may leave requests unanswered
		if tb.Failed() {
			tb.Logf("log of %s:\n%s", config.Host, log)
		}
	})
	return &Node{node, log, tb}
}

// Address returns the first address that the node listens on.
func (n *Node) Address() string { return n.Addresses()[0] }

// Await waits until the peers are up.
func (n *Node) Await(hosts ...string) {
	n.tb.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	defer cancel()
	for _, host := range hosts {
		if err := n.WaitPeer(ctx, host); err != nil {
			n.tb.Fatal(err)
		}
	}
}

// WantLogged fails the test unless the log has each text, once its synctest bubble is idle.
func (n *Node) WantLogged(texts ...string) {
	n.tb.Helper()
	synctest.Wait()
	for _, text := range texts {
		if !strings.Contains(n.Log.String(), text) {
			n.tb.Errorf("the log lacks %q", text)
		}
	}
}

// WantIdle fails the test if a request is in flight, once its synctest bubble is idle.
func (n *Node) WantIdle() {
	n.tb.Helper()
	synctest.Wait()
	if s := n.Stats(); s.InFlight != 0 || s.Backlog != 0 {
		n.tb.Errorf("%d requests are in flight, %d of them in the backlog", s.InFlight, s.Backlog)
	}
}

// Status returns how a peer stands, once the synctest bubble is idle. Its Host is empty if it is no peer.
func (n *Node) Status(host string) peer.Status {
	synctest.Wait()
	for _, p := range n.Stats().Peers {
		if p.Host == host {
			return p.Status
		}
	}
	return peer.Status{}
}

// CheckBuffers fails the test if it ends with more or fewer messages out of the
// pool than it began with. Call it first, in a test that runs alone. It counts
// only with the build tag diamwire_poison, which "make test-race" sets.
func CheckBuffers(tb testing.TB) {
	before := poison.Live.Load()
	tb.Cleanup(func() {
		if leaked := poison.Live.Load() - before; leaked != 0 {
			tb.Errorf("%d messages were not released", leaked)
		}
	})
}

// Log is what a node has logged, in slog's text form.
type Log struct {
	mu    sync.Mutex
	text  strings.Builder
	queue *ratelog.Queue
}

// Logger returns the one to give a node, so that String can wait for the lines under way.
func (l *Log) Logger() *slog.Logger {
	l.queue = ratelog.NewQueue(slog.New(slog.NewTextHandler(l, nil)))
	return l.queue.Logger
}

func (l *Log) Write(b []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(b)
}

func (l *Log) String() string {
	if l.queue != nil {
		l.queue.Flush()
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}
