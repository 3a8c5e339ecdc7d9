// Package affinity keeps what a node knows of each session.
package affinity

import (
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// loggedID bounds how much of a Session-Id reaches the log.
const loggedID = 200

// Sessions is safe for concurrent use.
type Sessions struct {
	local   *local.Node
	paths   *route.Originator
	suspect atomic.Uint64
}

// New returns a table within the node's bounds for a cache.
func New(node *local.Node) *Sessions {
	self := route.PathRecord{Host: node.Host, Realm: node.Realm}
	return &Sessions{local: node, paths: route.NewOriginator(self, node.CacheEntries, node.CacheBytes)}
}

// GivePath gives a request its Explicit-Path. If it reports true, [Sessions.LearnPath] must follow.
func (s *Sessions) GivePath(req *wire.Message, policy *route.PathPolicy, now time.Time) bool {
	return s.paths.Request(req, policy, now)
}

// LearnPath notes how such a request ended. ans is nil if it failed.
func (s *Sessions) LearnPath(req, ans *wire.Message, policy *route.PathPolicy, now time.Time) {
	if err := s.paths.Answer(req, ans, policy, now); err != nil {
		s.suspect.Add(1)
		id := req.SessionID()
		s.local.Log.Warn("suspect explicit path", "session", string(id[:min(len(id), loggedID)]), "reason", err)
	}
}

// End forgets a session.
func (s *Sessions) End(sessionID []byte) { s.paths.End(sessionID) }

// Len returns how many sessions are remembered.
func (s *Sessions) Len() int { return s.paths.Len() }

// SuspectPaths counts the paths that were vetoed, or that an answer should not have had.
func (s *Sessions) SuspectPaths() uint64 { return s.suspect.Load() }
