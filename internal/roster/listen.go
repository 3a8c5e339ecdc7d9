package roster

import (
	"container/list"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/life"
	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/internal/refusal"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/wire"
)

// acceptPause follows a failed accept, such as one for lack of descriptors.
const acceptPause = 50 * time.Millisecond

var errCrowdedOut = errors.New("too many connections await their CER (Limits.Handshakes)")

// listen opens every listener or none, and returns their accept loops.
func (r *Roster) listen() (accepters []func(), err error) {
	for _, uri := range r.config.Listen {
		listener, err := r.local.Network.Listen(uri)
		if err != nil {
			r.closeListeners()
			return nil, err
		}
		bound := listener.Addr().String()
		if port, err := strconv.ParseUint(bound[strings.LastIndexByte(bound, ':')+1:], 10, 16); err == nil {
			uri.Port = uint16(port)
		}
		r.listeners, r.addresses = append(r.listeners, listener), append(r.addresses, uri.String())
		accepters = append(accepters, func() { r.accept(listener, uri.TLS) })
	}
	return accepters, nil
}

// Addresses is diamwire.Node.Addresses.
func (r *Roster) Addresses() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.addresses)
}

func (r *Roster) closeListeners() {
	for _, listener := range r.listeners {
		_ = listener.Close()
	}
	r.listeners, r.addresses = nil, nil
}

func (r *Roster) accept(listener net.Listener, secure bool) {
	for {
		conn, err := listener.Accept()
		if err == nil {
			ctx, done := r.greeting.add(r.local.Life.Context, r.local.Handshakes)
			r.local.Life.Go(func() {
				defer done()
				r.greet(ctx, conn, secure)
			})
			continue
		}
		if r.phase() != life.Running || errors.Is(err, net.ErrClosed) {
			return
		}
		r.local.Log.Warn("accept failed", "reason", err)
		time.Sleep(acceptPause)
	}
}

// greet takes an accepted connection as far as its peer's state machine.
func (r *Roster) greet(ctx context.Context, conn net.Conn, secure bool) {
	remote := conn.RemoteAddr()
	link, err := peer.Greet(ctx, r.local, conn, secure)
	if err != nil {
		if ctx.Err() != nil {
			err = context.Cause(ctx)
		}
		r.local.Log.Warn("connection closed before it opened", "remote", remote, "reason", err)
		return
	}
	for {
		nb, err := r.admit(link)
		if err != nil {
			link.Refuse(err)
		} else if err = nb.Peer.Offer(link); errors.Is(err, peer.ErrStopped) {
			<-nb.Ended() // then it is out of the table, and the link can try again
			continue
		}
		if err != nil {
			r.local.Log.Warn("peer refused", "peer", link.Host(), "remote", remote, "reason", err)
		}
		if nb != nil && err != nil {
			dropIfUnused(nb)
		}
		return
	}
}

// dropIfUnused ends an admitted neighbour whose first link was refused.
func dropIfUnused(nb *neighbour.Neighbour) {
	if nb.Origin == neighbour.Admitted && nb.Peer.Status().State == peer.Down {
		nb.Peer.Stop(avp.DoNotWantToTalkToYou)
	}
}

// admit finds or makes the neighbour that a greeted link belongs to.
func (r *Roster) admit(link *peer.Link) (*neighbour.Neighbour, error) {
	if r.phase() != life.Running {
		return nil, wire.TooBusy
	}
	host := link.Host()
	if nb := r.Named(host); nb != nil {
		return nb, nil
	}
	settings, ok := r.matchPattern(host)
	if !ok && r.config.Admit != nil {
		var err error
		if settings, ok, err = r.askAdmit(link); err != nil {
			return nil, err
		}
	}
	if !ok || fold.Equal(host, r.local.Host) || !fold.ValidName(host) {
		return nil, wire.UnknownPeer
	}
	settings.Host, settings.Connect = host, ""
	return r.addDynamic(settings, neighbour.Admitted, nil)
}

// askAdmit bounds the calls of Config.Admit, which may block and cannot be cancelled.
func (r *Roster) askAdmit(link *peer.Link) (settings neighbour.Settings, ok bool, err error) {
	defer r.admitting.Add(-1)
	if r.admitting.Add(1) > int64(r.local.Handshakes) {
		return settings, false, fmt.Errorf("%w: too many hosts await admission (Limits.Handshakes)", wire.TooBusy)
	}
	defer r.local.Life.Survive(&err)
	settings, ok = r.config.Admit(link.Host(), link.Realm(), link.RemoteAddr())
	return settings, ok, nil
}

// greeting tracks the connections that have yet to send a CER. When there are
// too many the oldest goes, so that idle ones cannot lock a real peer out.
type greeting struct {
	mu      sync.Mutex
	waiting list.List // of context.CancelCauseFunc
}

func (g *greeting) add(parent context.Context, limit int) (ctx context.Context, done func()) {
	ctx, cancel := context.WithCancelCause(parent)
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.waiting.Len() >= limit {
		g.closeOldest(errCrowdedOut)
	}
	place := g.waiting.PushBack(cancel)
	return ctx, func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.waiting.Remove(place)
		cancel(nil)
	}
}

func (g *greeting) closeOldest(reason error) {
	g.waiting.Remove(g.waiting.Front()).(context.CancelCauseFunc)(reason)
}

func (g *greeting) closeAll() {
	g.mu.Lock()
	defer g.mu.Unlock()
	for g.waiting.Len() > 0 {
		g.closeOldest(refusal.ErrShutdown)
	}
}
