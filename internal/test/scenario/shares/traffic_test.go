// Package shares tries whether one sender can take what others need: turns, room and memory.
package shares

import (
	"io"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

const (
	home      = "home.example"
	agentHost = "agent.core.example"
	ocs       = "ocs." + home
)

type lab struct{ rig.Lab }

func inLab(t *testing.T, test func(lab)) { rig.InLab(t, func(l rig.Lab) { test(lab{l}) }) }

// agent starts a node that admits anyone, trusts their priorities, and relays home's requests to ocs.
func (l lab) agent(config diamwire.Config, setup ...func(*diamwire.Node)) *rig.Node {
	config.Peers = append(config.Peers, diamwire.Peer{Host: "*", Priority: route.PriorityPolicy{Trust: route.TrustAll}})
	if config.Routes == nil {
		config.Routes = []route.Route{rig.RelayTo(home, ocs)}
	}
	return l.Start(agentHost, config, setup...)
}

// An end is a peer that sends and reads in bulk. It answers watchdogs.
type end struct {
	*peertest.Peer
	host    string
	writing chan struct{} // a lock that synctest can wait for
	ids     atomic.Uint32
	closed  atomic.Bool

	mu      sync.Mutex
	asked   map[uint32]time.Time
	results map[wire.Result]int
	slowest time.Duration
}

// join connects an end that has yet to read.
func (l lab) join(host string) *end {
	e := &end{Peer: l.Join(rig.Address(agentHost), host, 4), host: host, writing: make(chan struct{}, 1)}
	rig.Must(l, e.Conn.SetDeadline(time.Time{}))
	e.asked, e.results = make(map[uint32]time.Time), make(map[wire.Result]int)
	return e
}

func (l lab) client(name string) *end { return l.join(name+".access.example").read(0, nil) }

// server gives each request to serve, which returns the size of its answer, or 0 for none.
func (l lab) server(serve func(req *wire.Message) int) *end { return l.join(ocs).read(0, serve) }

const small = 256

// takes is a server that works on one request at a time.
func takes(each time.Duration) func(*wire.Message) int {
	return func(*wire.Message) int {
		time.Sleep(each)
		return small
	}
}

func ignores(*wire.Message) int { return 0 }

// read has it read from now on, at so many bytes a second unless that is 0.
func (e *end) read(rate int, serve func(req *wire.Message) int) *end {
	go func() {
		defer e.closed.Store(true)
		reader := wire.NewReader(throttle{e.Conn, rate}, wire.MaxSize)
		for m, err := reader.Next(); err == nil; m, err = reader.Next() {
			switch {
			case !m.IsRequest():
				e.note(m)
			case m.Code() != rig.Gy().Code:
				e.answer(m, small)
			default:
				e.answer(m, serve(m))
			}
			m.Release()
		}
	}()
	return e
}

type throttle struct {
	io.Reader
	rate int
}

func (t throttle) Read(b []byte) (int, error) {
	if t.rate == 0 {
		return t.Reader.Read(b)
	}
	n, err := t.Reader.Read(b[:min(len(b), t.rate)])
	time.Sleep(time.Duration(n) * time.Second / time.Duration(t.rate))
	return n, err
}

func (e *end) answer(req *wire.Message, size int) {
	if size > 0 {
		ans := wire.NewAnswer(req, e.host, rig.RealmOf(e.host))
		defer ans.Release()
		ans.SetResult(wire.Success)
		e.write(rig.PadTo(ans, size).Bytes())
	}
}

func (e *end) write(b []byte) {
	e.writing <- struct{}{}
	_, _ = e.Conn.Write(b) // a closed link shows in what is answered
	<-e.writing
}

func (e *end) note(ans *wire.Message) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.results[ans.Result()]++
	e.slowest = max(e.slowest, time.Since(e.asked[ans.HopByHop()]))
	delete(e.asked, ans.HopByHop())
}

// ask sends requests of one size for home, in one write.
func (e *end) ask(count, size int, fields ...avp.Field) {
	req := wire.NewRequest(rig.Gy())
	defer req.Release()
	for _, field := range append(fields, avp.OriginHost.With(e.host), rig.ToRealm(home)) {
		req.Add(field)
	}
	rig.PadTo(req, size)
	var batch []byte
	e.mu.Lock()
	for range count {
		id := e.ids.Add(1)
		req.SetHopByHop(id)
		req.SetEndToEnd(id)
		e.asked[id], batch = time.Now(), append(batch, req.Bytes()...)
	}
	e.mu.Unlock()
	e.write(batch)
}

// pace sends so many rounds of small requests, ten rounds a second.
func (e *end) pace(rounds, each int, fields ...avp.Field) {
	for range rounds {
		e.ask(each, small, fields...)
		time.Sleep(100 * time.Millisecond)
	}
}

func (e *end) got(result wire.Result) int {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.results[result]
}

// wantServed waits, and fails unless every request of e's has had 2001 within that time.
func (l lab) wantServed(e *end, within time.Duration) {
	l.Helper()
	time.Sleep(within)
	e.mu.Lock()
	defer e.mu.Unlock()
	if sent := int(e.ids.Load()); e.results[wire.Success] != sent || e.slowest > within {
		l.Errorf("%s sent %d and got %v, the slowest after %v", e.host, sent, e.results, e.slowest)
	}
}

// drain ends the test's traffic, so that no goroutine is left asleep.
func (l lab) drain(ends ...*end) {
	for _, e := range ends {
		_ = e.Conn.Close()
	}
	time.Sleep(time.Minute)
}
