package diamwire

import (
	"slices"
	"strings"
	"time"

	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/wire"
)

// Stats is a snapshot of a node. Its counters never go down.
type Stats struct {
	// Peers are in order of their hosts.
	Peers []PeerStats
	// Departed adds up the counters of the dynamic peers that have gone.
	Departed peer.Status
	// OwnErrors counts the errors that the node has answered by itself, by their result.
	OwnErrors map[wire.Result]uint64
	// Answers is empty without Config.CountAnswers.
	Answers []AnswerCount

	InFlight     int // requests that have begun and not ended
	Reduction    int // the percentage that the node asks of its clients
	Sessions     int // sessions whose realm, server or path is remembered
	PathSessions int // the part of Sessions that explicit routing needs
	Backlog      int // requests that await a worker or a later answer
	Memory       int // bytes that count against Limits.Memory

	// CertificateExpiry is when the node's certificate, or an intermediate that it
	// sends, first expires. It is zero without tls.Config.Certificates.
	CertificateExpiry time.Time

	Unroutable    uint64 // requests that no peer could take
	TimedOut      uint64 // requests whose deadline passed
	Shed          uint64 // requests refused for overload
	Retried       uint64 // requests offered to another peer after a result or a try's timeout
	RetriesDenied uint64 // retries that the budget had no room for
	GivenUp       uint64 // requests that kept breaking links
	Sicknesses    uint64 // times that a peer was taken out as sick
	Duplicates    uint64 // requests that duplicate detection caught
	Redirected    uint64 // redirects followed, from an answer or from the cache
	LostSessions  uint64 // live sessions that were forgotten, for lack of Limits.CacheEntries or CacheBytes
	SuspectPaths  uint64 // explicit paths that had an unwanted proxy or a fault, or that an answer should not have had
	Throttled     uint64 // the part of Shed that overload reports asked for
	BadReports    uint64 // answers whose overload report was malformed or beyond its sender's authority
	Lookups       uint64 // by discovery
	FailedLookups uint64
	Panics        uint64 // in handlers and hooks

	Screened    uint64 // requests that Peer.OriginRealms stopped
	Rejected    uint64 // requests that a Reject route stopped
	OverRate    uint64 // requests past Peer.Rate
	Unhidden    uint64 // requests and answers that were refused since they could not be hidden
	DroppedLogs uint64 // lines that the log was too slow for, or failed to write
	Evicted     uint64 // links that were closed for the memory that they held
}

// PeerStats is a snapshot of a peer.
type PeerStats struct {
	peer.Status
	// Dynamic is set for a peer that is not configured by name. Others choose
	// the names of such peers, so keep them out of metric labels.
	Dynamic bool
	// Pattern is the one whose settings it has, if a pattern admitted it.
	Pattern string

	Health Health
	// Sickness says why it is not Healthy, and for which requests.
	Sickness string
}

// Health is how well a peer answers, whatever the state of its link.
type Health uint8

// The degrees of health.
const (
	Healthy    Health = iota
	PartlySick        // it is out for some senders or realms, and serves others
	Sick              // it is out, and serves nobody
)

// String returns "healthy", "partly-sick" or "sick".
func (h Health) String() string {
	names := [...]string{"healthy", "partly-sick", "sick"}
	if int(h) >= len(names) {
		return "unknown"
	}
	return names[h]
}

func statsOf(nb *neighbour.Neighbour, pattern string) PeerStats {
	report := nb.Health.Report()
	s := PeerStats{Status: nb.Peer.Status(), Dynamic: nb.Origin != neighbour.Static, Pattern: pattern, Sickness: report.Sickness}
	if report.Serving {
		s.Health = PartlySick
	} else if report.Sickness != "" {
		s.Health = Sick
	}
	return s
}

// Stats returns a snapshot that the caller owns.
func (n *Node) Stats() Stats {
	e := n.engine
	s := Stats{
		InFlight: e.InFlight(), Reduction: e.Overload.Reduction(), PathSessions: e.Sessions.Paths(), Backlog: e.Workers.Backlog(),
		Unroutable: e.Refused.Unroutable.Load(), TimedOut: e.Refused.TimedOut.Load(),
		Shed: e.Refused.Shed.Load(), Throttled: e.Refused.Throttled.Load(),
		Duplicates: e.Duplicates.Caught(), Redirected: e.Redirects.Followed(), SuspectPaths: e.Sessions.SuspectPaths(),
		BadReports: e.Overload.BadReports(), Panics: n.local.Life.Panics(),
	}
	s.Sicknesses = n.local.Sicknesses.Load()
	s.DroppedLogs, s.OwnErrors, s.Answers = n.logQueue.Dropped(), n.local.Faults.Counts(), n.answerCounts()
	s.Retried, s.RetriesDenied, s.GivenUp = e.Retries.Made.Load(), e.Retries.Denied.Load(), e.Retries.GivenUp.Load()
	s.Screened, s.Rejected, s.OverRate, s.Unhidden = e.Edge.Screened.Load(), e.Edge.Rejected.Load(), e.Edge.OverRate.Load(), e.Edge.Unhidden.Load()
	s.Memory, s.Evicted = int(n.local.Budget.Held()), n.local.Budget.Closed()
	s.Sessions, s.LostSessions = e.Sessions.Len(), e.Sessions.Lost()
	s.Lookups, s.FailedLookups = e.Finder.Lookups()
	s.CertificateExpiry = *n.expiry.Load()
	s.Departed = e.Roster.Census(func(nb *neighbour.Neighbour, pattern string) {
		s.Peers = append(s.Peers, statsOf(nb, pattern))
	})
	slices.SortFunc(s.Peers, func(a, b PeerStats) int { return strings.Compare(a.Host, b.Host) })
	return s
}
