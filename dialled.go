package diamwire

import (
	"cmp"
	"context"
	"math"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/peer"
)

// dialFor returns the peer that a redirect or a lookup named, adding it if there
// is none. One that was added so lasts for at least life more. It returns nil
// if the peer cannot be added.
func (n *Node) dialFor(settings Peer, certificateNames []string, life time.Duration) *neighbour {
	nb := n.neighbour([]byte(settings.Host))
	if nb == nil {
		var err error
		if nb, err = n.addDynamic(settings, dialled, certificateNames); err != nil {
			n.log.Warn("peer cannot be dialled", "peer", settings.Host, "reason", err)
			return nil
		}
	}
	nb.keep(time.Now().Add(life))
	return nb
}

// expired takes the place of a peer's expiry once nothing can put that off.
const expired = math.MaxInt64

// keep makes a dialled peer last until then. It reports false if it is leaving already.
func (nb *neighbour) keep(until time.Time) bool {
	if nb.origin != dialled {
		return true
	}
	for old := nb.expires.Load(); old < until.UnixNano(); old = nb.expires.Load() {
		if nb.expires.CompareAndSwap(old, until.UnixNano()) && old == 0 {
			nb.node.spawn(nb.expire)
		}
	}
	return nb.expires.Load() != expired && !nb.retired.Load()
}

// expire retires a dialled peer when its time is up.
func (nb *neighbour) expire() {
	for {
		at := nb.expires.Load()
		left := time.Until(time.Unix(0, at))
		if left <= 0 && nb.expires.CompareAndSwap(at, expired) {
			break
		}
		select {
		case <-time.After(left):
		case <-nb.ended:
			return
		}
	}
	nb.retireSoon(avp.DoNotWantToTalkToYou)
}

// retireSoon gives the requests in flight as long as they could take.
func (nb *neighbour) retireSoon(cause avp.DisconnectReason) {
	ctx, cancel := context.WithTimeout(nb.node.ctx, nb.node.config.RequestTimeout)
	defer cancel()
	_ = nb.retire(ctx, cause) // what is left then fails over
}

// waitDialled waits until a peer that is being dialled is up, or has failed.
// It goes by the host, since SetPeer may replace the peer meanwhile.
func (n *Node) waitDialled(ctx context.Context, nb *neighbour) {
	_ = n.waitUntil(ctx, func() bool {
		current := n.neighbour(nb.name)
		if current == nil {
			return true
		}
		current = cmp.Or(current.successor.Load(), current)
		return current.peer.Link() != nil || current.settings.Load().Connect == "" || current.hasFailed()
	})
}

// hasFailed reports whether a peer is not worth a request's wait. One that only
// awaits a reason to be redialled is given it.
func (nb *neighbour) hasFailed() bool {
	status := nb.peer.Status()
	out := status.State == peer.Down || status.State == peer.Suspect || status.State == peer.Reopening
	return status.Err != nil && out && !nb.peer.Demand()
}
