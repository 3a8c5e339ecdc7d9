package diamwire

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/wire"
)

// origin is how a neighbour came to be known.
type origin uint8

const (
	static   origin = iota
	admitted        // it connected, and lasts as long as its link
	dialled         // a redirect or a lookup named it, and it expires
)

// A neighbour is a peer with what the node knows about it.
type neighbour struct {
	node     *Node
	host     string
	name     []byte // host, for comparing with messages
	origin   origin
	names    []string // that its certificate must have, beside host
	peer     *peer.Peer
	settings atomic.Pointer[Peer]
	ctx      context.Context // for handlers of its requests

	inFlight  atomic.Int64              // its requests that we have yet to answer
	retired   atomic.Bool               // it gets no new requests
	expires   atomic.Int64              // for a dialled one, in Unix nanoseconds
	firstDial atomic.Bool               // SetPeer added it to a running node, and it has yet to fail
	successor atomic.Pointer[neighbour] // takes its place when it has ended
	ended     chan struct{}
}

// neighbours is an immutable snapshot of the peer table.
type neighbours struct {
	byHost map[string]*neighbour // in lower case
	list   []*neighbour          // the same, since a map is slow to walk
}

func (n *Node) publish(byHost map[string]*neighbour) {
	n.neighbours.Store(&neighbours{byHost, slices.Collect(maps.Values(byHost))})
}

type neighbourKey struct{}

// PeerHost returns the peer that a request came from, given the context of its
// handler or hook. Otherwise it returns "".
func PeerHost(ctx context.Context) string {
	if nb, ok := ctx.Value(neighbourKey{}).(*neighbour); ok {
		return nb.host
	}
	return ""
}

// isHandling reports whether ctx is that of one of the node's handlers or
// hooks, which would wait for itself if it waited for requests to finish.
func (n *Node) isHandling(ctx context.Context) bool {
	nb, ok := ctx.Value(neighbourKey{}).(*neighbour)
	return ok && nb.node == n
}

func (n *Node) neighbour(host []byte) *neighbour {
	nb, _ := fold.Get(n.neighbours.Load().byHost, host)
	return nb
}

func (n *Node) newNeighbour(field string, settings Peer, from origin, certificateNames []string) (*neighbour, error) {
	connect, err := n.config.checkPeer(field, &settings)
	if err != nil {
		return nil, err
	}
	nb := &neighbour{node: n, host: settings.Host, name: []byte(settings.Host), origin: from, names: certificateNames, ended: make(chan struct{})}
	nb.ctx = context.WithValue(n.ctx, neighbourKey{}, nb)
	nb.settings.Store(&settings)
	nb.peer = peer.New(n.local, peer.Config{
		Host: settings.Host, Connect: connect, Bind: settings.Bind,
		RequireTLS: settings.RequireTLS, InbandTLS: settings.InbandTLS,
		CertificateNames: certificateNames, Transient: from == admitted,
	}, nb)
	return nb, nil
}

func (n *Node) addConfiguredPeers() error {
	table, seen := make(map[string]*neighbour), make(map[string]bool)
	for i, settings := range n.config.Peers {
		field, key := fmt.Sprintf("Peers[%d]", i), fold.Lower(settings.Host)
		nb, err := n.newNeighbour(field, settings, static, nil)
		switch {
		case err != nil:
			return err
		case seen[key]:
			return wrong(field+".Host", "%q is listed twice", settings.Host)
		case settings.isPattern():
			n.patterns = append(n.patterns, *nb.settings.Load())
		default:
			table[key] = nb
		}
		seen[key] = true
	}
	n.publish(table)
	return nil
}

// matchPattern returns the settings of the longest pattern that covers host.
func (n *Node) matchPattern(host string) (best Peer, ok bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, pattern := range n.patterns {
		if fold.Match([]string{pattern.Host}, host) && len(pattern.Host) > len(best.Host) {
			best, ok = pattern, true
		}
	}
	return best, ok
}

