package diamwire

import (
	"context"
	"net"

	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/internal/roster"
	"github.com/diamwire/diamwire/peer"
)

// SetPeer adds a peer or a pattern, or changes the one with the same Host. A
// change in how it connects closes its link, as [Node.RemovePeer] does within
// ctx; a new address is dialled first, while the old one serves. Any other
// change leaves the link alone. A request that no other peer can take waits for
// the first dial.
//
// A pattern's settings reach at once the peers that patterns have admitted,
// each of which has those of the longest that covers it.
func (n *Node) SetPeer(ctx context.Context, settings Peer) error {
	defer n.reviewTrust(settings.Host)
	return n.engine.Roster.Set(ctx, neighbour.Settings(settings))
}

// RemovePeer removes a peer or a pattern. The peer gets no new requests, its own
// new ones get 3004, and it gets a DPR once those in flight have finished. If
// ctx ends first they fail over, and its error is returned.
//
// Peers that a pattern has admitted keep their links, under the next pattern that
// covers them or else with no trust. [PeerStats.Pattern] finds them.
//
// Given a handler's ctx it returns at once, and the requests in flight get
// Config.RequestTimeout to finish.
func (n *Node) RemovePeer(ctx context.Context, host string) error {
	defer n.reviewTrust(host)
	return n.engine.Roster.Remove(ctx, host)
}

// reviewTrust carries a change of a pattern to the hosts that redirects have had dialled.
func (n *Node) reviewTrust(changed string) {
	if (&neighbour.Settings{Host: changed}).IsPattern() {
		n.engine.ReviewTrust()
	}
}

// WaitPeer waits until a peer is up. If ctx ends first, the error also says why
// the peer is not: it wraps the [wire.Result] of a refused CER, for instance.
func (n *Node) WaitPeer(ctx context.Context, host string) error {
	return n.engine.Roster.WaitUp(ctx, host)
}

// OnRestart has f told whenever a host shows a higher Origin-State-Id than before,
// and so has lost its sessions (RFC 6733 section 8.16), until stop is called.
// The node reads the id in a capabilities exchange, in the requests that it
// handles, and in the answers to its own, so the host need not be a peer.
//
// f is called before any message with the new id is handled. It must not block,
// nor call OnRestart or stop.
func (n *Node) OnRestart(f func(host string, stateID uint32)) (stop func()) {
	return n.engine.Restarts.Watch(func(host string, stateID uint32) {
		var logged error
		defer n.local.Life.Survive(&logged)
		f(host, stateID)
	})
}

func (c *Config) forRoster() roster.Config {
	config := roster.Config{Check: c.checkPeer}
	config.Listen, _ = c.listeners() // they have been checked
	for _, p := range c.Peers {
		config.Peers = append(config.Peers, neighbour.Settings(p))
	}
	if c.Admit != nil {
		config.Admit = func(host, realm string, address net.Addr) (neighbour.Settings, bool) {
			p, ok := c.Admit(Applicant{host, realm, address})
			return neighbour.Settings(p), ok
		}
	}
	if c.OnPeer != nil {
		config.OnPeer = func(host string, state peer.State, reason error) { c.OnPeer(PeerEvent{host, state, reason}) }
	}
	return config
}
