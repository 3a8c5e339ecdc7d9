package peer

// A link that comes after a failure, and one that finds another in its way.

import (
	"fmt"
	"slices"
	"time"
)

const (
	// spareTime is how long a second connection waits for the first to turn out
	// dead. A peer that reconnects at once can outrun the news of its own close.
	spareTime = 250 * time.Millisecond
	// probeTime is how long the first may then stay silent, as that of a gateway
	// does whose standby has taken over. It allows for one lost segment.
	probeTime = 1500 * time.Millisecond
)

var errReplaced = fmt.Errorf("%w, and has connected again", errSilent)

// IsReopening reports whether the link is only for requests that no other peer
// can take: its own peer may still throw them away (RFC 3539 appendix A).
func (l *Link) IsReopening() bool { return l.reopening.Load() }

// IsProven reports whether RFC 3539 would have the link in service by now.
func (l *Link) IsProven() bool {
	return !l.IsReopening() && (!l.hurried.Load() || time.Since(l.born) >= 2*l.local.Watchdog)
}

// IsParting reports whether a DPR has been sent or received.
func (l *Link) IsParting() bool { return l.parting.Load() }

// IsSuspect reports whether the peer has been silent since it missed a watchdog.
func (l *Link) IsSuspect() bool { return l.suspect.Load() }

// SharesApplication reports whether some request could go to either link.
func (l *Link) SharesApplication(other *Link) bool {
	return l.Relays() || other.Relays() || slices.ContainsFunc(other.remote.applications, l.Supports)
}

// WasLost reports whether the last link of a peer that is not running ended without a DPR.
func (p *Peer) WasLost() bool { return p.watchdog.state == watchDown }

// reopen acts on a DWA that leaves the link in REOPEN. While another peer can
// take the load, the next DWR waits for Tw.
func (p *Peer) reopen(l *Link) {
	if !l.hurried.Load() && l.receiver.IsCovered() {
		l.reopening.Store(true)
		p.publish(l)
		return
	}
	l.hurried.Store(true)
	p.obey(p.watchdog.probe())
}

// holdSpare rejects a second connection, but first probes the link in its way.
func (p *Peer) holdSpare(l *Link) {
	if p.spare != nil {
		p.rejectSpare()
	}
	p.spare = l
	p.spareTimer.Reset(spareTime)
	if p.active && p.state != closing {
		if !p.isUnanswered() { // a peer that keeps trying must not keep putting off the verdict
			p.probed, p.probedAt = p.link(), time.Now()
			p.heardBefore = p.probed.heard.Load()
		}
		p.obey(p.watchdog.probe())
	}
}

// isUnanswered reports whether the open link has been silent since it was probed.
func (p *Peer) isUnanswered() bool {
	return p.active && p.state != closing && p.probed == p.link() && p.watchdog.pending && p.probed.heard.Load() == p.heardBefore
}

// spareExpired rejects the second connection if the first lives, and otherwise closes that.
func (p *Peer) spareExpired() {
	switch left := probeTime - time.Since(p.probedAt); {
	case !p.isUnanswered():
		p.rejectSpare()
	case left > 0:
		p.spareTimer.Reset(min(left, spareTime))
	default:
		p.link().close(errReplaced)
	}
}

func (p *Peer) takeSpare() *Link {
	l := p.spare
	p.spare = nil
	p.spareTimer.Stop()
	return l
}

func (p *Peer) rejectSpare() {
	l := p.takeSpare()
	p.log.Warn("second connection rejected", "remote", l.conn.RemoteAddr())
	l.discard(errSuperseded)
}
