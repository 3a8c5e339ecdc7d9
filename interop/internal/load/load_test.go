package load

import (
	"io"
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/fixture"
	"github.com/diamwire/diamwire/wire"
)

// connect starts a load whose messages all pass through see, one at a time.
func connect(t *testing.T, c Config, see func(m *wire.Message, to io.Writer)) *Load {
	t.Helper()
	l, err := New(c)
	if err != nil {
		t.Fatal(err)
	}
	listener, err := net.Listen("tcp4", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	var (
		running sync.WaitGroup
		mu      sync.Mutex
	)
	t.Cleanup(func() {
		listener.Close()
		l.Close()
		running.Wait()
	})
	forward := func(to, from net.Conn) {
		defer to.Close()
		r := wire.NewReader(from, wire.MaxSize)
		for m, err := r.Next(); err == nil; m, err = r.Next() {
			mu.Lock()
			see(m, to)
			mu.Unlock()
			_, _ = to.Write(m.Bytes()) // a failure ends the other direction's read
			m.Release()
		}
	}
	running.Go(func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			server, err := net.Dial("tcp4", l.ServerAddr().String())
			if err != nil {
				t.Error(err)
				return
			}
			running.Go(func() { forward(server, client) })
			running.Go(func() { forward(client, server) })
		}
	})
	if err := l.Connect(netip.MustParseAddrPort(listener.Addr().String())); err != nil {
		t.Fatal(err)
	}
	return l
}

func TestCountsWhatPassed(t *testing.T) {
	large := fixture.BuildCCR()
	defer large.Release()
	large.Add(avp.Class.With(make([]byte, 900_000)))

	for name, c := range map[string]Config{
		"batches":        {Request: fixture.CCR(), Clients: 1, Window: 256},
		"uneven clients": {Request: fixture.CCR(), Clients: 3, Window: 7},
		"idle clients":   {Request: fixture.CCR(), Clients: 3, Window: 1},
		"large requests": {Request: large.Bytes(), Clients: 1, Window: 8},
	} {
		t.Run(name, func(t *testing.T) {
			requests, want := map[uint32]bool{}, 0
			// This runs last, once the forwarders have ended.
			t.Cleanup(func() {
				if len(requests) != want {
					t.Errorf("%d distinct End-to-End ids passed, want %d", len(requests), want)
				}
			})
			l := connect(t, c, func(m *wire.Message, _ io.Writer) {
				if m.Err() != nil {
					t.Error(m.Err())
				}
				if m.IsRequest() && m.Len() == len(c.Request) {
					requests[m.EndToEnd()] = true
				}
			})
			stats, err := l.Run(20 * time.Millisecond)
			if err != nil {
				t.Fatal(err)
			}
			if err := l.Drain(); err != nil {
				t.Fatal(err)
			}
			const probes = 1
			want = probes + stats.Transactions + c.Window
		})
	}
}

func TestNoticesWrongAnswers(t *testing.T) {
	for _, tt := range []struct {
		name, want string
		spoil      func(m *wire.Message, to io.Writer)
	}{
		{"refused", "3004", func(m *wire.Message, _ io.Writer) { m.SetResult(wire.TooBusy) }},
		{"no result", "Result-Code", func(m *wire.Message, _ io.Writer) { m.RemoveAll(avp.ResultCode.ID()) }},
		{"Hop-by-Hop", "no request", func(m *wire.Message, _ io.Writer) { m.SetHopByHop(m.HopByHop() + 1) }},
		{"End-to-End", "no request", func(m *wire.Message, _ io.Writer) { m.SetEndToEnd(0) }},
		{"repeated", "no request", func(m *wire.Message, to io.Writer) { _, _ = to.Write(m.Bytes()) }},
	} {
		t.Run(tt.name, func(t *testing.T) {
			l := connect(t, Config{Request: fixture.CCR(), Clients: 1, Window: 4}, func(m *wire.Message, to io.Writer) {
				if !m.IsRequest() && m.EndToEnd() == 10 {
					tt.spoil(m, to)
				}
			})
			if _, err := l.Run(patience); err == nil || !strings.Contains(err.Error(), tt.want) {
				t.Errorf("got %v, want an error with %q", err, tt.want)
			}
		})
	}
}
