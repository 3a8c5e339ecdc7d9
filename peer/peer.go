package peer

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

// ErrStopped is why a peer is down once it has been told to stop.
var ErrStopped = errors.New("the peer was stopped")

// Config describes one neighbour.
type Config struct {
	Host string
	// Connect is where to dial it. Without hosts, we wait for it to connect.
	Connect transport.URI
	// Bind are the local addresses to dial from.
	Bind []netip.Addr
	// RequireTLS refuses it in clear text, as a Connect with TLS does.
	RequireTLS bool
	// InbandTLS starts TLS after the capabilities exchange, as RFC 3588 did,
	// on a link that has none yet. It too refuses clear text.
	InbandTLS bool
	// CertificateNames must be valid for its certificate, beside Host.
	CertificateNames []string
	// Transient ends the peer with its first link.
	Transient bool
	// AlwaysRedial, if set, says whether it is redialled after any DPR.
	AlwaysRedial func() bool
	// Expired, if set, is told each second that the link's certificate has expired. It must not block.
	Expired func(at time.Time)
}

// startsWithTLS reports whether a link that we dial has TLS before its CER.
func (c *Config) startsWithTLS() bool {
	return c.Connect.TLS || c.Connect.Socket.TLSOverSCTP && !c.InbandTLS
}

// Handler is told what a peer does. No call may block.
type Handler interface {
	// Attach returns the receiver for a new link, which may not be open yet.
	Attach(l *Link) Receiver
	// Changed reports a new state, and why, unless all is well.
	Changed(state State, reason error)
}

// Peer is one neighbour, across all the links that it comes to have.
type Peer struct {
	local   *local.Node
	config  Config
	handler Handler
	log     *slog.Logger

	usable   atomic.Pointer[Link]
	dormant  atomic.Bool  // it asked not to be dialled without a reason
	leaving  atomic.Bool  // we have sent a DPR
	owed     atomic.Int64 // see Owed
	counters counters

	inputs chan input
	demand chan struct{}
	done   chan struct{}

	mu     sync.Mutex
	status Status
	shown  *Link // the link that status describes

	control
}

// input is an event, with what it carries.
type input struct {
	event event
	link  *Link
	err   error
	cause avp.DisconnectReason
	dpa   *wire.Message
	dial  context.Context // the attempt that a rcvConnAck or rcvConnNack ends
}

// New returns a peer that does nothing until [Peer.Run].
func New(local *local.Node, config Config, handler Handler) *Peer {
	return &Peer{
		local: local, config: config, handler: handler,
		log:    local.Log.With("peer", config.Host),
		inputs: make(chan input),
		demand: make(chan struct{}, 1),
		done:   make(chan struct{}),
		status: Status{Host: config.Host, Since: time.Now()},
	}
}

// Link returns the link that requests may be sent on, or nil.
func (p *Peer) Link() *Link {
	if l := p.usable.Load(); l != nil && l.accepting.Load() {
		return l
	}
	return nil
}

// Offer gives the peer a link from [Greet], or refuses the link if there
// is no application or security in common. After [ErrStopped] the link is still
// the caller's.
func (p *Peer) Offer(l *Link) error {
	if err := l.agree(&p.config); err != nil {
		l.Refuse(err)
		return err
	}
	// The listener did not know whose association it was.
	if err := l.conn.SetSCTPTimers(p.config.Connect.Socket.Timers); err != nil {
		p.log.Warn("the SCTP timers could not be set", "reason", err)
	}
	if !p.post(input{event: connCER, link: l}) {
		return ErrStopped
	}
	return nil
}

// Demand redials a peer that left with a cause other than REBOOTING, and so
// waits for a reason (RFC 6733 section 5.4). It reports whether the peer is one.
func (p *Peer) Demand() bool {
	if !p.dormant.Load() {
		return false
	}
	select {
	case p.demand <- struct{}{}:
	default:
	}
	return true
}

// Stop has the peer send a DPR if it is open, and then end. It does not wait for that.
func (p *Peer) Stop(cause avp.DisconnectReason) {
	p.post(input{event: stop, cause: cause, err: ErrStopped})
}

// post reports false if the peer has ended.
func (p *Peer) post(in input) bool {
	select {
	case p.inputs <- in:
		return true
	case <-p.done:
		return false
	}
}

