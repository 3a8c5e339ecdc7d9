package peer

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"runtime"
	"time"

	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/wire"
)

// lastWordsTime is how long a closing link may take to write what it has queued.
const lastWordsTime = time.Second

var errClosedByPeer = errors.New("the peer closed the connection")

// readLoop is the link's reader. It returns why the link ended.
func (l *Link) readLoop() error {
	l.reader.SetLimit(l.local.MessageSize)
	l.receiver.Opened()
	l.local.Budget.Enrol(l)
	defer l.local.Budget.Withdraw(l)
	l.narrow()
	defer l.narrow()
	for b := (&Batch{link: l}); ; {
		requests, err := l.readBatch(b)
		if err != nil && !l.skipAnswer(err) {
			return l.readFailed(err, l.sendLast)
		}
		// The writers go first, so that the peers have work while we do the next batch.
		if runtime.Gosched(); requests {
			l.pauseWhileCongested()
		}
	}
}

// readBatch waits for a message, and receives it with all that came beside it.
// It reports whether any was a request.
func (l *Link) readBatch(b *Batch) (requests bool, err error) {
	m, err := l.awaitMessage()
	if err != nil {
		return false, err
	}
	b.now = time.Now()
	b.tick = l.local.TickOf(b.now)
	l.noteHeard(b.now)
	read := m.Len() + len(l.reader.Buffered())
	for {
		requests = requests || m.IsRequest()
		if l.receive(b, m); !l.reader.Ready() || b.isFull() {
			break
		}
		if m, err = l.reader.Borrow(); err != nil {
			break
		}
	}
	b.flush()
	l.fitReadBuffer(read, b.tick)
	return requests, err
}

func (l *Link) awaitMessage() (*wire.Message, error) {
	size, err := l.reader.Peek()
	if err != nil {
		return nil, err
	}
	if size > wideRead || size > narrowRead && !l.wide {
		l.beginLarge(size)
		defer l.endLarge(size)
	}
	return l.reader.Borrow()
}

// skipAnswer passes over an answer that is too large, and fails only its request.
// It reports whether err was about such an answer.
func (l *Link) skipAnswer(err error) bool {
	frame, ok := errors.AsType[*wire.FrameError](err)
	header := l.reader.Buffered()
	if !ok || frame.Limit == 0 || len(header) < wire.HeaderSize {
		return false
	}
	command := binary.BigEndian.Uint32(header[4:])
	if wire.Flags(command>>24)&wire.FlagRequest != 0 || local.IsLinkCommand(command&(1<<24-1)) {
		return false
	}
	l.peer.log.Warn("answer skipped", "reason", err)
	if req := l.pending.claim(binary.BigEndian.Uint32(header[12:]), binary.BigEndian.Uint32(header[16:])); req.run != nil {
		l.fail(req, local.ErrLargeAnswer)
		l.late.Add(-1) // it is owed no longer
		req.run.release(req.entry.size)
	} else {
		l.peer.counters[unmatched].Add(1)
	}
	l.noteHeard(time.Now())
	l.reader.Skip()
	return true
}

func (l *Link) receive(b *Batch, m *wire.Message) {
	l.trace(m.Bytes(), false)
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
			if b.counts[unmatched]++; l.late.Load() > 0 {
				l.late.Add(-1)
			}
			l.explainUnmatched(b, m)
			m.Release()
			return
		}
		b.countAnswer(req, m.Result())
		l.receiver.Answered(b, req, m)
	}
}

// explainUnmatched logs an answer that only its End-to-End id kept from its request, once a second at most.
func (l *Link) explainUnmatched(b *Batch, ans *wire.Message) {
	if b.tick < b.quietUntil {
		return
	}
	if expected, ok := l.pending.endToEndOf(ans.HopByHop()); ok {
		b.quietUntil = b.tick.Add(time.Second)
		l.peer.log.Warn("answer dropped: its End-to-End id is not its request's", "command", ans.Code(), "end_to_end", ans.EndToEnd(), "expected", expected)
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

// readFailed names the cause, after it has had send answer a broken frame,
// where that is possible.
func (l *Link) readFailed(err error, send func(*wire.Message)) error {
	if frame, ok := errors.AsType[*wire.FrameError](err); ok && frame.Limit == 0 {
		if ans := frame.Answer(l.local.Host, l.local.Realm); ans != nil {
			l.explain(ans)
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
