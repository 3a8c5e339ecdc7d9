// Package session keeps a product's Diameter sessions (RFC 6733 section 8), and
// has a credit control client (RFC 8506).
package session

import (
	"cmp"
	"errors"
	"hash/maphash"
	"iter"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/wire"
)

const (
	shardCount = 64
	defaultMax = 1 << 20
	longestID  = 1 << 10
)

// ErrFull means that a table has Config.Max sessions. A handler that returns it answers 3004.
var ErrFull error = fullError{}

type fullError struct{}

func (fullError) Error() string { return "session: the table is full" }
func (fullError) Unwrap() error { return wire.TooBusy }

// Config describes a [Table]. The zero value keeps sessions until they are ended.
type Config[T any] struct {
	// Max is how many sessions there may be: 1,048,576 by default.
	Max int
	// Idle, if set, ends a session that has not been used for so long.
	Idle time.Duration
	// Lifetime, if set, ends it so long after it began. See also [Session.SetLifetime].
	Lifetime time.Duration
	// OnEnd is called once for each session, after it has left the table. It runs
	// within [Session.End], and otherwise on a goroutine of the table's: never within
	// another call, whose caller may hold a lock. A panic in it is logged.
	OnEnd func(*Session[T], Reason)
}

// Table holds sessions by their Session-Id, each with a value of type T. It is safe
// for concurrent use. Finding a session allocates nothing. One timer serves them all.
type Table[T any] struct {
	node      *diamwire.Node
	config    Config[T]
	epoch     time.Time
	seed      maphash.Seed
	unwatch   func()
	count     atomic.Int64
	shards    [shardCount]shard[T]
	remotes   remotes
	sweeper   *time.Timer
	sweeping  atomic.Bool // the timer is set, or its function is running
	restarted atomic.Bool // a host has, since the last sweep
	closed    atomic.Bool
}

type shard[T any] struct {
	mu   sync.Mutex
	byID map[string]*Session[T]
	due  dueHeap[T]
}

// NewTable returns an empty table for a node's sessions. When the node learns
// that a host has restarted, the sessions with that host end.
func NewTable[T any](node *diamwire.Node, config Config[T]) *Table[T] {
	config.Max = cmp.Or(config.Max, defaultMax)
	t := &Table[T]{node: node, config: config, epoch: time.Now(), seed: maphash.MakeSeed()}
	t.sweeper = time.AfterFunc(time.Hour, t.sweep)
	t.sweeper.Stop()
	t.unwatch = node.OnRestart(t.noteRestart)
	return t
}

// Close stops the table's timer, and its watch on the node. OnEnd hears of no more expiry.
func (t *Table[T]) Close() {
	t.closed.Store(true)
	t.unwatch()
	t.sweeper.Stop()
}

// Accept begins the session that a peer's request opens. If that exists, as after a
// retransmission, it is returned with the value that it has. A handler can return the error.
func (t *Table[T]) Accept(req *wire.Message, value T) (*Session[T], error) {
	id := req.SessionID()
	if err := cmp.Or(checkID(id), checkName(avp.OriginHost, req.OriginHost()), checkName(avp.OriginRealm, req.OriginRealm())); err != nil {
		return nil, err
	}
	for {
		if s, err := t.Find(req); err == nil {
			return s, nil
		}
		s := &Session[T]{Value: value, id: string(id), application: req.Application(), form: formOf(req)}
		if err := t.insert(s, req.OriginHost(), req.OriginRealm()); !errors.Is(err, errExists) {
			return unless(s, err)
		}
	}
}

// Open begins a session of our own, with a new Session-Id, towards a realm.
func (t *Table[T]) Open(application wire.Application, realm string, value T) (*Session[T], error) {
	if err := checkName(avp.DestinationRealm, []byte(realm)); err != nil {
		return nil, err
	}
	req := t.node.NewSession(wire.Command{})
	defer req.Release()
	s := &Session[T]{Value: value, id: string(req.SessionID()), application: application.ID, form: form{accounting: application.Accounting}}
	return unless(s, t.insert(s, nil, []byte(realm)))
}

func unless[T any](s *Session[T], err error) (*Session[T], error) {
	if err != nil {
		return nil, err
	}
	return s, nil
}

func checkID(id []byte) error {
	switch {
	case len(id) == 0:
		return avp.Missing(avp.SessionID.With(""))
	case len(id) > longestID:
		return avp.Invalid(avp.SessionID.WithBytes(id))
	}
	return nil
}

func checkName(key avp.Identity, name []byte) error {
	switch {
	case len(name) == 0:
		return avp.Missing(key.With(""))
	case !fold.Valid(name):
		return avp.Invalid(key.WithBytes(name))
	}
	return nil
}

var errExists = errors.New("session: its id is in use")

func (t *Table[T]) insert(s *Session[T], host, realm []byte) error {
	now := t.now()
	s.table, s.ends, s.place = t, never, unplaced
	if s.used.Store(int64(now)); t.config.Lifetime > 0 {
		s.ends = later(now, t.config.Lifetime)
	}
	sh := s.shard()
	sh.mu.Lock()
	defer sh.mu.Unlock()
	if old := sh.byID[s.id]; old != nil {
		reason, over := old.isOver(t.now())
		if !over {
			return errExists
		}
		old.leave(sh) // its id is wanted before the sweep has come
		go old.announce(reason)
	}
	if t.count.Add(1) > int64(t.config.Max) {
		t.count.Add(-1)
		return ErrFull
	}
	if sh.byID == nil {
		sh.byID = make(map[string]*Session[T])
	}
	sh.byID[s.id] = s
	s.remote.Store(t.remotes.take(host, realm))
	t.schedule(sh, s)
	return nil
}

// Find returns the session that a message belongs to, and counts that as use.
// The error is [wire.UnknownSessionID], which a handler can return.
func (t *Table[T]) Find(m *wire.Message) (*Session[T], error) {
	id := m.SessionID()
	sh := &t.shards[maphash.Bytes(t.seed, id)%shardCount]
	sh.mu.Lock()
	defer sh.mu.Unlock()
	s, now := sh.byID[string(id)], t.now()
	if !s.outlasts(now) {
		return nil, wire.UnknownSessionID
	}
	s.used.Store(int64(now))
	return s, nil
}

// Get returns the session with this id, or nil. That does not count as use.
func (t *Table[T]) Get(id string) *Session[T] {
	sh := &t.shards[maphash.String(t.seed, id)%shardCount]
	sh.mu.Lock()
	defer sh.mu.Unlock()
	if s := sh.byID[id]; s.outlasts(t.now()) {
		return s
	}
	return nil
}

// Len returns the number of sessions.
func (t *Table[T]) Len() int { return int(t.count.Load()) }

// All yields the sessions, in no order. The loop's body may use the table.
func (t *Table[T]) All() iter.Seq[*Session[T]] {
	return func(yield func(*Session[T]) bool) {
		var some []*Session[T]
		for i := range t.shards {
			sh := &t.shards[i]
			sh.mu.Lock()
			some = slices.AppendSeq(some[:0], maps.Values(sh.byID))
			sh.mu.Unlock()
			for _, s := range some {
				if !yield(s) {
					return
				}
			}
		}
	}
}

func (t *Table[T]) now() time.Duration { return time.Since(t.epoch) }
