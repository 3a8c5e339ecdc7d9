package node

import (
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

const agent, server, client = "dra.core", "ocs.home", "pgw.away"

func toHome() avp.Field { return rig.ToRealm("home") }

// relay describes an agent that dials the server, and admits clients by a pattern.
func relay() diamwire.Config {
	return diamwire.Config{
		Peers:  []diamwire.Peer{{Host: "*.away"}, {Host: server, Connect: rig.Address(server)}},
		Routes: []route.Route{{Realm: "home", Action: route.Relay, Peers: []string{server}}},
	}
}

// serve starts the server at an address.
func serve(l rig.Lab, at string, handler diamwire.Handler) *rig.Node {
	config := diamwire.Config{Listen: []string{rig.Address(at)}, Peers: []diamwire.Peer{{Host: "*"}}}
	return l.Start(server, config, func(n *diamwire.Node) { n.Handle(rig.Gy(), handler) })
}

type writerFunc func([]byte)

func (f writerFunc) Write(b []byte) (int, error) { f(b); return len(b), nil }

func startLoggingTo(l rig.Lab, write writerFunc) *diamwire.Node {
	config := relay()
	config.Host, config.Realm, config.Listen, config.Network = agent, "core", []string{rig.Address(agent)}, l.Network
	config.Logger = slog.New(slog.NewTextHandler(write, nil))
	n, err := diamwire.New(config)
	rig.Must(l, err)
	rig.Must(l, n.Start())
	rig.Must(l, n.WaitPeer(l.Context(), server))
	return n
}

func TestNothingWaitsForTheLog(t *testing.T) {
	rig.InLab(t, func(l rig.Lab) {
		serve(l, server, rig.Succeed)
		stuck := make(chan struct{})
		defer close(stuck)
		n := startLoggingTo(l, func([]byte) { <-stuck })
		for i := range 600 {
			p := l.Join(rig.Address(agent), fmt.Sprint(i, ".away"), 4)
			rig.WantResult(l, p.Exchange(p.Request(rig.Gy(), toHome())), wire.Success)
			_ = p.Conn.Close()
			time.Sleep(time.Second)
		}
		rig.Equal(l, "lines were dropped", n.Stats().DroppedLogs > 0, true)

		l.Network.Cut(server)
		time.Sleep(5 * time.Minute)
		rig.Must(l, n.WaitPeer(l.Context(), server))
		began := time.Now()
		rig.Must(l, n.Shutdown(l.Context()))
		rig.Equal(l, "the time to shut down", time.Since(began), 0)
	})
}

func TestShutdownLeavesASoundLogComplete(t *testing.T) {
	rig.InLab(t, func(l rig.Lab) {
		serve(l, server, rig.Succeed)
		var log strings.Builder
		n := startLoggingTo(l, func(b []byte) { time.Sleep(50 * time.Millisecond); log.Write(b) })
		rig.Must(l, n.Shutdown(l.Context()))
		rig.Equal(l, "the last line is there", strings.Contains(log.String(), "peer closed"), true)
	})
}
