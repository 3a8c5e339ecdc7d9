package diamwire

import (
	"context"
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
	if nb.origin != dialled {
		return nb
	}
	until := time.Now().Add(life).UnixNano()
	for old := nb.expires.Load(); old < until; old = nb.expires.Load() {
		if nb.expires.CompareAndSwap(old, until) && old == 0 {
			n.goroutines.Go(nb.expire)
		}
	}
	return nb
}

// expire retires a dialled peer when its time is up.
func (nb *neighbour) expire() {
	for {
		left := time.Until(time.Unix(0, nb.expires.Load()))
		if left <= 0 {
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
	ctx, cancel := context.WithTimeout(nb.ctx, nb.node.config.RequestTimeout)
	defer cancel()
	_ = nb.retire(ctx, cause) // what is left then fails over
}

// waitDialled waits until a peer that is being dialled is up, or has failed.
func (n *Node) waitDialled(ctx context.Context, nb *neighbour) {
	_ = n.waitUntil(ctx, func() bool { return nb.peer.Link() != nil || nb.hasFailed() })
}

func (nb *neighbour) hasFailed() bool {
	status := nb.peer.Status()
	return status.Err != nil && (status.State == peer.Down || status.State == peer.Suspect) && !nb.peer.Demand()
}
