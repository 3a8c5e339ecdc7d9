// Package health decides when a peer is sick. It is fed how requests end, and
// asked before the peer is picked. It does no I/O and runs no timer.
//
// A verdict reaches only as far as its evidence. Failures of one sender's
// requests, or of those for one realm, take the peer out for those alone.
package health

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/wire"
)

const (
	// grace is how long a streak must last at a peer that has been answering. One
	// that is only full refuses in bursts, and would push its load onto the rest.
	grace = 250 * time.Millisecond
	// A peer is out for firstRest, and then for twice as long each time.
	firstRest, longestRest = 5 * time.Second, time.Minute
	// cures is how many good answers in a row bring it back, trialGap apart.
	cures, trialGap = 3, 100 * time.Millisecond
	// memory is how long anything is known of requests that have stopped coming.
	memory = 2 * time.Minute
	// A failure is made up for by this many good answers.
	debtOfFailure, mostDebt = 10, 100
)

// Request is what a verdict can depend on.
type Request struct {
	Sender      string // empty for the node itself
	Realm       []byte
	Application uint32
}

// Counts reports whether a Result-Code says more of the peer than of the request.
func Counts(result wire.Result) bool {
	return result == wire.UnableToDeliver || result == wire.TooBusy || result == wire.UnableToComply
}

// Machine is the health of one peer. It is safe for concurrent use, and takes
// no lock for a request that nothing is known against.
type Machine struct {
	// Each has the bits of its cells: those with anything to undo, those out, in doubt and in debt.
	watched, out, doubted, indebted atomic.Uint64
	// These are ticks. lastIdle is kept only while the peer is quiet.
	lastServed, lastIdle, nextTidy atomic.Int64

	local *local.Node
	host  string

	mu    sync.Mutex
	cells []cell
	uses  uint64
}

// Init readies a machine for its peer.
func (m *Machine) Init(node *local.Node, host string) {
	m.local, m.host = node, host
	m.lastServed.Store(int64(-memory))
}

// IsWatching reports whether [Machine.Served] has any use for a good answer.
func (m *Machine) IsWatching() bool { return m.watched.Load() != 0 }

// IsAnyOut reports whether [Machine.Shuns] could be true.
func (m *Machine) IsAnyOut() bool { return m.out.Load() != 0 }

// IsAnyFailing reports whether [Machine.IsFailing] could be true.
func (m *Machine) IsAnyFailing() bool { return m.indebted.Load() != 0 }

// IsWary reports whether [Machine.Sent] has any use for a request.
func (m *Machine) IsWary(now local.Tick) bool {
	return m.out.Load()|m.doubted.Load() != 0 || m.isQuiet(now)
}

func (m *Machine) isQuiet(now local.Tick) bool {
	return now >= local.Tick(m.lastServed.Load()).Add(grace)
}

// WasAnswering reports whether a peer that has now been lost had yet to fall silent at that time.
func (m *Machine) WasAnswering(at local.Tick) bool {
	return at < local.Tick(max(m.lastServed.Load(), m.lastIdle.Load())).Add(grace)
}

