package peer

// A link's part in the node's memory budget: its buffers, and the answers that its peer has yet to read.

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/internal/budget"
	"github.com/diamwire/diamwire/internal/local"
)

const (
	// A read buffer is narrow until a read fills it.
	narrowRead, wideRead = 4 << 10, 64 << 10
	// smallMessage is the largest that is read without asking for room.
	smallMessage = 16 << 10
	// stuckTime is how long a write or a large read may stand still and count as moving.
	stuckTime = time.Second
	// A paused reader looks again after a pause that doubles between these.
	shortestPause, longestPause = 2 * time.Millisecond, 64 * time.Millisecond
)

var (
	errStalled = errors.New("the peer has stopped reading")
	errUnread  = fmt.Errorf("%w: it leaves too many answers unread", errStalled)
	errMemory  = errors.New("the node is out of memory, and this peer held the most (Limits.Memory)")
)

// holdings are what closing a link would free.
type holdings struct {
	backlog  atomic.Int64 // answers that are queued or being written
	gathered atomic.Int64 // the buffer of a write
	reading  atomic.Int64 // the buffer of a large message that is half read
	// stuckSince and readingSince are ticks, or 0.
	stuckSince, readingSince atomic.Int64

	// late counts the requests that timed out after they were written, and that the peer may yet answer.
	late atomic.Int64

	// For the reader.
	wide     bool
	lastFull local.Tick

	// For the sweep.
	progress, sweptWrite uint64
}

func (l *Link) addBacklog(bytes int) (backlog int64) {
	backlog = l.backlog.Add(int64(bytes))
	l.local.Budget.Add(int64(bytes))
	return backlog
}

// Holding implements budget.Holder.
func (l *Link) Holding() budget.Holding {
	h := budget.Holding{Unread: l.backlog.Load(), Unfinished: l.reading.Load(), Closing: l.dead.Load()}
	if h.Unread > 0 || l.load.Get() == 0 { // else the write is of our requests, which a busy server is not closed for
		h.Unread += l.gathered.Load()
	}
	if writing, reading := l.stuckSince.Load(), l.readingSince.Load(); writing|reading != 0 {
		long := int64(l.local.Now().Add(-stuckTime))
		h.UnreadWaits = writing != 0
		h.UnreadStuck, h.UnfinishedStuck = writing != 0 && writing <= long, reading != 0 && reading <= long
	}
	return h
}

// Evict implements budget.Holder.
func (l *Link) Evict() { l.close(errMemory) }

// watchWrite closes a link whose write has not moved for a watchdog period. One
// that moves again shows that the peer is alive, although no DWA can get past it.
func (l *Link) watchWrite(now local.Tick) {
	writes := l.writes.Load()
	progress, since := writes+l.conn.Progress(), local.Tick(l.stuckSince.Load())
	switch {
	case progress != l.progress || writes%2 == 0:
		if l.progress = progress; since != 0 || writes%2 == 1 && writes == l.sweptWrite {
			l.stuckSince.Store(0)
			l.noteAlive()
		}
	case since == 0:
		l.stuckSince.Store(int64(max(now.Add(-l.local.Sweep), 1)))
	case now >= since.Add(l.local.Watchdog):
		l.close(errStalled)
	case now >= since.Add(stuckTime) && l.backlog.Load() > max(4*int64(l.local.QueueBytes), 64<<20):
		l.close(errUnread)
	}
	l.sweptWrite = writes
}

func (l *Link) noteAlive() {
	if heard := l.heard.Load(); heard != 0 {
		l.heard.CompareAndSwap(heard, int64(time.Since(l.born))|1)
	}
}

// pauseWhileCongested stops reading requests from a peer that is not reading
// their answers. Two nodes must not wait for each other so. It therefore never
// pauses while we await answers, and only briefly if the peer may have late ones.
func (l *Link) pauseWhileCongested() {
	for pause := shortestPause; l.isCongested(); pause = min(2*pause, longestPause) {
		if pause == longestPause && l.late.Load() > 0 {
			return
		}
		time.Sleep(pause)
	}
}

func (l *Link) isCongested() bool {
	backlog := l.backlog.Load()
	return backlog > 0 && backlog > min(int64(l.local.QueueBytes), max(l.local.Budget.Spare()/4, narrowRead)) && l.load.Get() == 0 && !l.dead.Load()
}

// fitReadBuffer widens the buffer after a read that filled it, if the node has
// room. While that is short, it narrows one that has not been needed of late.
func (l *Link) fitReadBuffer(read int, now local.Tick) {
	switch wide := &l.local.Budget.Wide; {
	case read >= narrowRead:
		if l.lastFull = now; !l.wide && l.local.Budget.Spare() > wideRead && wide.Take(wideRead) {
			l.wide = true
			l.reader.SetBufferSize(wideRead)
		}
	case l.wide && now > l.lastFull.Add(stuckTime) && wide.IsShort():
		l.narrow()
	}
}

func (l *Link) narrow() {
	if l.wide {
		l.wide = false
		l.local.Budget.Wide.Add(-wideRead)
	}
	l.reader.SetBufferSize(narrowRead)
}

// beginLarge counts a message that is read into a buffer of its own, which may be twice its size.
func (l *Link) beginLarge(size int) {
	if size > smallMessage {
		l.awaitRoom(2 * size)
	} else {
		l.local.Budget.Add(2 * int64(size))
	}
	l.reading.Store(2 * int64(size))
	l.readingSince.Store(int64(max(l.local.Now(), 1)))
}

// awaitRoom does not keep a peer waiting that owes us answers.
func (l *Link) awaitRoom(bytes int) {
	node := l.local.Budget
	for pause, began := shortestPause, l.local.Now(); !node.Large.Take(bytes); pause = min(2*pause, longestPause) {
		if l.load.Get() != 0 || l.dead.Load() {
			node.Large.Add(bytes)
			return
		}
		if l.local.Now() >= began.Add(stuckTime) {
			node.CloseStuck()
			began = l.local.Now()
		}
		time.Sleep(pause)
	}
}

func (l *Link) endLarge(size int) {
	l.readingSince.Store(0)
	if bytes := l.reading.Swap(0); size > smallMessage {
		l.local.Budget.Large.Add(-int(bytes))
	} else {
		l.local.Budget.Add(-bytes)
	}
}
