package peer

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"net"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

// bareLink returns an open link without a reader, a writer or a clock, and its far end.
func bareLink(t *testing.T, requests, size int) (*Link, net.Conn) {
	checkBuffers(t)
	local := newLocal(loser)
	local.QueueRequests, local.QueueBytes, local.Sweep = requests, size, time.Hour
	ours, theirs := pipe(t)
	l := newLink(local, transport.NewConn(ours), true)
	New(local, Config{Host: remoteHost}, new(courier)).adopt(l)
	l.accept()
	t.Cleanup(func() {
		l.discard(ErrStopped)
		l.sweeper.Stop()
		if load, backlog := l.load.Get(), l.backlog.Load(); load != 0 || backlog != 0 {
			t.Errorf("a load of %#x and a backlog of %d are left", load, backlog)
		}
	})
	return l, theirs
}

// writeOut plays the writer until the queue is empty, and returns the End-to-End ids that it wrote.
func writeOut(l *Link) (ids []uint32) {
	var all bytes.Buffer
	for out := l.fill(); len(out.bytes) > 0; out = l.fill() {
		all.Write(out.bytes)
		l.recycle(out)
	}
	reader := wire.NewReader(&all, wire.MaxSize)
	for m, err := reader.Next(); err == nil; m, err = reader.Next() {
		ids = append(ids, m.EndToEnd())
		m.Release()
	}
	return ids
}

func TestOrderIsByPriorityThenArrival(t *testing.T) {
	l, _ := bareLink(t, 1000, 1<<20)
	l.local.EndToEnd = func() uint32 { return 9999 }
	l.sendDPR(avp.Rebooting)
	random := rand.New(rand.NewPCG(3, 4))
	var byPriority [16][]uint32
	for id := range uint32(500) {
		priority := avp.Priority(random.IntN(16))
		byPriority[priority] = append(byPriority[priority], id)
		if random.IntN(2) == 0 {
			offer(l, id, priority, 40)
		} else {
			reply(l, id, priority, 40)
		}
	}
	l.local.EndToEnd = func() uint32 { return 1000 }
	l.sendDWR()
	want := slices.Concat([]uint32{1000}, slices.Concat(byPriority[:]...), []uint32{9999})
	if got := writeOut(l); !slices.Equal(got, want) {
		t.Errorf("got %v\nwant %v", got, want)
	}
}

func TestBounds(t *testing.T) {
	for name, c := range map[string]struct {
		sizes    []int
		admitted int
	}{
		"count just under":         {[]int{40, 40}, 2},
		"count at the bound":       {[]int{40, 40, 40}, 3},
		"count just over":          {[]int{40, 40, 40, 40}, 3},
		"bytes just under":         {[]int{500, 496}, 2},
		"bytes at the bound":       {[]int{500, 500}, 2},
		"bytes just over":          {[]int{500, 504}, 1},
		"one request of any size":  {[]int{5000, 40}, 1},
		"a refusal holds no bytes": {[]int{500, 504, 500}, 2},
	} {
		for _, state := range []string{"queued", "pending"} {
			t.Run(name+", "+state, func(t *testing.T) {
				l, _ := bareLink(t, 3, 1000)
				for _, size := range c.sizes {
					if offer(l, 1, 10, size); state == "pending" {
						writeOut(l)
					}
				}
				if got, shed := l.Outstanding(), int(l.peer.Status().Shed); got != c.admitted || shed != len(c.sizes)-got {
					t.Errorf("%d admitted and %d shed, want %d admitted", got, shed, c.admitted)
				}
			})
		}
	}
}

func TestUrgentRequestsPushOutTheLeastUrgent(t *testing.T) {
	l, _ := bareLink(t, 4, 1000)
	sent := offer(l, 1, 15, 200)
	writeOut(l)
	reply(l, 2, 15, 2000)
	middling, older, newer := offer(l, 3, 8, 200), offer(l, 4, 12, 200), offer(l, 5, 12, 200)
	offer(l, 6, 0, 200) // over the count
	if !errors.Is(older.err, local.ErrFull) || newer.ends != 0 {
		t.Errorf("the older ended with %v, the newer with %v", older.err, newer.err)
	}
	if offer(l, 7, 12, 200) != nil {
		t.Error("a request pushed out its equal")
	}
	offer(l, 8, 1, 600) // over the bytes, by two requests
	if !errors.Is(newer.err, local.ErrFull) || !errors.Is(middling.err, local.ErrFull) || sent.ends != 0 {
		t.Errorf("they ended with %v and %v, and the one that was sent with %v", newer.err, middling.err, sent.err)
	}
	if got := writeOut(l); !slices.Equal(got, []uint32{6, 8, 2}) {
		t.Errorf("written: %v", got)
	}
}

func TestOnlyTheRightAnswerClaimsASlot(t *testing.T) {
	var slots pending
	slots.init(10)
	park := func(endToEnd uint32) (*run, uint32) {
		r := &run{buf: make([]byte, wire.HeaderSize), entries: []entry{{size: wire.HeaderSize}}}
		binary.BigEndian.PutUint32(r.buf[16:], endToEnd)
		slots.park(r, r.buf, false)
		return r, binary.BigEndian.Uint32(r.buf[12:])
	}
	parked := map[uint32]*run{}
	for range slots.capacity() {
		e, id := park(7)
		parked[id] = e
	}
	for id, e := range parked {
		if slots.claim(id, 8).run != nil || slots.claim(id+slots.capacity(), 7).run != nil || slots.claim(id, 7).run != e {
			t.Fatalf("id %#x went to the wrong claim", id)
		}
		if _, reused := park(7); reused == id || slots.claim(id, 7).run != nil {
			t.Fatalf("a repeat of id %#x claimed the slot's next request", id)
		}
	}
	if len(parked) != int(slots.capacity()) {
		t.Errorf("%d distinct ids for %d slots", len(parked), slots.capacity())
	}
}

