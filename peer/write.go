package peer

import (
	"fmt"
	"math/bits"
	"runtime"

	"github.com/diamwire/diamwire/internal/local"
)

const (
	// writeSize is about the most that one write carries, and so the most that an
	// urgent message can find ahead of it outside the kernel.
	writeSize = 64 << 10
	// gatherBelow is the size under which a run is copied to share a system call.
	gatherBelow = 16 << 10
)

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
	for !emptied && err == nil {
		if !l.chores.CompareAndSwap(0, held) {
			l.ask(choreWake)
			break
		}
		out := l.fill()
		emptied = l.queue.runs.IsEmpty()
		l.release()
		if len(out.bytes) > 0 {
			l.trace(out.bytes, true)
			l.writes.Add(1)
			l.keepSweeping()
			_, err = l.conn.Write(out.bytes)
			l.writes.Add(1)
		}
		l.recycle(out)
	}
	return emptied, err
}

// An output is what one write carries: a run as it is, or small runs gathered.
type output struct {
	bytes    []byte
	run      *run
	gathered *[]byte
}

func (l *Link) recycle(out output) {
	switch {
	case out.run != nil:
		out.run.release(1)
	case out.gathered != nil:
		l.local.Gathers[gatherClass(cap(*out.gathered))].Put(out.gathered)
		l.local.Budget.Add(-l.gathered.Swap(0))
	}
}

// fill takes the most urgent runs for one write, and makes their requests pending.
func (l *Link) fill() (out output) {
	if l.collect(); l.exceeds(l.load.Get()) { // so that there are slots for all that is queued
		l.shed()
	}
	var sent written
	for r := l.queue.next(); r != nil && out.run == nil; r = l.queue.next() {
		bytes := r.unsent()
		if len(out.bytes) > 0 && (len(bytes) >= gatherBelow || len(out.bytes)+len(bytes) > cap(out.bytes)) {
			break
		}
		l.queue.take(r)
		if err := r.whyUnwanted(); err != nil {
			l.failQueued(r, err)
			continue
		}
		// A lone request is copied, which costs less than sharing its run.
		if len(bytes) >= gatherBelow || len(out.bytes) == 0 && l.queue.runs.IsEmpty() && len(r.entries) != 1 {
			out.bytes, out.run = bytes, r
		} else {
			bytes = l.gather(&out, bytes)
		}
		if r.hasRequests() {
			sent.requests += len(r.entries) - r.first
			l.pending.park(r, bytes, out.run != nil)
		} else if sent.addAnswers(r); out.run == nil {
			r.free()
		}
	}
	l.count(&sent)
	return out
}

// whyUnwanted returns why a run's requests are not worth writing, or nil.
func (r *run) whyUnwanted() error {
	if r.isOrphan() {
		return local.ErrOrphan
	}
	return abandoned(r.terms.Context)
}

// gatherClass is 0 for up to 1 KiB, and one more for each fourfold up to writeSize.
func gatherClass(size int) int { return (bits.Len(uint(min(size, writeSize)-1)>>10) + 1) / 2 }

// gather appends bytes to the output, and returns their copy. The buffer suits
// what is queued, since each peer that stops reading keeps one.
func (l *Link) gather(out *output, bytes []byte) []byte {
	if out.gathered == nil {
		class := gatherClass(len(bytes) + int(min(l.backlog.Load()+l.queue.queued.Bytes(), writeSize)))
		if out.gathered, _ = l.local.Gathers[class].Get().(*[]byte); out.gathered == nil {
			out.gathered = new(make([]byte, 0, 1<<(10+2*class)))
		}
		out.bytes = *out.gathered
		l.gathered.Store(int64(cap(out.bytes)))
		l.local.Budget.Add(int64(cap(out.bytes)))
	}
	out.bytes = append(out.bytes, bytes...)
	return out.bytes[len(out.bytes)-len(bytes):]
}

// written counts what has left the queue.
type written struct {
	requests, answers int
	results           [classes]int
}

func (w *written) addAnswers(r *run) {
	for class, n := range r.results {
		w.results[class] += int(n)
		w.answers += int(n)
	}
}

func (l *Link) count(w *written) {
	if w.requests > 0 {
		l.peer.counters[requestsSent].Add(uint64(w.requests))
	}
	if w.answers > 0 {
		for class, n := range w.results {
			if n > 0 {
				l.peer.counters[answersSent+class].Add(uint64(n))
			}
		}
		l.settleAnswers(w)
	}
}

// settleAnswers takes answers off the books, whether they were written or dropped.
func (l *Link) settleAnswers(w *written) {
	if w.answers > 0 { // a link that was refused has no peer
		l.peer.owed.Add(-int64(w.answers))
	}
}
