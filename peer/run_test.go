package peer

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/wire"
)

// replay has a link's reader take in a stream, as from its socket.
func replay(t *testing.T, l *Link, stream []byte) {
	l.reader = wire.NewReader(bytes.NewReader(stream), wire.MaxSize)
	if err := l.readLoop(); !errors.Is(err, errClosedByPeer) {
		t.Error(err)
	}
}

func requestStream(first, count, size int) (stream []byte) {
	for id := range count {
		m := newMessage(uint32(first+id), size)
		stream = append(stream, m.Bytes()...)
		m.Release()
	}
	return stream
}

// relayTo has from's requests sent on to, each with a state of its own.
func relayTo(t *testing.T, from, to *Link, trailer avp.List, stateOf func(id uint32) addressee) {
	from.receiver.(*courier).onRequest = func(b *Batch, req *wire.Message) {
		stub := Stub{Terms: Terms{From: from, Began: b.Tick(), Deadline: b.Tick().Add(time.Hour)}, State: stateOf(req.EndToEnd())}
		if !to.Send(b, req, trailer, &stub) {
			t.Error("a request was refused")
			req.Release()
		}
	}
}

// answersTo plays the writer and the far end, which answers the requests that it wants to.
func answersTo(l *Link, wants func(id uint32) bool) (answers, rest []byte) {
	for out := l.fill(); len(out.bytes) > 0; out = l.fill() {
		reader := wire.NewReader(bytes.NewReader(out.bytes), wire.MaxSize)
		for m, err := reader.Next(); err == nil; m, err = reader.Next() {
			if m.SetFlags(0); wants(m.EndToEnd()) {
				answers = append(answers, m.Bytes()...)
			} else {
				rest = append(rest, m.Bytes()...)
			}
			m.Release()
		}
		l.recycle(out)
	}
	return answers, rest
}

// pinned returns the memory that a link's pending requests hold.
func pinned(l *Link) (size int) {
	runs := make(map[*run]bool)
	for index, s := range l.pending.slots {
		if key := s.key.Load(); key > keyClaimed && isMoved(key, index) {
			runs[s.moved] = true
		} else if key > keyClaimed {
			runs[s.run] = true
		}
	}
	for r := range runs {
		size += r.footprint()
	}
	return size
}

func TestOneReadIsOneRunAndOneWrite(t *testing.T) {
	client, _ := bareLink(t, 1000, 1<<20)
	server, _ := bareLink(t, 1000, 1<<20)
	trailer := avp.Append(nil, avp.RouteRecord.With(remoteHost))
	relayTo(t, client, server, trailer, func(uint32) addressee { return new(parcel) })
	replay(t, client, requestStream(1, 8, 400))
	out := server.fill()
	defer server.recycle(out)
	if out.run == nil || len(out.run.entries) != 8 || &out.bytes[0] != &out.run.buf[0] {
		t.Fatalf("the requests were not written from one run: %+v", out.run)
	}
	for sent := range slices.Chunk(out.bytes, 400+len(trailer)) {
		m, err := wire.Parse(sent)
		if err != nil || string(m.Find(avp.RouteRecord.ID()).Data()) != remoteHost {
			t.Fatalf("a request left without its trailer: %v", err)
		}
		m.Release()
	}
}

func TestStragglersDoNotPinTheirRuns(t *testing.T) {
	const requests, size, stragglers = 20_000, 468, 20
	client, _ := bareLink(t, requests, 1<<30)
	server, _ := bareLink(t, requests, 1<<30)
	parcels := make([]parcel, requests)
	relayTo(t, client, server, nil, func(id uint32) addressee { return &parcels[id] })
	replay(t, client, requestStream(0, requests, size))
	answers, late := answersTo(server, func(id uint32) bool { return id%(requests/stragglers) != 500 })
	replay(t, server, answers)
	if held := pinned(server); held < 50*stragglers*size {
		t.Fatalf("the stragglers hold only %d bytes before any sweep, so this shows nothing", held)
	}

	server.ask(choreSweep)
	server.ask(choreSweep)
	if held := pinned(server); held > 3*stragglers*size {
		t.Errorf("%d requests of %d bytes hold %d after two sweeps", stragglers, size, held)
	}
	replay(t, server, late)
	for id, p := range parcels {
		if p.ends != 1 || p.err != nil {
			t.Fatalf("request %d ended %d times, with %v", id, p.ends, p.err)
		}
	}
}

// Answers race with the sweeps that move their requests, and with failover.
func TestRequestsThatShareARunEndOnceEach(t *testing.T) {
	const rounds, each = 60, 300
	client, _ := bareLink(t, rounds*each, 1<<30)
	server, _ := bareLink(t, rounds*each, 1<<30)
	var answered, lost atomic.Int64
	racers := make([]racer, rounds*each)
	relayTo(t, client, server, nil, func(id uint32) addressee {
		racers[id].id, racers[id].ended = id, func(r *racer, err error) {
			switch {
			case r.ends.Add(1) != 1 || err != nil && !errors.Is(err, local.ErrLost):
				t.Errorf("request %d ended again, or wrongly: %v", r.id, err)
			case err == nil:
				answered.Add(1)
			default:
				lost.Add(1)
			}
		}
		return &racers[id]
	})
	random := rand.New(rand.NewPCG(7, 8))
	for round := range rounds {
		replay(t, client, requestStream(1+round*each, each-1, 200))
		answers, late := answersTo(server, func(uint32) bool { return random.IntN(8) != 0 })
		var reading sync.WaitGroup
		replay(t, server, answers)
		server.ask(choreSweep)
		reading.Go(func() { replay(t, server, late[:len(late)-200*min(round%2, len(late))]) })
		server.ask(choreSweep)
		if round%2 == 1 {
			server.accepting.Store(false)
			server.ask(choreFailOver)
			server.accept()
		}
		reading.Wait()
	}
	if answered.Load()+lost.Load() != rounds*(each-1) || lost.Load() == 0 {
		t.Errorf("%d were answered and %d lost, of %d", answered.Load(), lost.Load(), rounds*(each-1))
	}
}
