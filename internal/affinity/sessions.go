// Package affinity keeps one record for each session that needs one: its realm,
// its server and its path. A plain relay has none.
package affinity

import (
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/internal/cache"
	"github.com/diamwire/diamwire/internal/explicit"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/ledger"
	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/wire"
)

const (
	// loggedID bounds how much of a Session-Id reaches the log.
	loggedID = 200
	// declinedTime is how long a destination that has declined a path is not asked again.
	declinedTime = 5 * time.Minute
)

// Sessions is safe for concurrent use. Finding a record takes no lock.
type Sessions struct {
	local    *local.Node
	records  *ledger.Ledger[*Record]
	declined *cache.Cache[struct{}]
	paths    atomic.Int64
	suspect  atomic.Uint64
}

// New returns a table within the node's bounds for a cache.
func New(node *local.Node) *Sessions {
	s := &Sessions{
		local:    node,
		records:  ledger.New[*Record](node.CacheEntries, node.CacheBytes).In(node.Caches),
		declined: cache.New[struct{}](node.CacheEntries, node.CacheBytes).In(node.Caches),
	}
	s.records.Counted = func(r *Record, change int64) {
		if r.originated || r.Back != nil {
			s.paths.Add(change)
		}
	}
	return s
}

// Empty reports, cheaply, that no session has had a record.
func (s *Sessions) Empty() bool { return s.records.Empty() }

// Find returns the record of a request's session, or nil, and renews it.
func (s *Sessions) Find(req *wire.Message, now time.Time) *Record {
	r, _ := s.records.Find(req, now)
	return r
}

// Exchange is how a forwarded request has ended, and what happened on its way.
type Exchange struct {
	// Req is as it was last sent. Ans is nil if none came.
	Req, Ans *wire.Message
	// Known is the record that the request found.
	Known *Record
	// Realm and Host are its address before the node changed that.
	Realm, Host []byte

	// Originated is set if the node gave it a path, or else Declined if it would
	// have but for a 4501. Trusted are the proxies that a path may have.
	Originated, Declined bool
	Trusted              []string
	// MovedTo is the realm that a redirect sent it to. Stays says that its session must remain there.
	MovedTo, Passed []byte
	Stays           bool
	// Server is set if a peer answered that the session's next request would not find.
	Server Server
	// Introduces is set with it, if the later requests must go by the subscriber that this one names.
	Introduces bool
}

// Note brings a session's record up to date. It allocates only if that changes.
func (s *Sessions) Note(x *Exchange, now time.Time) {
	var path *explicit.Path
	var newPath bool
	if x.Originated {
		var suspect error
		if path, newPath, suspect = explicit.Learn(x.Req, x.Ans, s.local.Host, x.Trusted); suspect != nil {
			s.suspect.Add(1)
			id := x.Req.SessionID()
			s.local.Log.Warn("suspect explicit path", "session", string(id[:min(len(id), loggedID)]), "reason", suspect)
		}
	}
	served := x.Ans != nil && !x.Ans.Result().IsProtocolError()
	discovery := newPath && explicit.IsDiscovery(x.Req, s.local.Host)
	hadPath := x.Known != nil && x.Known.Path != nil
	newPath = discovery || (newPath && hadPath) || (x.Declined && served && (x.Known == nil || hadPath))
	// While a session keeps its path, the realm is where that leads.
	moves := x.MovedTo != nil && (x.Stays && !hadPath || discovery && (path != nil || hadPath)) &&
		(x.Known == nil || !fold.Equal(x.Known.Realm, x.MovedTo))
	if served && ledger.IsDeclined(x.Ans) { // its next try may go anywhere
		moves, x.Server = false, Server{}
	}
	if !served || !newPath && !moves && x.Server.Host == nil {
		s.records.Settle(x.Req, x.Ans, now)
		return
	}
	// A session that had a record and has none has ended meanwhile.
	s.records.Change(x.Req, x.Ans, now, x.Known == nil, func(old *Record, known bool) *Record {
		r := successor(old, x.Req, x.Realm)
		// Of two requests that discover at once, the one that is answered first decides.
		if newPath && (!known || !old.originated || x.Known != nil) {
			r.Path, r.originated = path, true
		}
		if moves && fold.Equal(x.MovedTo, r.Asked) {
			r.Realm, r.Left, r.Passed = nil, nil, nil
		} else if moves {
			if r.Realm = keep(x.MovedTo); len(r.Left) == 0 {
				r.Left = keep(x.Host)
			}
			if x.Passed != nil {
				r.Passed = keep(x.Passed)
			}
		}
		if x.Introduces && r.subscriber == nil {
			r.subscriber = subscriberOf(x.Req)
		}
		if x.Server.Host != nil {
			r.setServer(x.Server, x.Req)
		}
		return r
	})
}

func successor(old *Record, req *wire.Message, asked []byte) *Record {
	if old == nil {
		return newRecord(req, asked)
	}
	return new(*old)
}

// NoteServed is Note for a request that the node has answered itself. If joined
// is set, the answer completes the discovery of a path.
func (s *Sessions) NoteServed(req, ans *wire.Message, joined bool, now time.Time) {
	if known := s.Find(req, now); !joined || known != nil && explicit.Back(req, known.Back) == known.Back {
		if known != nil {
			s.records.Settle(req, ans, now)
		}
		return
	}
	s.records.Change(req, ans, now, true, func(old *Record, _ bool) *Record {
		r := successor(old, req, req.DestinationRealm())
		r.Back = explicit.Back(req, nil)
		return r
	})
}

func destinationOf(req *wire.Message) cache.Key {
	return cache.Key{NoCase: true, Number: req.Application(), Name: req.DestinationRealm(), Within: req.DestinationHost()}
}

// Decline notes that a request's destination has declined its discovery.
func (s *Sessions) Decline(req *wire.Message, now time.Time) {
	s.declined.Put(destinationOf(req), struct{}{}, 0, now, declinedTime)
}

// IsDeclined reports whether it has done so lately.
func (s *Sessions) IsDeclined(req *wire.Message, now time.Time) bool {
	_, ok := s.declined.Get(destinationOf(req), now)
	return ok
}

// End forgets a session.
func (s *Sessions) End(sessionID []byte) { s.records.End(sessionID) }

// EndOpenedBy forgets the sessions of a client that has restarted, and so will never
// end them. Those of a server stay: their clients come back, and a 5002 ends each.
func (s *Sessions) EndOpenedBy(host []byte) {
	s.records.EndFunc(func(r *Record) bool { return fold.Equal(r.opener, host) })
}

// Len returns how many sessions have a record.
func (s *Sessions) Len() int { return s.records.Len() }

// Paths returns how many of those are for explicit routing.
func (s *Sessions) Paths() int { return int(s.paths.Load()) }

// Lost counts the live sessions whose record was pushed out.
func (s *Sessions) Lost() uint64 { return s.records.Lost() }

// SuspectPaths counts the paths that had an unwanted proxy or a fault, or that an answer should not have had.
func (s *Sessions) SuspectPaths() uint64 { return s.suspect.Load() }
