package health

// What a machine remembers: one cell for each scope in which requests have failed.

import (
	"fmt"
	"slices"
	"time"

	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/local"
)

const (
	// mostCells bounds a machine. The least recently used gives way.
	mostCells = 64
	// streakLength is how many failures in a row make a streak. A timeout counts twice.
	streakLength = 5
	// A streak speaks for every sender, or every realm, once it has gone from one
	// to another this often. One stray failure amid a bad sender's makes two.
	changesToWiden = 3
)

// A scope is a set of requests, by the hashes of their sender and destination. 0 stands for any.
type scope struct {
	sender, realm uint64
	application   uint32
}

// scopes are the four that a request is in, from the narrowest.
type scopes [4]scope

const (
	exact = iota
	anyRealm
	anySender
	everything
)

func scopesOf(req Request) scopes {
	sender, realm := hash(req.Sender), hash(req.Realm)
	return scopes{exact: {sender, realm, req.Application}, anyRealm: {sender: sender}, anySender: {0, realm, req.Application}, everything: {}}
}

// hash is FNV-1a without letter case, and is never 0.
func hash[N fold.Name](name N) uint64 {
	h := uint64(14695981039346656037)
	for i := range len(name) {
		h = (h ^ uint64(name[i]|0x20)) * 1099511628211
	}
	return h | 1
}

// bit is its place in a machine's summaries, which other scopes may share.
func (s scope) bit() uint64 {
	return 1 << ((s.sender + 3*s.realm + uint64(s.application)) * 0x9e3779b97f4a7c15 >> 58)
}

func (s *scopes) bits() uint64 { return s[0].bit() | s[1].bit() | s[2].bit() | s[3].bit() }

func (s scope) width() int {
	width := exact
	if s.realm == 0 {
		width += anyRealm
	}
	if s.sender == 0 {
		width += anySender
	}
	return width
}

// describe puts into words a scope that req is in.
func (s scope) describe(req Request) string {
	text := "all requests"
	if s.sender != 0 && req.Sender == "" {
		text = "this node's requests"
	} else if s.sender != 0 {
		text = "requests from " + req.Sender
	}
	if s.realm != 0 {
		text += fmt.Sprintf(" to realm %.255q, application %d", req.Realm, req.Application)
	}
	return text
}

// A streak is a series of requests with no good answer among them.
type streak struct {
	last                        scope
	length                      uint8
	senderChanges, realmChanges uint8
	isLong                      bool
	ripe                        local.Tick
}

// add extends the streak of a scope, and reports whether it has been long enough for patience.
func (s *streak) add(req *scopes, of scope, weight uint8, now local.Tick, patience time.Duration) bool {
	if s.length > 0 && s.last.sender != req[exact].sender {
		s.senderChanges = min(s.senderChanges+1, changesToWiden)
	}
	if s.length > 0 && s.last.realm != req[exact].realm {
		s.realmChanges = min(s.realmChanges+1, changesToWiden)
	}
	s.last, s.length = req[exact], min(s.length+weight, streakLength)
	if !s.isLong && s.length == streakLength && (of.sender != 0 || s.senderChanges == changesToWiden) && (of.realm != 0 || s.realmChanges == changesToWiden) {
		s.isLong, s.ripe = true, now.Add(patience)
	}
	return s.isLong && now >= s.ripe
}

// A cell is what is known of one scope.
type cell struct {
	scope              scope
	used               uint64
	seen               local.Tick
	failed, unanswered streak
	isDoubted          bool // a request has timed out, and none has been served since
	doubtedSince       local.Tick
	debt               int // only in a scope of any sender

	isOut, onTrial                bool
	cured                         uint8
	lastRest                      time.Duration // outlasts a cure, so that a relapse rests longer
	outSince, restEnds, nextTrial local.Tick
	covers, reason                string
}

// rest puts off the next trial, and returns by how much.
func (c *cell) rest(now local.Tick) time.Duration {
	if now >= c.restEnds.Add(memory) {
		c.lastRest = 0
	}
	c.lastRest = min(max(2*c.lastRest, firstRest), longestRest)
	c.restEnds = now.Add(c.lastRest)
	c.nextTrial, c.onTrial, c.cured = c.restEnds, false, 0
	return c.lastRest
}

// What follows needs m.mu. A cell's address lasts until the next call of obtain or tidy.

func (m *Machine) find(s scope) *cell {
	for i := range m.cells {
		if c := &m.cells[i]; c.scope == s {
			m.uses++
			c.used = m.uses
			return c
		}
	}
	return nil
}

func (m *Machine) obtain(s scope, now local.Tick) *cell {
	c := m.find(s)
	if c == nil {
		if len(m.cells) < mostCells {
			m.cells = append(m.cells, cell{})
		}
		c = &m.cells[0]
		for i := range m.cells {
			if m.cells[i].used < c.used {
				c = &m.cells[i]
			}
		}
		m.uses++
		*c = cell{scope: s, used: m.uses}
	}
	c.seen = now
	return c
}

// verdictFor returns the narrowest cell that has the peer out for a request. It
// alone rules on the request, so a bad sender cannot spoil the others' trials.
func (m *Machine) verdictFor(req *scopes) *cell {
	for _, s := range req {
		if c := m.find(s); c != nil && c.isOut {
			return c
		}
	}
	return nil
}

func (m *Machine) isDoubted(req *scopes) bool {
	return slices.ContainsFunc(req[:], func(s scope) bool {
		c := m.find(s)
		return c != nil && c.isDoubted
	})
}

// tidy forgets the scopes that have had no requests for a long time.
func (m *Machine) tidy(now local.Tick) {
	m.nextTidy.Store(int64(now.Add(time.Second)))
	m.cells = slices.DeleteFunc(m.cells, func(c cell) bool { return now >= max(c.seen, c.nextTrial).Add(memory) })
}

// unlock publishes the summaries, and lets go of m.mu.
func (m *Machine) unlock() {
	var watched, out, doubted, indebted uint64
	for i := range m.cells {
		c := &m.cells[i]
		switch bit := c.scope.bit(); {
		case c.isOut:
			out |= bit
		case c.isDoubted:
			doubted |= bit
		case c.failed.length > 0, c.unanswered.length > 0:
			watched |= bit
		}
		if c.debt > 0 {
			indebted |= c.scope.bit()
		}
	}
	m.watched.Store(watched | out | doubted | indebted)
	m.doubted.Store(doubted)
	m.out.Store(out)
	m.indebted.Store(indebted)
	m.mu.Unlock()
}
