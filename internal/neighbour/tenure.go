package neighbour

import (
	"cmp"
	"context"
	"math"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/life"
)

// tenure is how a neighbour comes and goes.
type tenure struct {
	firstDial atomic.Bool               // it was added to a running node, and has yet to fail
	expires   atomic.Int64              // for a dialled one, in Unix nanoseconds
	retired   atomic.Bool               // it gets no new requests
	aside     atomic.Bool               // another neighbour has its host, for as long as a move takes
	successor atomic.Pointer[Neighbour] // takes its place when it has ended
	wanted    func(host string) bool    // puts off its expiry, and may be nil
	ended     chan struct{}
}

// expired takes the place of a peer's expiry once nothing can put that off.
const expired = math.MaxInt64

// ExpectDial has requests wait for its first dial.
func (nb *Neighbour) ExpectDial() { nb.firstDial.Store(true) }

// IsExpected reports whether its first dial has yet to fail.
func (nb *Neighbour) IsExpected() bool { return nb.firstDial.Load() }

// IsRetired reports whether it takes no new requests.
func (nb *Neighbour) IsRetired() bool { return nb.retired.Load() }

// StopUsing gives it no new requests.
func (nb *Neighbour) StopUsing() { nb.retired.Store(true) }

// IsAside reports whether its host stands for another neighbour.
func (nb *Neighbour) IsAside() bool { return nb.aside.Load() }

// SetAside says whether that is so.
func (nb *Neighbour) SetAside(aside bool) { nb.aside.Store(aside) }

// SetSuccessor names the neighbour that takes its place when it has ended, or nil.
func (nb *Neighbour) SetSuccessor(next *Neighbour) { nb.successor.Store(next) }

// Latest returns its successor, or without one itself.
func (nb *Neighbour) Latest() *Neighbour { return cmp.Or(nb.successor.Load(), nb) }

// End says that it is out of the table.
func (nb *Neighbour) End() { close(nb.ended) }

// Ended is closed by [Neighbour.End].
func (nb *Neighbour) Ended() <-chan struct{} { return nb.ended }

// Leave disconnects a running neighbour, and waits until it is out of the table.
func (nb *Neighbour) Leave(cause avp.DisconnectReason) {
	nb.StopUsing()
	nb.Peer.Stop(cause)
	<-nb.ended
}

// Retire lets the requests to and from a running neighbour finish, then leaves it.
func (nb *Neighbour) Retire(ctx context.Context, cause avp.DisconnectReason) error {
	nb.StopUsing()
	if IsHandling(ctx, nb.local) {
		nb.local.Life.Spawn(func() { nb.RetireSoon(cause) })
		return nil
	}
	err := life.Drain(ctx, func() bool {
		link := nb.Peer.Link()
		return link == nil || link.Outstanding() == 0 && nb.Peer.Owed() == 0
	})
	nb.Leave(cause)
	return err
}

// RetireSoon gives the requests in flight as long as they could take.
func (nb *Neighbour) RetireSoon(cause avp.DisconnectReason) {
	ctx, cancel := context.WithTimeout(nb.local.Life.Context, nb.local.RequestTimeout)
	defer cancel()
	_ = nb.Retire(ctx, cause) // what is left then fails over
}

// Keep makes a dialled neighbour last until then. It reports false if it is leaving already.
func (nb *Neighbour) Keep(until time.Time) bool {
	if nb.Origin != Dialled {
		return true
	}
	for old := nb.expires.Load(); old < until.UnixNano(); old = nb.expires.Load() {
		if nb.expires.CompareAndSwap(old, until.UnixNano()) && old == 0 {
			nb.local.Life.Spawn(nb.expire)
		}
	}
	return nb.expires.Load() != expired && !nb.IsRetired()
}

// KeepWhile has a dialled neighbour outlast its time while wanted reports true. Call it before it runs.
func (nb *Neighbour) KeepWhile(wanted func(host string) bool) { nb.wanted = wanted }

// expire retires a dialled neighbour when its time is up.
func (nb *Neighbour) expire() {
	for {
		at := nb.expires.Load()
		left := time.Until(time.Unix(0, at))
		if left <= 0 && nb.wanted != nil && nb.wanted(nb.Host) {
			left = time.Second
		} else if left <= 0 && nb.expires.CompareAndSwap(at, expired) {
			break
		}
		select {
		case <-time.After(left):
		case <-nb.ended:
			return
		}
	}
	nb.RetireSoon(avp.DoNotWantToTalkToYou)
}