// Shuns reports whether the peer is out for a request, and since when. It is
// not while a trial is due.
func (m *Machine) Shuns(req Request) (since local.Tick, shunned bool) {
	scopes := scopesOf(req)
	if m.out.Load()&scopes.bits() == 0 {
		return 0, false
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	c := m.verdictFor(&scopes)
	if c == nil {
		return 0, false
	}
	return c.outSince, m.local.Now() < c.nextTrial
}

// IsFailing reports whether more than a tenth or so of the latest requests for this destination have failed.
func (m *Machine) IsFailing(req Request) bool {
	destination := scopesOf(req)[anySender]
	if m.indebted.Load()&destination.bit() == 0 {
		return false
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	c := m.find(destination)
	return c != nil && c.debt > 0
}

// Sent notes a request that is about to go to the peer, and may take this long.
// idle says that the peer has no other.
func (m *Machine) Sent(req Request, timeout time.Duration, idle bool) {
	scopes, now := scopesOf(req), m.local.Now()
	if (m.out.Load()|m.doubted.Load())&scopes.bits() == 0 && !m.isQuiet(now) {
		return
	}
	m.mu.Lock()
	defer m.unlock()
	if idle {
		m.lastIdle.Store(int64(now))
		for i := range m.cells {
			m.cells[i].unanswered = streak{}
		}
	}
	if c := m.verdictFor(&scopes); c != nil {
		if c.seen = now; now >= c.nextTrial { // one at a time, until it has ended
			c.nextTrial, c.onTrial = now.Add(timeout+grace), true
		}
		return
	}
	if !idle && (m.isQuiet(now) || m.isDoubted(&scopes)) { // one request is no streak, so the first need not be counted
		m.extend(&scopes, req, now, "no answers", func(c *cell) bool { return c.unanswered.add(&scopes, c.scope, 1, now, timeout/3) })
	}
}

// Served notes a good answer: any that does not count as a failure.
func (m *Machine) Served(req Request) {
	scopes := scopesOf(req)
	if m.watched.Load()&scopes.bits() == 0 {
		return
	}
	m.mu.Lock()
	defer m.unlock()
	now := m.local.Now()
	for _, scope := range scopes {
		c := m.find(scope)
		if c == nil {
			continue
		}
		c.failed, c.unanswered, c.debt, c.seen = streak{}, streak{}, max(c.debt-1, 0), now
		if c.isDoubted = false; !c.isOut {
			continue
		}
		if c.cured++; c.cured == cures {
			c.isOut = false
			m.local.Log.Info("peer healthy again", "peer", m.host, "for", c.covers)
		} else if c.onTrial {
			c.nextTrial, c.onTrial = now.Add(trialGap), false
		}
	}
}

// Heard notes that a batch had good answers.
func (m *Machine) Heard(now local.Tick) {
	if now >= local.Tick(m.lastServed.Load()).Add(grace/16) { // senders read it for each request
		m.lastServed.Store(int64(now))
	}
	if m.IsWatching() && int64(now) >= m.nextTidy.Load() {
		m.mu.Lock()
		defer m.unlock()
		m.tidy(now)
	}
}

// Refused notes an answer whose result [Counts], for a request that began then.
// idle says that the peer has no other, whose good answer could be on its way.
func (m *Machine) Refused(req Request, began local.Tick, idle bool) {
	scopes, now, patience := scopesOf(req), m.local.Now(), grace
	if idle && m.isQuiet(began) {
		patience = 0
	}
	m.fail(&scopes, req, began, "answers of 3002, 3004 or 5012", func(c *cell) bool {
		c.unanswered = streak{}
		return c.failed.add(&scopes, c.scope, 1, now, patience)
	})
}

// TimedOut notes that a request that began then got no answer. That is old
// news if others like it have been served since, so in doubt it starts a watch.
func (m *Machine) TimedOut(req Request, began local.Tick) {
	scopes, now, quiet := scopesOf(req), m.local.Now(), m.isQuiet(began)
	m.fail(&scopes, req, began, "timeouts", func(c *cell) bool {
		if !c.isDoubted {
			c.isDoubted, c.doubtedSince = true, now
		}
		return (quiet || began >= c.doubtedSince) && c.failed.add(&scopes, c.scope, 2, now, 0)
	})
}

func (m *Machine) fail(scopes *scopes, req Request, began local.Tick, reason string, add func(*cell) (ripe bool)) {
	now := m.local.Now()
	m.mu.Lock()
	defer m.unlock()
	destination := m.obtain(scopes[anySender], now)
	destination.debt = min(destination.debt+debtOfFailure, mostDebt)
	if c := m.verdictFor(scopes); c != nil {
		// Those that were under way when it went out, or that had no choice, earn it no longer rest.
		if c.cured, c.seen = 0, now; c.onTrial && began >= c.restEnds {
			c.rest(now)
		}
		return
	}
	m.extend(scopes, req, now, reason, add)
}

// extend adds a request to its streaks, and takes the peer out for the widest that is long enough.
func (m *Machine) extend(scopes *scopes, req Request, now local.Tick, reason string, add func(*cell) (ripe bool)) {
	for i := len(scopes) - 1; i >= 0; i-- {
		if c := m.obtain(scopes[i], now); add(c) {
			c.isOut, c.outSince, c.failed, c.unanswered = true, now, streak{}, streak{}
			c.reason, c.covers = reason, c.scope.describe(req)
			m.local.Sicknesses.Add(1)
			m.local.Log.Warn("peer sick", "peer", m.host, "for", c.covers, "reason", reason, "rest", c.rest(now))
			return
		}
	}
}

// Disconnected has trials begin with the next link: the peer may well have been restarted.
func (m *Machine) Disconnected() {
	m.mu.Lock()
	defer m.mu.Unlock()
	now := m.local.Now()
	for i := range m.cells {
		m.cells[i].nextTrial, m.cells[i].restEnds = now, now
	}
}

// Report is a snapshot of a machine.
type Report struct {
	// Sickness says what the peer is out for, and why. It is empty if nothing.
	Sickness string
	// Serving is set if it has given a good answer since, and within a minute.
	Serving bool
}

// Report describes the widest verdict in force.
func (m *Machine) Report() Report {
	m.mu.Lock()
	defer m.unlock()
	m.tidy(m.local.Now())
	var widest *cell
	for i := range m.cells {
		if c := &m.cells[i]; c.isOut && (widest == nil || c.scope.width() > widest.scope.width()) {
			widest = c
		}
	}
	if widest == nil {
		return Report{}
	}
	lately := max(widest.outSince, m.local.Now().Add(-longestRest))
	return Report{widest.reason + ", for " + widest.covers, local.Tick(m.lastServed.Load()) > lately}
}
