package diamwire

import (
	"errors"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/diamwire/diamwire/peer"
)

// Stats is a snapshot of a node. Its counters never go down.
type Stats struct {
	// Peers are in order of their hosts.
	Peers []PeerStats
	// Departed adds up the counters of the dynamic peers that have gone.
	Departed peer.Status

	InFlight     int // requests that have begun and not ended
	Reduction    int // the percentage that the node asks of its clients
	PathSessions int // sessions whose explicit path is remembered
	Backlog      int // requests that await a worker or a later answer

	Unroutable    uint64 // requests that no peer could take
	TimedOut      uint64 // requests whose deadline passed
	Shed          uint64 // requests refused for overload
	Duplicates    uint64 // requests that duplicate detection caught
	Redirected    uint64 // redirects followed, from an answer or from the cache
	SuspectPaths  uint64 // explicit paths that were vetoed, or that an answer should not have had
	Throttled     uint64 // the part of Shed that overload reports asked for
	BadReports    uint64 // answers whose overload report was malformed or beyond its sender's authority
	Lookups       uint64 // by discovery
	FailedLookups uint64
	Panics        uint64 // in handlers and hooks
}

// PeerStats is a snapshot of a peer.
type PeerStats struct {
	peer.Status
	// Dynamic is set for a peer that is not configured by name. Others choose
	// the names of such peers, so keep them out of metric labels.
	Dynamic bool
}

type counters struct {
	unroutable, timedOut, shed, duplicates, redirected, suspectPaths, panics atomic.Uint64
	throttled, badReports, lookups, failedLookups                            atomic.Uint64
}

func (c *counters) countRefusal(err error) {
	switch {
	case errors.Is(err, ErrOverload):
		c.shed.Add(1)
		if errors.Is(err, errThrottled) {
			c.throttled.Add(1)
		}
	case errors.Is(err, ErrNoRoute):
		c.unroutable.Add(1)
	case errors.Is(err, ErrTimeout):
		c.timedOut.Add(1)
	}
}

// Stats returns a snapshot that the caller owns.
func (n *Node) Stats() Stats {
	c := &n.counters
	s := Stats{
		InFlight: int(n.inFlight.Load()), Backlog: n.workers.length(),
		Unroutable: c.unroutable.Load(), TimedOut: c.timedOut.Load(), Shed: c.shed.Load(),
		Duplicates: c.duplicates.Load(), Panics: c.panics.Load(),
		Redirected: c.redirected.Load(), SuspectPaths: c.suspectPaths.Load(), PathSessions: n.paths.Len(),
		Throttled: c.throttled.Load(), BadReports: c.badReports.Load(),
		Lookups: c.lookups.Load(), FailedLookups: c.failedLookups.Load(),
	}
	if n.overload.reports() {
		s.Reduction = n.overload.reporter.Reduction()
	}
	n.mu.Lock() // so that a peer is either here or departed
	defer n.mu.Unlock()
	s.Departed.Add(n.departed)
	for _, nb := range n.neighbours.Load().list {
		s.InFlight += int(nb.inFlight.Load())
		s.Peers = append(s.Peers, PeerStats{nb.peer.Status(), nb.origin != static})
	}
	slices.SortFunc(s.Peers, func(a, b PeerStats) int { return strings.Compare(a.Host, b.Host) })
	return s
}
