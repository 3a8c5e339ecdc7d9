package peer

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
)

const (
	// firstRetry is the longest wait before the first redial; Tc spaces the rest.
	firstRetry = time.Second
	// closingTime bounds a DPR exchange.
	closingTime = 2 * time.Second
)

var (
	errSuperseded = errors.New("another connection to the peer was chosen")
	errSilent     = errors.New("the peer does not answer watchdogs")
)

// control is the state that only Run's goroutine touches.
type control struct {
	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup

	state                       machineState
	initiator, responder, spare *Link
	dialling                    context.Context
	cancelDial                  context.CancelFunc

	elected  bool
	stopping bool
	demanded bool  // a dormant peer is wanted
	retried  bool  // the quick first redial is spent
	active   bool  // the watchdog is watching a link
	farewell error // the DPR that is closing the link

	// The link that a second connection had probed, and its state then.
	probed      *Link
	probedAt    time.Time
	heardBefore int64

	watchdog watchdog
	interval time.Duration // Tw with its present jitter

	stateTimer, watchTimer, spareTimer *time.Timer

	expiryDue <-chan time.Time // nil without a link whose certificate is watched
}

func stoppedTimer() *time.Timer {
	t := time.NewTimer(time.Hour)
	t.Stop()
	return t
}

func (p *Peer) begin(ctx context.Context) {
	p.ctx, p.cancel = context.WithCancel(ctx)
	p.stateTimer, p.watchTimer, p.spareTimer = stoppedTimer(), stoppedTimer(), stoppedTimer()
	if p.dials() {
		p.step(input{event: start})
	}
}

func (p *Peer) end() {
	if p.spare != nil {
		p.takeSpare().discard(ErrStopped)
	}
	p.dormant.Store(false)
	p.stateTimer.Stop()
	close(p.done)
	p.cancel()
	p.workers.Wait()
}

func (p *Peer) dials() bool { return len(p.config.Connect.Hosts) > 0 }

// link returns the one connection of an open or closing peer.
func (p *Peer) link() *Link {
	if p.initiator != nil {
		return p.initiator
	}
	return p.responder
}

func (p *Peer) adopt(l *Link) {
	l.peer = p
	l.initDispatcher()
	l.receiver = p.handler.Attach(l)
}

func (p *Peer) perform(a action, in input) {
	switch a {
	case iSndConnReq:
		p.startDial()
	case iSndCER:
		p.endDial()
		p.initiator = in.link
		p.adopt(in.link)
		in.link.sendCER()
		p.workers.Go(func() { in.link.serve(p.ctx) })
	case rAccept:
		p.responder = in.link
	case rReject:
		p.holdSpare(in.link)
	case elect: // RFC 6733 section 5.6.4
		p.elected = fold.Lower(p.local.Host) > fold.Lower(p.config.Host)
	case rSndCEA:
		p.endDial()
		// The link is usable before the peer can know, so nothing it prompts finds it down.
		p.opening(p.responder, func() { p.responder.sendCEA(nil) })
	case iSndDPR, rSndDPR:
		p.leaving.Store(true)
		p.link().sendDPR(in.cause)
	case iSndDPA, rSndDPA:
		in.link.sendBase(in.dpa, levelLast)
	case iDisc:
		p.disconnect(&p.initiator, in.err)
	case rDisc:
		p.disconnect(&p.responder, in.err)
	case cleanup, abort:
		p.endDial()
		p.disconnect(&p.initiator, in.err)
		p.disconnect(&p.responder, in.err)
	case process, processDWA:
		p.obey(p.watchdog.received(a == processDWA))
		if p.watchdog.state == watchOkay {
			p.setWatchdog()
		}
	case processCER, processCEA:
		// Done before the event is raised, so that a refused exchange never gets here.
	case iSndMessage, rSndMessage, processDWR, iSndDWA, rSndDWA:
		// These rows change no state, so the link runs them without this goroutine.
	}
}

// entering prepares for the actions that lead into a new state.
func (p *Peer) entering(in input) {
	switch p.state {
	case closed:
		p.usable.Store(nil)
	case closing:
		p.farewell = in.err
		if in.event != stop {
			p.farewell = fmt.Errorf("the peer disconnected with Disconnect-Cause %d (%s)", in.cause, causeName(in.cause))
			p.dormant.Store(in.cause != avp.Rebooting && p.dials())
		}
		p.watchTimer.Stop()
		p.link().parting.Store(true)
		p.withdraw(Closing, p.farewell)
	default:
	}
}

// entered starts a new state's timer.
func (p *Peer) entered(in input) {
	switch p.state {
	case closed:
		p.down(in.err)
	case iOpen:
		p.opening(p.initiator, func() {})
	case rOpen:
	case closing:
		p.stateTimer.Reset(closingTime)
	default:
		p.stateTimer.Reset(p.local.HandshakeTime)
		p.report(Connecting, nil)
	}
}

