// Package ledger keeps a value for each session, for as long as the session
// lasts. It learns that from the requests and their answers.
package ledger

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/internal/cache"
	"github.com/diamwire/diamwire/wire"
)

const (
	// idle is how long a silent session is kept.
	idle = 24 * time.Hour
	// linger is how long one is kept that has no part open, in case its client tries again.
	linger = 5 * time.Minute
)

// Value is what a ledger keeps. It is never changed, only replaced.
type Value interface {
	// Size returns the bytes that it holds.
	Size() int
}

// Ledger is bounded, and safe for concurrent use. Only a change takes a lock or allocates.
type Ledger[V Value] struct {
	// Counted, if set before use, hears of each value that comes (1) or goes (-1).
	Counted func(value V, change int64)

	entries *cache.Cache[*entry[V]]
	lost    atomic.Uint64
	mu      sync.Mutex // for changes
}

type entry[V Value] struct {
	value   V
	open    atomic.Uint32 // its parts. Without any, it only lingers
	leaving uint32        // the parts whose end got no answer
}

// New returns a ledger with bounds on its sessions' number and size.
func New[V Value](maxSessions, maxBytes int) *Ledger[V] {
	l := &Ledger[V]{entries: cache.New[*entry[V]](maxSessions, maxBytes)}
	l.entries.Removed = func(e *entry[V], pushedOut bool) {
		if l.count(e.value, -1); pushedOut && e.open.Load() != 0 {
			l.lost.Add(1)
		}
	}
	return l
}

// In makes an unused ledger a member of g, and returns it.
func (l *Ledger[V]) In(g *cache.Group) *Ledger[V] {
	l.entries.In(g)
	return l
}

func (l *Ledger[V]) count(value V, change int64) {
	if l.Counted != nil {
		l.Counted(value, change)
	}
}

func keyOf(req *wire.Message) cache.Key { return cache.Key{Name: req.SessionID()} }

// Empty reports, cheaply, that there is nothing to look for.
func (l *Ledger[V]) Empty() bool { return l.entries.Empty() }

// Find returns the value of a request's session, and renews it. [Ledger.Settle] must follow.
func (l *Ledger[V]) Find(req *wire.Message, now time.Time) (value V, ok bool) {
	if e, ok := l.entries.GetAndKeep(keyOf(req), now, idle); ok {
		return e.value, true
	}
	return value, false
}

// Settle notes what an answer does to its request's session. ans is nil if none came.
func (l *Ledger[V]) Settle(req, ans *wire.Message, now time.Time) {
	key := keyOf(req)
	e, ok := l.entries.Get(key, now)
	if !ok {
		return
	}
	did := effectOf(req, ans)
	if open := e.open.Load(); open != 0 && did.ends|did.leaving == 0 && open&did.opens == did.opens {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if e, ok = l.entries.Get(key, now); ok {
		l.apply(key, e, did, now)
	}
}

// Change is Settle for an exchange that also gives the session a new value. An
// unknown session gets an entry only if mayBegin is set, and it goes on.
func (l *Ledger[V]) Change(req, ans *wire.Message, now time.Time, mayBegin bool, change func(old V, known bool) V) {
	key, did := keyOf(req), effectOf(req, ans)
	mayBegin = mayBegin && did.begins && len(key.Name) > 0
	if _, known := l.entries.Get(key, now); !known && !mayBegin {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	old, known := l.entries.Get(key, now)
	e := new(entry[V])
	switch {
	case known:
		e.value = change(old.value, true)
		e.open.Store(old.open.Load())
		e.leaving = old.leaving
	case !mayBegin:
		return
	default:
		if e.value = change(e.value, false); did.opens == 0 && !l.entries.HasRoom(key, e.value.Size()) {
			return // it is not worth a live session's place
		}
	}
	l.count(e.value, 1)
	l.entries.Put(key, e, e.value.Size(), now, idle)
	l.apply(key, e, did, now)
}

func (l *Ledger[V]) apply(key cache.Key, e *entry[V], did effect, now time.Time) {
	open := e.open.Load()&^(did.ends|did.leaving) | did.opens
	leaving := e.leaving&^(did.ends|did.opens) | did.leaving
	e.open.Store(open)
	switch e.leaving = leaving; {
	case open != 0:
	case leaving == 0 && did.ends != 0:
		l.entries.Delete(key)
	default:
		l.entries.Demote(key, now, linger)
	}
}

// End forgets a session.
func (l *Ledger[V]) End(sessionID []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.entries.Delete(cache.Key{Name: sessionID})
}

// EndFunc forgets each session whose value says that it is over.
func (l *Ledger[V]) EndFunc(isOver func(V) bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.entries.DeleteFunc(func(e *entry[V]) bool { return isOver(e.value) })
}

// Len returns how many sessions it holds.
func (l *Ledger[V]) Len() int { return l.entries.Len() }

// Lost counts the live sessions that were pushed out for lack of room.
func (l *Ledger[V]) Lost() uint64 { return l.lost.Load() }
