package node

import (
	"crypto/tls"
	"fmt"
	"net"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/internal/lobby"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/internal/test/testcert"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/wire"
)

func anyone() diamwire.Config {
	return diamwire.Config{Peers: []diamwire.Peer{{Host: "*"}}, Applications: []wire.Application{rig.Gy().Application}}
}

// All 4,000 have connected before the first says a word.
func TestCrowdIsAdmitted(t *testing.T) {
	for _, scheme := range []string{"aaa", "aaas"} {
		t.Run(scheme, func(t *testing.T) {
			if scheme == "aaas" && testing.Short() {
				t.Skip("4,000 TLS handshakes take seconds")
			}
			ca := testcert.New(t)
			config, theirs := anyone(), ca.Config("*.away")
			config.Listen, config.TLS = []string{scheme + "://" + agent}, ca.Config(agent)
			theirs.ServerName, theirs.CurvePreferences = agent, []tls.CurveID{tls.X25519}
			rig.InLab(t, func(l rig.Lab) {
				n := l.Start(agent, config)
				var crowd sync.WaitGroup
				for i := range 4000 {
					host := fmt.Sprint("c", i, ".away")
					conn := l.Dial(n.Address(), host).Conn
					crowd.Go(func() {
						if time.Sleep(time.Second); scheme == "aaas" {
							conn = tls.Client(conn, theirs)
						}
						p := peertest.New(l, conn, host, "away")
						rig.WantResult(l, p.Exchange(p.CER(4)), wire.Success)
					})
				}
				crowd.Wait()
				rig.Equal(l, "peers", len(n.Stats().Peers), 4000)
				l.Network.Cut(agent)
			})
		})
	}
}

// Bytes allocated stand for work, since they do not depend on the machine's load.
func TestPeersComeAndGoInLinearWork(t *testing.T) {
	each := func(count int) (bytes uint64) {
		rig.InLab(t, func(l rig.Lab) {
			n := l.Start(agent, anyone())
			var waiters sync.WaitGroup
			bytes = rig.Allocated(func() {
				for i := range count {
					waiters.Go(func() { n.Await(fmt.Sprint("c", i, ".away")) })
				}
				for i := range count {
					l.Join(n.Address(), fmt.Sprint("c", i, ".away"), 4)
				}
				waiters.Wait()
				l.Network.Cut(agent)
				synctest.Wait()
			}) / uint64(count)
			rig.Equal(l, "peers left", len(n.Stats().Peers), 0)
		})
		return bytes
	}
	if few, many := each(150), each(1500); many > few*3/2 {
		t.Errorf("each of 150 peers costs %d bytes, and each of 1,500 costs %d", few, many)
	}
}

func TestLargeHandshakesAreFew(t *testing.T) {
	for scheme, opening := range map[string]string{
		"aaa":  "\x01\x00\xff\x00\x80\x00\x01\x01" + strings.Repeat("\x00", 12),
		"aaas": strings.Repeat("\x16\x03\x01\x20\x00\x01\x00\xff\x00"+strings.Repeat("\x00", 8<<10-4), 3),
	} {
		config := anyone()
		config.Listen, config.TLS = []string{scheme + "://" + agent}, testcert.New(t).Config(agent)
		rig.InLab(t, func(l rig.Lab) {
			n := l.Start(agent, config)
			conns := []net.Conn{l.Dial(n.Address(), client).Conn}
			for range lobby.MaxHeavy + 1 {
				conn := l.Dial(n.Address(), client).Conn
				_, err := conn.Write([]byte(opening))
				rig.Must(l, err)
				conns = append(conns, conn)
				synctest.Wait()
			}
			for i, closed := range []bool{false, true, false} {
				_, err := conns[i].Write([]byte{1})
				rig.Equal(l, fmt.Sprint(scheme, ": connection ", i, " is closed"), err != nil, closed)
			}
			n.WantLogged("large handshake")
		})
	}
}
