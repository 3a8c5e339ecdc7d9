// Package limits tries each default limit from both sides, and installs the command.
package limits

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/wire"
)

const (
	realm    = "home.example"
	nodeHost = "node." + realm
	peerHost = "peer." + realm
)

// A lab has one node, at nodeHost.
type lab struct{ rig.Lab }

func inLab(t *testing.T, test func(lab)) { rig.InLab(t, func(l rig.Lab) { test(lab{l}) }) }

// bothSides runs test within a limit, with over 0, and then one step past it, with over 1.
func bothSides(t *testing.T, test func(l lab, over int)) {
	for over, name := range []string{"within", "past"} {
		t.Run(name, func(t *testing.T) { inLab(t, func(l lab) { test(l, over) }) })
	}
}

func (l lab) start(config diamwire.Config, setup ...func(*diamwire.Node)) *rig.Node {
	config.Applications, config.Peers = []wire.Application{rig.Gy().Application}, append(config.Peers, diamwire.Peer{Host: "*"})
	return l.Start(nodeHost, config, setup...)
}

func (l lab) dial(host string) *peertest.Peer { return l.Dial(rig.Address(nodeHost), host) }
func (l lab) join(host string) *peertest.Peer { return l.Join(rig.Address(nodeHost), host, 4) }

// dialled starts a node that dials a scripted peer, and returns that peer with the CER unanswered.
func (l lab) dialled() (n *rig.Node, p *peertest.Peer, cer *wire.Message) {
	listener := rig.Listen(l, l.Network, rig.Address(peerHost))
	defer listener.Close()
	n = l.start(diamwire.Config{Peers: []diamwire.Peer{{Host: peerHost, Connect: "aaa://" + peerHost}}})
	p = l.Accept(listener, peerHost)
	return n, p, p.Expect(wire.CodeCapabilitiesExchange)
}

// offer sends requests of one size, and returns how many the node refused for overload.
func (l lab) offer(n *rig.Node, count, size int, to string) (refused int) {
	l.Helper()
	var ended atomic.Int64
	for range count {
		req := n.NewRequest(rig.Gy(), "")
		req.Add(avp.DestinationRealm.With(to))
		err := n.Send(context.Background(), rig.PadTo(req, size), func(ans *wire.Message, _ error) {
			ans.Release()
			ended.Add(1)
		})
		if errors.Is(err, diamwire.ErrOverload) {
			refused++
		} else if err != nil {
			l.Fatal(err)
		}
	}
	synctest.Wait()
	rig.Equal(l, "requests that were taken and have ended", ended.Load(), 0)
	return refused
}