// A racer is a request that answer, timeout, cancellation, shedding and failover compete for.
type racer struct {
	id    uint32
	ends  atomic.Int32
	ended func(*racer, error)
}

func (r *racer) end(ans *wire.Message, err error) {
	if ans != nil && ans.EndToEnd() != r.id {
		err = errors.New("another request's answer")
	}
	r.ended(r, err)
}

// answerTwice answers each request, and then again.
func answerTwice(conn net.Conn) {
	reader := wire.NewReader(conn, wire.MaxSize)
	for m, err := reader.Next(); err == nil; m, err = reader.Next() {
		m.SetFlags(0)
		_, _ = conn.Write(slices.Concat(m.Bytes(), m.Bytes())) // a failure ends the next read
		m.Release()
	}
}

func TestEveryRequestEndsOnceWhoeverWins(t *testing.T) {
	const senders, each, window = 16, 1500, 8
	l, far := bareLink(t, senders*window/3, 1<<20)
	var (
		background, sending sync.WaitGroup
		sent                atomic.Int64
		outcomes            [5]atomic.Int64
		kinds               = []error{nil, local.ErrTimeout, context.Canceled, local.ErrLost, local.ErrFull}
	)
	background.Go(l.writeLoop)
	background.Go(func() { _ = l.readLoop() })
	background.Go(func() { answerTwice(far) })
	racers := make([]racer, senders*each)
	for sender := range senders {
		sending.Go(func() {
			random := rand.New(rand.NewPCG(5, uint64(sender)))
			room := make(chan struct{}, window)
			ended := func(r *racer, err error) {
				if kind := slices.Index(kinds, err); kind < 0 || r.ends.Add(1) != 1 {
					t.Errorf("request %d ended again, or wrongly: %v", r.id, err)
				} else {
					outcomes[kind].Add(1)
					<-room
				}
			}
			drain := func() {
				for range window {
					room <- struct{}{}
				}
				for range window {
					<-room
				}
			}
			for n := range each {
				if n%100 == 0 { // or busy senders could starve the reader of every answer
					drain()
				}
				room <- struct{}{}
				r := &racers[sender*each+n]
				ctx, cancel := context.WithCancel(context.Background())
				r.id, r.ended = uint32(sender*each+n+1), ended
				req, stub := newMessage(r.id, 40), Stub{Terms: Terms{Priority: avp.Priority(random.IntN(16)), Context: ctx}, State: r}
				stub.Deadline = l.local.Now().Add([]time.Duration{0, 100 * time.Microsecond, time.Hour, time.Hour}[random.IntN(4)])
				if sender%2 == 0 { // so that it joins the open run
					stub.Context = nil
				}
				if !l.Send(nil, req, nil, &stub) {
					req.Release()
					ended(r, local.ErrFull)
					runtime.Gosched()
				}
				switch choice := random.IntN(200); {
				case sent.Add(1) == senders*each*9/10: // the rest race with the link's end
					l.close(errClosedByPeer)
					l.ask(choreFailOver)
				case choice == 0:
					l.accepting.Store(false)
					l.ask(choreFailOver)
					l.accept()
				case choice < 20:
					l.ask(choreSweep)
				case choice < 60:
					runtime.Gosched()
					cancel()
				}
				defer cancel()
			}
			drain()
		})
	}
	sending.Wait()
	background.Wait()
	var total int64
	for kind, err := range kinds {
		t.Logf("%d ended with %v", outcomes[kind].Load(), err)
		if total += outcomes[kind].Load(); outcomes[kind].Load() == 0 {
			t.Errorf("no request ended with %v, so that race was not run", err)
		}
	}
	if total != senders*each {
		t.Errorf("%d of %d requests ended", total, senders*each)
	}
}

// There is no sweep here to hide a lost wake-up.
func TestWriterKeepsEachSendersOrderAndMissesNothing(t *testing.T) {
	const senders, each = 16, 1000
	l, far := bareLink(t, senders*each, 1<<30)
	var group sync.WaitGroup
	group.Go(l.writeLoop)
	for sender := range uint32(senders) {
		group.Go(func() {
			for n := range uint32(each) {
				if n%2 == 0 {
					reply(l, sender*each+n, avp.Priority(sender%4), 40)
				} else if offer(l, sender*each+n, avp.Priority(sender%4), 40) == nil {
					t.Error("refused")
				}
				if n%16 == 0 {
					l.ask(choreShed) // contends with the writer for the dispatcher
				}
			}
		})
	}
	_ = far.SetReadDeadline(time.Now().Add(time.Minute))
	reader := wire.NewReader(far, wire.MaxSize)
	var next [senders]uint32
	for range senders * each {
		m, err := reader.Next()
		if err != nil {
			t.Error(err)
			break
		}
		sender, n := m.EndToEnd()/each, m.EndToEnd()%each
		if m.Release(); n != next[sender] {
			t.Errorf("sender %d: got %d, want %d", sender, n, next[sender])
		}
		next[sender] = n + 1
	}
	l.close(ErrStopped)
	group.Wait()
}
