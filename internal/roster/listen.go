package roster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/life"
	"github.com/diamwire/diamwire/internal/lobby"
	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

const (
	// acceptPause follows a failed accept that closing idle connections cannot mend.
	acceptPause = 50 * time.Millisecond
	// leastLobby is how many connections may await their CER however scarce descriptors are.
	leastLobby = 8
)

var (
	errCrowdedOut     = errors.New("too many connections await their CER (Limits.Handshakes)")
	errFewDescriptors = errors.New("too many open files: the process is short of file descriptors (ulimit -n)")
)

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
			ctx, place := r.lobby.Enter(r.local.Life.Context, conn)
			r.local.Life.Go(func() { r.greet(ctx, place, conn, secure) })
			r.lobby.Trim(r.local.Handshakes, errCrowdedOut)
			r.lobby.Trim(max(r.spareDescriptors()-int(r.admitting.Load()), leastLobby), errFewDescriptors)
			continue
		}
		if r.phase() != life.Running || errors.Is(err, net.ErrClosed) {
			return
		}
		r.local.Log.Warn("accept failed", "reason", err)
		// The rest of the process may hold more than was reserved for it.
		if idle := r.lobby.Len(); idle > leastLobby && (errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE)) {
			r.lobby.Trim(idle-leastLobby, errFewDescriptors)
		} else {
			time.Sleep(acceptPause)
		}
	}
}

// spareDescriptors returns how many more connections the node can afford beside its peers' links.
func (r *Roster) spareDescriptors() int {
	if _, ok := r.local.Network.(transport.System); !ok {
		return math.MaxInt
	}
	connections, _ := lobby.Descriptors()
	return connections - int(r.links.Load())
}

// greet takes an accepted connection as far as its peer's state machine.
func (r *Roster) greet(ctx context.Context, place *lobby.Place, conn net.Conn, secure bool) {
	remote := conn.RemoteAddr()
	link, err := peer.Greet(ctx, r.local, conn, secure)
	if turnedOut := !place.Leave(); turnedOut {
		if err = context.Cause(ctx); link != nil {
			link.Refuse(wire.TooBusy)
		}
	}
	if err != nil {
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
	if nb := r.Named(host); nb != nil && shutsOut(nb, link) {
		return r.admitInPlaceOf(nb, link)
	} else if nb != nil {
		return nb, nil
	}
	if fold.Equal(host, r.local.Host) || !fold.ValidName(host) {
		return nil, wire.UnknownPeer
	}
	if nb, err := r.admitByPattern(host); nb != nil || err != nil {
		return nb, err
	}
	if r.config.Admit == nil {
		return nil, wire.UnknownPeer
	}
	settings, ok, err := r.askAdmit(link)
	if err != nil || !ok {
		return nil, cmp.Or[error](err, wire.UnknownPeer)
	}
	settings.Host, settings.Connect = host, ""
	return r.addDynamic(settings, neighbour.Admitted, nil)
}

// shutsOut reports whether a neighbour is only a lookup's word, which its host's own link does not bear out.
func shutsOut(nb *neighbour.Neighbour, link *peer.Link) bool {
	state := nb.Peer.Status().State
	if len(nb.Names) == 0 || state != peer.Down && state != peer.Connecting {
		return false
	}
	if link.IsTLS() {
		return link.VerifyNames(nb.Names) != nil
	}
	at, _ := transport.ParseURI(nb.Settings().Connect)
	return at.TLS || nb.Settings().InbandTLS && state == peer.Down // in band, its certificate has yet to be seen
}

// admitInPlaceOf has such a neighbour give way, if the link would be admitted
// without it. Otherwise any realm could lock a host out, by listing its name.
func (r *Roster) admitInPlaceOf(nb *neighbour.Neighbour, link *peer.Link) (*neighbour.Neighbour, error) {
	host := link.Host()
	settings := r.PatternFor(host)
	welcome := settings.IsPattern()
	if !welcome && r.config.Admit != nil {
		var err error
		if settings, welcome, err = r.askAdmit(link); err != nil {
			return nil, err
		}
	}
	if !welcome || !link.IsTLS() && settings.RequireTLS && !settings.InbandTLS {
		return nb, nil
	}
	nb.SetSuccessor(nil)
	nb.Leave(avp.Rebooting)
	if admitted, err := r.admitByPattern(host); admitted != nil || err != nil {
		return admitted, err
	} else if settings.IsPattern() { // it has been removed meanwhile
		return nil, wire.UnknownPeer
	}
	settings.Host, settings.Connect = host, ""
	return r.addDynamic(settings, neighbour.Admitted, nil)
}

// admitByPattern returns neither a neighbour nor an error if no pattern covers host.
func (r *Roster) admitByPattern(host string) (*neighbour.Neighbour, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	p := r.covering(host)
	if nb := r.Named(host); nb != nil || p == nil {
		return nb, nil
	}
	settings := p.settings
	settings.Host = host
	nb, err := r.addDynamicLocked(settings, neighbour.Admitted, nil)
	if err == nil {
		r.enrol(nb, p)
	}
	return nb, err
}

// askAdmit bounds the calls of Config.Admit, which may block and cannot be cancelled.
func (r *Roster) askAdmit(link *peer.Link) (settings neighbour.Settings, ok bool, err error) {
	defer r.admitting.Add(-1)
	if int(r.admitting.Add(1)) > min(r.local.Handshakes, r.spareDescriptors()) {
		return settings, false, fmt.Errorf("%w: too many hosts await admission (Limits.Handshakes, or ulimit -n)", wire.TooBusy)
	}
	defer r.local.Life.Survive(&err)
	settings, ok = r.config.Admit(link.Host(), link.Realm(), link.RemoteAddr())
	return settings, ok, nil
}
