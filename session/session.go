package session

import (
	"cmp"
	"container/heap"
	"context"
	"hash/maphash"
	"sync"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/wire"
)

// Reason is why a session ended.
type Reason uint8

// The reasons.
const (
	Ended     Reason = iota // by [Session.End]
	Idle                    // see Config.Idle
	Expired                 // its lifetime is over
	Restarted               // the host at its other end has lost its state
)

// String returns the reason's name in lower case.
func (r Reason) String() string {
	if names := [...]string{"ended", "idle", "expired", "restarted"}; int(r) < len(names) {
		return names[r]
	}
	return "unknown"
}

// Session is one session in a [Table]. Its methods are safe for concurrent use,
// also after it has ended.
type Session[T any] struct {
	// Mutex is for the product, to guard Value. The table never takes it.
	sync.Mutex
	Value T

	table       *Table[T]
	id          string
	remote      atomic.Pointer[remote]
	used        atomic.Int64 // like all times here, since the table's epoch
	application uint32
	form        form

	// Under the lock of its shard.
	ends  time.Duration
	due   time.Duration // when to look at it again
	place int32         // in the shard's heap

	portable atomic.Bool // another host has its state too, so it outlasts a restart
}

// form is how a session's requests name their application.
type form struct {
	vendor     uint32 // if in a Vendor-Specific-Application-Id
	accounting bool
}

func formOf(req *wire.Message) (f form) {
	list := req.AVPs()
	if !req.Has(avp.AuthApplicationID.ID()) && !req.Has(avp.AcctApplicationID.ID()) {
		list = req.Find(avp.VendorSpecificApplicationID.ID()).List()
		f.vendor, _, _ = avp.VendorID.Find(list)
	}
	_, f.accounting, _ = avp.AcctApplicationID.Find(list)
	return f
}

// ID returns the Session-Id.
func (s *Session[T]) ID() string { return s.id }

// Remote returns the other end. The host of a session that we opened is "" until [Session.Learn].
func (s *Session[T]) Remote() (host, realm string) {
	r := s.remote.Load()
	return r.host, r.realm
}

// NewRequest returns the session's next request, in either direction, and counts
// that as use. It has its Session-Id, origin, destination and application. A
// command of application 0, such as a bare RAR or STR, gets the session's.
func (s *Session[T]) NewRequest(cmd wire.Command) *wire.Message {
	if now, idle := s.table.now(), s.table.config.Idle; now < later(time.Duration(s.used.Load()), idle) {
		s.used.Store(int64(now)) // but one that is overdue stays so
	}
	f, r := s.form, s.remote.Load()
	if cmd.Application.ID = cmp.Or(cmd.Application.ID, s.application); cmd.Application.ID != s.application {
		f = form{accounting: cmd.Application.Accounting}
	}
	req := s.table.node.NewRequest(cmd, s.id)
	if req.Add(avp.DestinationRealm.With(r.realm)); r.host != "" {
		req.Add(avp.DestinationHost.With(r.host))
	}
	key := avp.AuthApplicationID
	if f.accounting {
		key = avp.AcctApplicationID
	}
	if f.vendor != 0 {
		req.Begin(avp.VendorSpecificApplicationID)
		req.Add(avp.VendorID.With(f.vendor))
		defer req.End()
	}
	req.Add(key.With(cmd.Application.ID))
	return req
}

// Do is diamwire.Node.Do for one of the session's requests. The first successful
// answer teaches a session that we opened its server.
func (s *Session[T]) Do(ctx context.Context, req *wire.Message) (*wire.Message, error) {
	ans, err := s.table.node.Do(ctx, req)
	if err == nil && ans.Result() < 3000 && s.remote.Load().host == "" {
		s.Learn(ans)
	}
	return ans, err
}

// Learn makes a message's origin the session's other end.
func (s *Session[T]) Learn(m *wire.Message) {
	host, realm, old := m.OriginHost(), m.OriginRealm(), s.remote.Load()
	if old.host == string(host) && old.realm == string(realm) && !old.restarted.Load() || !fold.Valid(host) || !fold.Valid(realm) {
		return
	}
	sh := s.shard()
	sh.mu.Lock()
	defer sh.mu.Unlock()
	if sh.byID[s.id] == s && s.outlasts(s.table.now()) {
		s.table.remotes.drop(s.remote.Swap(s.table.remotes.take(host, realm)))
	}
}

// SetLifetime has the session end d from now, as Authorization-Lifetime or Session-Timeout may ask.
func (s *Session[T]) SetLifetime(d time.Duration) {
	sh := s.shard()
	sh.mu.Lock()
	defer sh.mu.Unlock()
	if sh.byID[s.id] == s && s.outlasts(s.table.now()) {
		s.ends = later(s.table.now(), d)
		s.table.schedule(sh, s)
	}
}

// End takes the session out of its table, unless it has ended already. It sends nothing.
func (s *Session[T]) End() {
	sh := s.shard()
	sh.mu.Lock()
	present := sh.byID[s.id] == s
	if present {
		s.leave(sh)
	}
	if sh.mu.Unlock(); present {
		s.announce(Ended)
	}
}

// Ended reports whether the session has left its table. A product can ask under
// its own lock, before it adds the session to an index of its own.
func (s *Session[T]) Ended() bool {
	sh := s.shard()
	sh.mu.Lock()
	defer sh.mu.Unlock()
	return sh.byID[s.id] != s
}

// outlasts reports whether there is a session, and it is not just waiting for the sweep.
// It needs the shard's lock.
func (s *Session[T]) outlasts(now time.Duration) bool {
	if s == nil {
		return false
	}
	_, over := s.isOver(now)
	return !over
}

// leave needs the shard's lock, and announce must follow without it.
func (s *Session[T]) leave(sh *shard[T]) {
	if delete(sh.byID, s.id); s.place != unplaced {
		heap.Remove(&sh.due, int(s.place))
	}
	s.table.remotes.drop(s.remote.Load())
	s.table.count.Add(-1)
}

func (s *Session[T]) announce(reason Reason) {
	if onEnd := s.table.config.OnEnd; onEnd != nil {
		_ = survive(func() { onEnd(s, reason) })
	}
}

func (s *Session[T]) hasLostHost() bool { return s.remote.Load().restarted.Load() }

func (s *Session[T]) shard() *shard[T] {
	return &s.table.shards[maphash.String(s.table.seed, s.id)%shardCount]
}