func (p *Peer) startDial() {
	ctx, cancel := context.WithTimeout(p.ctx, p.local.HandshakeTime)
	p.dialling, p.cancelDial = ctx, cancel
	p.workers.Go(func() {
		l, err := p.dial(ctx)
		if err != nil {
			p.post(input{event: rcvConnNack, dial: ctx, err: err})
		} else if !p.post(input{event: rcvConnAck, dial: ctx, link: l}) {
			l.discard(ErrStopped)
		}
	})
}

func (p *Peer) endDial() {
	if p.dialling != nil {
		p.cancelDial()
		p.dialling = nil
	}
}

func (p *Peer) disconnect(side **Link, reason error) {
	if l := *side; l != nil {
		*side = nil
		if reason == nil {
			reason = errSuperseded
		}
		l.discard(reason)
		l.sweeper.Stop()
		p.workers.Add(1)
		l.ask(choreSignOff)
	}
}

// opening puts the chosen link into service around the last step of its handshake.
func (p *Peer) opening(l *Link, lastStep func()) {
	p.stateTimer.Stop()
	// A transient peer is new to us with each link, but may be in REOPEN itself.
	if p.config.Transient && l.receiver.FollowsLoss() && l.receiver.IsCovered() {
		p.watchdog.connectionDown(false)
	}
	if l.upgrade {
		p.stateTimer.Reset(p.local.HandshakeTime)
		p.report(Connecting, nil)
		lastStep()
	} else {
		if p.watchdog.state == watchInitial {
			p.publish(l)
		}
		lastStep()
		p.activate(l)
	}
	close(l.opened)
}

// activate starts the writer and the watchdog of a link that is open and secure.
func (p *Peer) activate(l *Link) {
	p.stateTimer.Stop()
	p.active, p.retried = true, false
	l.receiver.Opened()
	p.workers.Go(l.writeLoop)
	v := p.watchdog.connectionUp()
	if v != failBack {
		p.report(Reopening, nil)
	}
	p.obey(v)
	p.setWatchdog()
	p.watchExpiry()
}

func (p *Peer) publish(l *Link) {
	l.accept()
	p.usable.Store(l)
	p.dormant.Store(false)
	p.demanded = false
}

// withdraw takes the link out of service, and sends its requests elsewhere.
func (p *Peer) withdraw(state State, reason error) {
	l := p.link()
	p.usable.Store(nil)
	l.accepting.Store(false)
	p.report(state, reason)
	l.ask(choreFailOver)
}

// down reports a closed peer, and arranges the next attempt.
func (p *Peer) down(reason error) {
	if p.active {
		p.watchdog.connectionDown(p.farewell != nil)
	}
	if p.farewell != nil {
		reason = p.farewell
	}
	if p.demanded && p.farewell == nil { // the dial failed, so it is redialled like any other
		p.dormant.Store(false)
		p.demanded = false
	}
	p.active, p.farewell, p.probed, p.expiryDue = false, nil, nil, nil
	p.watchTimer.Stop()
	p.stateTimer.Stop()
	p.report(Down, reason)
	if p.dials() {
		wait := p.local.Reconnect
		if !p.retried && !p.dormant.Load() {
			wait = min(wait, firstRetry)
			wait -= rand.N(wait/2 + 1) // both ends may be about to dial
		}
		p.retried = true
		p.stateTimer.Reset(wait)
	}
}

func (p *Peer) setWatchdog() {
	p.interval = onBeat(time.Now(), jittered(p.local.Watchdog), p.local.Watchdog)
	if p.watchdog.state == watchReopen { // the longest, so that the peer's own REOPEN ends before ours
		p.interval = p.local.Watchdog + jitter
	}
	p.watchTimer.Reset(p.interval)
}

// watchExpired first catches up with traffic, which resets Tw without touching the timer.
func (p *Peer) watchExpired() {
	l := p.link()
	quiet := time.Since(l.born) - time.Duration(l.heard.Load())
	if quiet < p.interval && p.watchdog.state != watchReopen {
		p.obey(p.watchdog.received(false))
		p.watchTimer.Reset(p.interval - quiet)
		return
	}
	p.obey(p.watchdog.expired())
	p.setWatchdog()
}

func (p *Peer) obey(v verdict) {
	l := p.link()
	switch v {
	case sendWatchdog:
		l.sendDWR()
		p.setWatchdog()
	case failOver:
		l.suspect.Store(true)
		p.withdraw(Suspect, errSilent)
	case reopenOn:
		p.reopen(l)
	case reopenAfresh:
		p.withdraw(Reopening, nil)
	case failBack:
		l.reopening.Store(false)
		p.publish(l)
		p.report(Up, nil)
	case closeLink:
		l.close(errSilent)
	case nothing:
	}
}
