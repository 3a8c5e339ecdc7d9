package peer

import (
	"errors"
	"fmt"
	"io"
	"runtime"
	"time"

	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/wire"
)

const (
	// lastWordsTime is how long a closing link may take to write what it has queued.
	lastWordsTime = time.Second
	// congestionPause is how often a paused reader looks at the backlog again.
	congestionPause = 2 * time.Millisecond
)

var errClosedByPeer = errors.New("the peer closed the connection")

// readLoop is the link's reader. It returns why the link ended.
func (l *Link) readLoop() error {
	l.reader.SetLimit(l.local.MessageSize)
	b := &Batch{link: l}
	for {
		m, err := l.reader.Borrow()
		if err != nil {
			return l.readFailed(err, l.sendLast)
		}
		b.now = time.Now()
		b.tick = l.local.TickOf(b.now)
		l.noteHeard(b.now)
		for {
			l.receive(b, m)
			if !l.reader.Ready() || b.isFull() {
				break
			}
			if m, err = l.reader.Borrow(); err != nil {
				break
			}
		}
		b.flush()
		if err != nil {
			return l.readFailed(err, l.sendLast)
		}
		// The writers go first, so that the peers have work while we do the next batch.
		runtime.Gosched()
		l.pauseWhileCongested()
	}
}

func (l *Link) receive(b *Batch, m *wire.Message) {
	if m.Err() != nil {
		b.counts[malformed]++
	}
	switch {
	case local.IsLinkCommand(m.Code()):
		b.flush() // it may wait for the state machine, and must not overtake what came before it
		l.receiveBase(m)
	case m.IsRequest():
		b.countRequest()
		l.receiver.Request(b, m)
	default:
		req := l.pending.claim(m.HopByHop(), m.EndToEnd())
		if req.run == nil {
			b.counts[unmatched]++
			m.Release()
			return
		}
		b.countAnswer(req, m.Result())
		l.receiver.Answered(b, req, m)
	}
}

func (l *Link) noteHeard(now time.Time) {
	if l.heard.Swap(int64(now.Sub(l.born))|1) == 0 {
		l.conn.AllowUnordered()
	}
	if l.suspect.Load() && l.suspect.Swap(false) {
		l.peer.post(input{event: rcvMessage, link: l})
	}
}

// pauseWhileCongested stops reading requests from a peer that is not reading
// their answers. It never pauses while we await answers ourselves, since two
// nodes could then wait for each other.
func (l *Link) pauseWhileCongested() {
	for l.backlog.Load() > int64(l.local.QueueBytes) && l.load.get() == 0 && !l.dead.Load() {
		time.Sleep(congestionPause)
	}
}

// readFailed names the cause, after it has had send answer a broken frame,
// where that is possible.
func (l *Link) readFailed(err error, send func(*wire.Message)) error {
	if frame, ok := errors.AsType[*wire.FrameError](err); ok && frame.Limit == 0 {
		if ans := frame.Answer(l.local.Host, l.local.Realm); ans != nil {
			send(ans)
		}
	}
	return describeRead(err)
}

// sendLast has the writer send a message after all that is queued, and end.
func (l *Link) sendLast(m *wire.Message) {
	l.sendBase(m, levelLast)
	l.finish()
}

func describeRead(err error) error {
	if errors.Is(err, io.EOF) {
		return errClosedByPeer
	}
	return fmt.Errorf("read: %w", err)
}

// finish lets the writer send what is queued, for a short time, and end.
func (l *Link) finish() {
	l.finishing.Store(true)
	l.wake()
	select {
	case <-l.finished:
	case <-l.closed:
	case <-time.After(lastWordsTime):
	}
}