// Run keeps the peer connected until [Peer.Stop], or until ctx ends, which
// closes its link without a DPR. When it returns, so have the peer's goroutines,
// and every request has been given back.
func (p *Peer) Run(ctx context.Context) {
	p.begin(ctx)
	defer p.end()
	for p.state != closed || !p.stopping {
		select {
		case in := <-p.inputs:
			p.receive(in)
		case <-p.stateTimer.C:
			p.stateExpired()
		case <-p.watchTimer.C:
			p.watchExpired()
		case <-p.spareTimer.C:
			p.spareExpired()
		case <-p.expiryDue:
			p.watchExpiry()
		case <-p.demand:
			p.demanded = p.dormant.Load()
		case <-ctx.Done():
			p.halt(ErrStopped)
		}
		p.resume()
		p.stopping = p.stopping || p.config.Transient && p.state == closed
	}
}

// resume takes up what had to wait for a connection to get out of the way.
func (p *Peer) resume() {
	switch {
	case p.stopping:
	case p.spare != nil && (p.state == closed || p.state == waitConnAck || p.state == waitICEA):
		p.step(input{event: r | connCER, link: p.takeSpare()})
	case p.demanded && p.state == closed:
		p.step(input{event: start})
	}
}

// receive works out which connection an input is about, and drops a stale one.
func (p *Peer) receive(in input) {
	switch {
	case in.event == stop:
		if p.stopping = true; !p.step(in) && p.state != closing {
			p.halt(in.err)
		}
	case in.event == connCER:
		p.adopt(in.link)
		p.workers.Go(func() { in.link.serve(p.ctx) })
		in.event |= r
		p.step(in)
	case in.dial != nil:
		in.event |= i
		if (in.dial != p.dialling || !p.step(in)) && in.link != nil {
			in.link.discard(errSuperseded)
		}
	case in.link == p.spare:
		p.takeSpare().discard(in.err)
	case in.link != p.initiator && in.link != p.responder:
		in.dpa.Release()
	case in.event == secured:
		if p.state != closing {
			p.activate(in.link)
		}
	default:
		in.event |= sideOf(in.link)
		if !p.step(in) {
			in.dpa.Release()
		}
	}
}

func sideOf(l *Link) event {
	if l.initiator {
		return i
	}
	return r
}

// step runs one row of the table, and reports whether there was one.
func (p *Peer) step(in input) bool {
	row, ok := transition(p.state, in.event)
	if ok {
		p.run(row, in)
	}
	return ok
}

func (p *Peer) run(row row, in input) {
	from := p.state
	p.state = row.next
	if row.next != from {
		p.entering(in)
	}
	for _, a := range row.actions {
		p.perform(a, in)
	}
	if row.next != from {
		p.entered(in)
	}
	if p.elected {
		p.elected = false
		p.step(input{event: winElection, err: errSuperseded})
	}
}

// halt closes whatever is open, from any state, and ends the peer.
func (p *Peer) halt(reason error) {
	p.stopping = true
	p.run(row{actions: do{abort}, next: closed}, input{err: reason})
}

func (p *Peer) stateExpired() {
	switch p.state {
	case closed:
		if p.dormant.Load() && (p.config.AlwaysRedial == nil || !p.config.AlwaysRedial()) {
			p.stateTimer.Reset(p.local.Reconnect) // the setting may change
			return
		}
		p.demanded = p.dormant.Load()
		p.step(input{event: start})
	case closing:
		p.step(input{event: timeout, err: errors.New("the disconnect was not completed in time")})
	case rOpen, iOpen:
		p.link().close(fmt.Errorf("no TLS handshake within %v", p.local.HandshakeTime))
	case waitConnAck, waitConnAckElect:
		// A dial that hangs has failed, and must not cost the peer its own connection.
		missing := "no connection to"
		if p.config.startsWithTLS() {
			missing = "no connection, or no TLS handshake, with"
		}
		p.step(input{event: i | rcvConnNack, err: fmt.Errorf("%s %v within %v", missing, p.config.Connect, p.local.HandshakeTime)})
	default:
		p.step(input{event: timeout, err: fmt.Errorf("no CEA within %v", p.local.HandshakeTime)})
	}
}
