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
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

const (
	realm    = "home.example"
	nodeHost = "node." + realm
	peerHost = "peer." + realm
)

// A lab is an in-memory network in a synctest bubble.
type lab struct {
	*testing.T
	network *peertest.Network
}

func inLab(t *testing.T, test func(lab)) {
	synctest.Test(t, func(t *testing.T) {
		rig.CheckBuffers(t)
		test(lab{t, new(peertest.Network)})
	})
}

// bothSides runs test within a limit, with over 0, and then one step past it, with over 1.
func bothSides(t *testing.T, test func(l lab, over int)) {
	for over, name := range []string{"within", "past"} {
		t.Run(name, func(t *testing.T) { inLab(t, func(l lab) { test(l, over) }) })
	}
}

func (l lab) start(config diamwire.Config, setup ...func(*diamwire.Node)) *rig.Node {
	config.Host, config.Realm, config.Listen, config.Network = nodeHost, realm, []string{"aaa://" + nodeHost}, l.network
	config.Applications, config.Peers = []wire.Application{rig.Gy().Application}, append(config.Peers, diamwire.Peer{Host: "*"})
	return rig.Start(l, config, setup...)
}

func (l lab) dial(host string) *peertest.Peer {
	return peertest.Dial(l, l.network, "aaa://"+nodeHost, host, realm)
}

func (l lab) join(host string) *peertest.Peer {
	l.Helper()
	p := l.dial(host)
	equal(l, "the CEA", p.Exchange(p.CER(4)).Result(), wire.Success)
	synctest.Wait()
	return p
}

// dialled starts a node that dials a scripted peer, and returns that peer with the CER unanswered.
func (l lab) dialled() (n *rig.Node, p *peertest.Peer, cer *wire.Message) {
	listener, err := l.network.Listen(transport.URI{Hosts: []string{peerHost}, Port: 3868})
	if err != nil {
		l.Fatal(err)
	}
	defer listener.Close()
	n = l.start(diamwire.Config{Peers: []diamwire.Peer{{Host: peerHost, Connect: "aaa://" + peerHost}}})
	p = peertest.Accept(l, listener, peerHost, realm)
	return n, p, p.Expect(wire.CodeCapabilitiesExchange)
}

// offer sends requests of one size, and returns how many the node refused for overload.
func (l lab) offer(n *rig.Node, count, size int, to string) (refused int) {
	l.Helper()
	var ended atomic.Int64
	for range count {
		req := n.NewRequest(rig.Gy(), "")
		req.Add(avp.DestinationRealm.With(to))
		err := n.Send(context.Background(), padTo(req, size), func(ans *wire.Message, _ error) {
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
	equal(l, "requests that were taken and have ended", ended.Load(), 0)
	return refused
}

func equal[T comparable](l lab, what string, got, want T) {
	l.Helper()
	if got != want {
		l.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func padTo(m *wire.Message, size int) *wire.Message {
	m.Add(avp.Class.With(make([]byte, size-m.Len()-8)))
	return m
}
