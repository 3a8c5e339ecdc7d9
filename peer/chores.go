package peer

import (
	"context"

	"github.com/diamwire/diamwire/internal/budget"
	"github.com/diamwire/diamwire/internal/local"
)

// One goroutine at a time holds the dispatcher, and with it the consumer's side
// of the queue and of the pending slots. Nobody waits for it: whoever finds it
// held leaves a chore for the holder. The writer never holds it during a write,
// so requests time out, are shed and fail over even when the peer has stalled.
const (
	held uint32 = 1 << iota
	choreShed
	choreCollect // packs the answers that a blocked writer has left
	choreSweep
	choreFailOver
	choreWake    // the writer found it held
	choreSignOff // the peer waits for whoever holds it, which may be the sweeper's timer
)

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
		if chores&choreCollect != 0 {
			l.collect()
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

// fail gives back a request that will get no answer here.
func (l *Link) fail(req Sent, err error) {
	l.load.Add(-budget.LoadOf(1, int(req.entry.size)))
	l.peer.counters.countFailure(err)
	if req.Written {
		l.late.Add(1)
	}
	l.receiver.Failed(req, err)
}

// failQueued gives back what is left of a run that has been taken from the queue.
func (l *Link) failQueued(r *run, err error) {
	for i := r.first; i < len(r.entries); i++ {
		l.fail(Sent{run: r, entry: &r.entries[i]}, err)
	}
	r.free()
}

// failOver gives back every request, and drops the answers too if the link has closed.
func (l *Link) failOver() {
	if l.accepting.Load() {
		return
	}
	l.failRequests(func(local.Tick, context.Context) error { return local.ErrLost })
	if l.dead.Load() {
		var dropped written
		l.queue.runs.Filter(func(r *run) bool {
			dropped.addAnswers(r)
			r.free()
			return false
		})
		l.settleAnswers(&dropped)
	}
}

// failRequests gives back the requests for which fault has an error.
func (l *Link) failRequests(fault func(deadline local.Tick, ctx context.Context) error) {
	l.collect()
	l.pending.scan(fault, func(req Sent, err error) {
		l.fail(req, err)
		req.run.release(req.entry.size)
	})
	l.queue.runs.Filter(func(r *run) bool {
		if !r.hasRequests() {
			return true
		}
		err := fault(r.terms.Deadline, r.terms.Context)
		if r.isOrphan() {
			err = local.ErrOrphan
		}
		if err != nil {
			l.queue.queued -= r.unsentLoad()
			l.failQueued(r, err)
		}
		return err == nil
	})
}

// sweep is the coarse clock: it ends overdue requests and an overdue write, and
// moves stragglers. It runs only while there is a request or a write.
func (l *Link) sweep() {
	now := l.local.Now()
	l.failRequests(func(deadline local.Tick, ctx context.Context) error {
		if now >= deadline {
			return local.ErrTimeout
		}
		return abandoned(ctx)
	})
	tidy := l.pending.tidy()
	l.watchWrite(now)
	l.sweeping.Store(false)
	if !tidy || l.load.Get() != 0 || l.writes.Load()%2 == 1 {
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