// addDynamic returns the neighbour with this host, adding it if there is none.
func (n *Node) addDynamic(settings Peer, from origin, certificateNames []string) (*neighbour, error) {
	nb, err := n.newNeighbour("Peer", settings, from, certificateNames)
	if err != nil {
		return nil, err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if existing := n.neighbour([]byte(nb.host)); existing != nil {
		return existing, nil
	}
	if n.phase.Load() > draining {
		return nil, wire.TooBusy
	}
	if n.dynamic >= n.config.Limits.DynamicPeers {
		return nil, fmt.Errorf("%w: there are %d dynamic peers already (Limits.DynamicPeers)", wire.TooBusy, n.dynamic)
	}
	n.insert(nb)
	return nb, nil
}

// insert and forget replace the table's snapshot. They need n.mu.
func (n *Node) insert(nb *neighbour) {
	table := maps.Clone(n.neighbours.Load().byHost)
	table[fold.Lower(nb.host)] = nb
	n.publish(table)
	if nb.origin != static {
		n.dynamic++
	}
	if n.phase.Load() != configured {
		n.run(nb)
	}
}

func (n *Node) forget(nb *neighbour) {
	nb.retired.Store(true)
	table := maps.Clone(n.neighbours.Load().byHost)
	delete(table, fold.Lower(nb.host))
	if next := nb.successor.Load(); next != nil && n.phase.Load() <= draining {
		table[fold.Lower(nb.host)] = next
		n.run(next)
	}
	n.publish(table)
	if nb.origin != static {
		n.dynamic--
		n.departed.Add(nb.peer.Status())
	}
	close(nb.ended)
}

func (n *Node) run(nb *neighbour) {
	n.goroutines.Go(func() {
		nb.peer.Run(context.Background())
		n.mu.Lock()
		defer n.mu.Unlock()
		n.forget(nb)
	})
}

// dropIfUnused ends an admitted neighbour whose first link was refused.
func (nb *neighbour) dropIfUnused() {
	if nb.origin == admitted && nb.peer.Status().State == peer.Down {
		nb.peer.Stop(avp.DoNotWantToTalkToYou)
	}
}

// leave disconnects a running neighbour, and waits until it is out of the table.
func (nb *neighbour) leave(cause avp.DisconnectReason) {
	nb.retired.Store(true)
	nb.peer.Stop(cause)
	<-nb.ended
}

// retire lets the requests to and from a running neighbour finish, then leaves it.
func (nb *neighbour) retire(ctx context.Context, cause avp.DisconnectReason) error {
	nb.retired.Store(true)
	if nb.node.isHandling(ctx) {
		nb.node.spawn(func() { nb.retireSoon(cause) })
		return nil
	}
	err := drain(ctx, func() bool {
		link := nb.peer.Link()
		return link == nil || link.Outstanding() == 0 && nb.inFlight.Load() == 0
	})
	nb.leave(cause)
	return err
}

// SetPeer adds a peer or a pattern, or changes the one with the same Host. A
// change in how it connects closes its link first, as [Node.RemovePeer] does
// within ctx. Any other change leaves the link alone. A request that no other
// peer can take waits for the first dial.
func (n *Node) SetPeer(ctx context.Context, settings Peer) error {
	nb, err := n.newNeighbour("Peer", settings, static, nil)
	if err != nil {
		return err
	}
	old, err := n.set(nb)
	if old != nil {
		_ = old.retire(ctx, avp.Rebooting) // what does not finish in time fails over
	}
	return err
}

// set puts nb into effect, or returns the neighbour that must leave for that.
func (n *Node) set(nb *neighbour) (inTheWay *neighbour, err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	settings, old := nb.settings.Load(), n.neighbour([]byte(nb.host))
	nb.firstDial.Store(n.phase.Load() == running && settings.Connect != "")
	switch {
	case n.phase.Load() > running:
		return nil, ErrShutdown
	case settings.isPattern():
		n.dropPattern(settings.Host)
		n.patterns = append(n.patterns, *settings)
	case old == nil:
		n.insert(nb)
	case old.origin == static && !old.retired.Load() && old.settings.Load().connectsLike(settings):
		old.settings.Store(settings)
	case n.phase.Load() == configured:
		n.forget(old)
		n.insert(nb)
	default:
		old.successor.Store(nb)
		return old, nil
	}
	return nil, nil
}

func (p *Peer) connectsLike(q *Peer) bool {
	return p.Connect == q.Connect && slices.Equal(p.Bind, q.Bind) && p.RequireTLS == q.RequireTLS && p.InbandTLS == q.InbandTLS
}

func (n *Node) dropPattern(pattern string) (found bool) {
	before := len(n.patterns)
	n.patterns = slices.DeleteFunc(n.patterns, func(p Peer) bool { return fold.Equal(p.Host, pattern) })
	return len(n.patterns) < before
}

// RemovePeer removes a peer or a pattern. The peer gets no new requests, and a
// DPR once those in flight have finished. If ctx ends first they fail over, and
// its error is returned. Peers that a pattern has admitted keep their links.
//
// Given a handler's ctx it returns at once, and the requests in flight get
// Config.RequestTimeout to finish.
func (n *Node) RemovePeer(ctx context.Context, host string) error {
	n.mu.Lock()
	wasPattern, nb := n.dropPattern(host), n.neighbour([]byte(host))
	idle := n.phase.Load() == configured
	if nb != nil {
		nb.successor.Store(nil)
	}
	if nb != nil && idle {
		n.forget(nb)
	}
	n.mu.Unlock()
	switch {
	case n.phase.Load() > running:
		return ErrShutdown
	case nb == nil && !wasPattern:
		return fmt.Errorf("diamwire: %q is not a peer", host)
	case nb == nil || idle:
		return nil
	}
	return nb.retire(ctx, avp.DoNotWantToTalkToYou)
}
