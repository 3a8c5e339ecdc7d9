package peer

import (
	"fmt"
	"runtime"
)

// batchSize is how much one write carries, and so the most that an urgent
// message can find ahead of it outside the kernel.
const batchSize = 64 << 10

// writeLoop is the link's writer.
func (l *Link) writeLoop() {
	defer close(l.finished)
	for {
		select {
		case <-l.wakeup:
		case <-l.closed:
			return
		}
		// Goroutines that send one message each get their turn first, so that one write serves them all.
		if l.trickling.Load() {
			l.trickling.Store(false)
			runtime.Gosched()
		}
		finishing := l.finishing.Load()
		emptied, err := l.writeAll()
		if err != nil {
			l.close(fmt.Errorf("write: %w", err))
			return
		}
		if finishing && emptied {
			_ = l.conn.CloseWrite() // the link closes next in any case
			return
		}
	}
}

// writeAll writes until the queue is empty, or until it finds the dispatcher
// held, in which case the holder wakes it.
func (l *Link) writeAll() (emptied bool, err error) {
	buffer, _ := l.local.Batches.Get().(*[]byte)
	if buffer == nil {
		buffer = new(make([]byte, 0, batchSize+batchSize/8))
	}
	defer l.local.Batches.Put(buffer)
	for !emptied && err == nil {
		if !l.chores.CompareAndSwap(0, held) {
			l.ask(choreWake)
			break
		}
		*buffer = l.fill((*buffer)[:0])
		l.release()
		emptied = len(*buffer) < batchSize
		if len(*buffer) > 0 {
			l.writes.Add(1)
			l.keepSweeping()
			_, err = l.conn.Write(*buffer)
			l.writes.Add(1)
		}
	}
	return emptied, err
}

// fill copies messages into a batch, most urgent first, and parks the requests.
func (l *Link) fill(batch []byte) []byte {
	var (
		counts    tally
		unblocked uint64
	)
	l.queue.collect()
	for len(batch) < batchSize {
		e := l.queue.pop()
		if e == nil {
			break
		}
		if !e.isRequest() {
			batch = append(batch, e.Message.Bytes()...)
			unblocked += e.cost
			if e.Owner != nil {
				counts[answersSent+classOf(e.Message.Result())]++
			}
			l.replied(e)
		} else if err := abandoned(e.Context); err != nil {
			l.fail(e, err)
		} else {
			slot, id := l.pending.reserve()
			e.Message.SetHopByHop(id)
			batch = append(batch, e.Message.Bytes()...)
			counts[requestsSent]++
			slot.park(e)
		}
	}
	l.backlog.Add(-int64(unblocked))
	l.peer.counters.flush(&counts)
	return batch
}
