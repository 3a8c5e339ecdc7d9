package trace

import (
	"hash/maphash"
	"net/netip"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/wire"
)

const (
	// maxHeld bounds the memory of the transactions under way. Past it the oldest is given up.
	maxHeld = 32 << 20
	// Those that have ended are reused, if they are few and small.
	maxSpare, maxSpareBytes = 1024, 8 << 10

	// Roughly, in memory, with their places in the maps.
	transactionSize, legSize, recordSize = 512, 256, 160
)

// A leg is a request and its answer on one link.
type leg struct {
	peer               string
	local, remote      netip.AddrPort
	hopByHop, endToEnd uint32
	sent               bool // the request
}

func legOf(r *record) leg {
	return leg{r.Peer, r.Local, r.Remote, r.hopByHop(), r.endToEnd(), r.Sent == r.isRequest()}
}

// A call is what the legs of a transaction share. Its session is 0 in the looser
// of its two keys, which serves where hiding or a hook changes the Session-Id.
type call struct {
	code, endToEnd uint32
	session        uint64
}

// A transaction is a request's first leg, and those on which the node sent it on.
type transaction struct {
	older, newer *transaction
	began        time.Time
	call         call
	legs         []leg
	held         records // until it passes the filters
	footprint    int

	subscriber, peer, failed bool
}

// A sieve groups records into transactions, and passes on those that the filters want.
type sieve struct {
	*Settings
	counts *Counts
	pass   func(*record)
	seed   maphash.Seed

	byLeg  map[leg]*transaction
	byCall map[call]*transaction
	ring   transaction // its newer is the oldest
	held   int
	spare  []*transaction
}

func newSieve(settings *Settings, counts *Counts, pass func(*record)) *sieve {
	s := &sieve{Settings: settings, counts: counts, pass: pass, seed: maphash.MakeSeed()}
	s.byLeg, s.byCall = make(map[leg]*transaction), make(map[call]*transaction)
	s.ring.older, s.ring.newer = &s.ring, &s.ring
	return s
}

func (s *sieve) add(r *record) {
	switch {
	case !s.filters():
		s.pass(r)
	case r.isRequest():
		s.addRequest(r)
	default:
		s.addAnswer(r)
	}
	for s.held > maxHeld {
		oldest := s.ring.newer
		s.counts.Dropped.Add(uint64(max(len(oldest.held.list), 1))) // at least its answer is lost
		s.end(oldest)
	}
}

func (s *sieve) addRequest(r *record) {
	c := call{r.code(), r.endToEnd(), r.session(s.seed)}
	t := s.forwardedIn(r, c)
	if t == nil {
		t = s.begin(r, c)
	}
	t.legs = append(t.legs, legOf(r))
	s.byLeg[legOf(r)] = t
	s.note(t, r)
}

// forwardedIn returns the transaction whose request r sends on, or again, if any.
func (s *sieve) forwardedIn(r *record, c call) *transaction {
	if !r.Sent {
		return nil
	}
	own := fold.Equal(r.find(avp.OriginHost.ID()), s.Host)
	t := s.byCall[c]
	if c.session = 0; t == nil && !own && r.has(wire.FlagProxiable) {
		return s.byCall[c]
	}
	if t != nil && !t.legs[0].sent && !r.has(wire.FlagProxiable) { // a watchdog with the id of the peer's
		return nil
	}
	return t
}

func (s *sieve) addAnswer(r *record) {
	l := legOf(r)
	t := s.byLeg[l]
	if t == nil { // it is late, or its request came before the trace began
		if s.wants(&transaction{peer: fold.Match(s.Peers, r.Peer), failed: r.isFailure()}) {
			s.pass(r)
		}
		return
	}
	t.failed = t.failed || r.isFailure()
	// One of the node's own ends with its last leg, since it may have failed over.
	if s.note(t, r); l == t.legs[0] || t.legs[0].sent && l == t.legs[len(t.legs)-1] {
		s.end(t)
	}
}

// expire ends the transactions that have gone unanswered, which counts as failing.
func (s *sieve) expire(now time.Time) {
	for t := s.ring.newer; t != &s.ring && now.Sub(t.began) > s.Patience; t = s.ring.newer {
		t.failed = true
		s.release(t)
		s.end(t)
	}
}

func (s *sieve) wants(t *transaction) bool {
	return (t.peer || len(s.Peers) == 0) && (t.subscriber || len(s.IMSI) == 0) && (t.failed || !s.Failed)
}

func (s *sieve) note(t *transaction, r *record) {
	t.subscriber, t.peer = t.subscriber || r.subscriber, t.peer || fold.Match(s.Peers, r.Peer)
	if s.release(t) {
		s.pass(r)
	} else {
		t.held.add(*r)
	}
	// Twice the buffer, since earlier records keep the ones that it has outgrown.
	footprint := transactionSize + len(t.legs)*legSize + cap(t.held.list)*recordSize + 2*cap(t.held.bytes)
	s.held, t.footprint = s.held+footprint-t.footprint, footprint
}

// release passes on what a transaction holds, if the filters want it by now.
func (s *sieve) release(t *transaction) (wanted bool) {
	if !s.wants(t) {
		return false
	}
	for i := range t.held.list {
		s.pass(&t.held.list[i])
	}
	t.held.reset()
	return true
}

func (s *sieve) begin(r *record, c call) (t *transaction) {
	if last := len(s.spare) - 1; last >= 0 {
		t, s.spare = s.spare[last], s.spare[:last]
	} else {
		t = new(transaction)
	}
	t.began, t.call, t.older, t.newer = r.Time, c, s.ring.older, &s.ring
	t.older.newer, t.newer.older = t, t
	if s.byCall[c] = t; !r.Sent {
		s.byCall[call{c.code, c.endToEnd, 0}] = t
	}
	return t
}

func (s *sieve) end(t *transaction) {
	for _, l := range t.legs {
		forget(s.byLeg, l, t)
	}
	forget(s.byCall, t.call, t)
	forget(s.byCall, call{t.call.code, t.call.endToEnd, 0}, t)
	t.older.newer, t.newer.older = t.newer, t.older
	if s.held -= t.footprint; len(s.spare) < maxSpare && t.footprint <= maxSpareBytes {
		t.held.reset()
		*t = transaction{legs: t.legs[:0], held: t.held}
		s.spare = append(s.spare, t)
	}
}

// forget leaves a key that a later transaction has taken.
func forget[K comparable](index map[K]*transaction, key K, t *transaction) {
	if index[key] == t {
		delete(index, key)
	}
}
