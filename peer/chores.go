package peer

import (
	"context"
	"errors"
	"time"

	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/wire"
)

// One goroutine at a time holds the dispatcher, and with it the consumer's side
// of the queue and of the pending slots. Nobody waits for it: whoever finds it
// held leaves a chore for the holder. The writer never holds it during a write,
// so requests time out, are shed and fail over even when the peer has stalled.
const (
	held uint32 = 1 << iota
	choreShed
	choreSweep
	choreFailOver
	choreWake    // the writer found it held
	choreSignOff // the peer waits for whoever holds it, which may be the sweeper's timer
)

var errStalled = errors.New("the peer has stopped reading")

// ask has a chore done, by this goroutine or by the holder.
func (l *Link) ask(chore uint32) {
	if l.chores.Or(chore|held)&held == 0 {
		l.release()
	}
}

// release does the chores that were left, and lets go of the dispatcher.
func (l *Link) release() {
	var done uint32
	for !l.chores.CompareAndSwap(held, 0) {
		chores := l.chores.Swap(held)
		if chores&choreFailOver != 0 {
			l.failOver()
		}
		if chores&choreShed != 0 {
			l.shed()
		}
		if chores&choreSweep != 0 {
			l.sweep()
		}
		done |= chores
	}
	if done&choreWake != 0 {
		l.wake()
	}
	if done&choreSignOff != 0 {
		l.peer.workers.Done()
	}
}

// shed pushes out the least urgent requests until the link is within its bounds.
func (l *Link) shed() {
	l.queue.requestLevels.Store(0)
	l.queue.collect()
	for l.exceeds(l.load.Load()) {
		victim := l.queue.requests.LeastUrgent()
		if victim == nil {
			break
		}
		l.queue.requests.Remove(victim)
		l.fail(victim.Value, local.ErrFull)
	}
	l.queue.requestLevels.Or(l.queue.requests.Occupied())
}

// failOver gives back every request, and the answers too if the link has closed.
func (l *Link) failOver() {
	if l.accepting.Load() {
		return
	}
	l.failRequests(func(time.Time, context.Context) error { return local.ErrLost })
	if l.dead.Load() {
		l.queue.answers.Filter(func(e *Envelope) bool {
			l.backlog.Add(-int64(e.cost))
			l.replied(e)
			return false
		})
	}
}

// failRequests gives back the requests for which fault has an error, oldest first.
func (l *Link) failRequests(fault func(time.Time, context.Context) error) {
	l.queue.collect()
	if l.load.Load() == 0 {
		return
	}
	l.pending.scan(fault, func(e *Envelope, err error) {
		if errors.Is(err, local.ErrLost) { // RFC 6733 section 5.5.4
			e.Message.SetFlags(e.Message.Flags() | wire.FlagRetransmitted)
		}
		l.fail(e, err)
	})
	l.queue.requests.Filter(func(e *Envelope) bool {
		err := fault(e.Deadline, e.Context)
		if err != nil {
			l.fail(e, err)
		}
		return err == nil
	})
}

// sweep is the coarse clock: it ends overdue requests and an overdue write. It
// runs only while there is one of either.
func (l *Link) sweep() {
	now := time.Now()
	l.failRequests(func(deadline time.Time, ctx context.Context) error {
		if !now.Before(deadline) {
			return local.ErrTimeout
		}
		return abandoned(ctx)
	})
	if write := l.writes.Load(); write != l.stall.write {
		l.stall.write, l.stall.since = write, now
	} else if write%2 == 1 && now.Sub(l.stall.since) >= l.local.Watchdog {
		l.close(errStalled)
	}
	l.sweeping.Store(false)
	if l.load.Load() != 0 || l.writes.Load()%2 == 1 {
		l.keepSweeping()
	}
}

func (l *Link) keepSweeping() {
	if !l.sweeping.Load() && !l.dead.Load() && l.sweeping.CompareAndSwap(false, true) {
		l.sweeper.Reset(l.local.Sweep)
	}
}

func abandoned(ctx context.Context) error {
	if ctx == nil {
		return nil
	}
	return ctx.Err()
}
