package peer

import (
	"errors"
	"math/bits"
	"slices"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/wire"
)

// State is how a peer stands. Requests are sent to a peer that is Up, and as a
// last resort to one that is Reopening.
type State uint8

// The states of a peer.
const (
	Down       State = iota // there is no connection
	Connecting              // a dial, a capabilities exchange or an election is under way
	Reopening               // it is back after a failure, and must answer three watchdogs
	Up                      // it is in service
	Suspect                 // it missed a watchdog, and its requests have failed over
	Closing                 // a DPR was sent or received
)

// String returns the state's name in lower case.
func (s State) String() string {
	names := [...]string{"down", "connecting", "reopening", "up", "suspect", "closing"}
	if int(s) >= len(names) {
		return "unknown"
	}
	return names[s]
}

// Status is a snapshot of a peer. The counters span all its links, and leave
// out watchdogs and the other messages that keep a link.
type Status struct {
	Host  string
	State State
	Since time.Time
	// Err is why it last left service or failed to enter it. It is nil while Up.
	Err error

	// These describe its open link, if it has one.
	Realm         string
	Address       string
	TLS           bool
	Applications  []uint32
	OriginStateID uint32 // 0 if it sent none
	Outstanding   int    // requests queued or pending
	QueuedBytes   int    // held by them, and by queued answers

	RequestsSent, RequestsReceived uint64
	// Answers are counted by the thousands of their result: [2] holds 2xxx.
	// [0] holds those with no result, or one of no known class.
	AnswersSent, AnswersReceived [6]uint64

	TimedOut   uint64 // requests whose deadline passed
	Shed       uint64 // requests that a full queue refused or pushed out
	FailedOver uint64 // requests taken back when it was lost or suspect
	Unmatched  uint64 // late, repeated or unknown answers
	Malformed  uint64 // messages with a broken AVP

	// Latency counts its answers by their time since the request began,
	// and TotalLatency adds those times up.
	Latency      []Bucket
	TotalLatency time.Duration
}

// Bucket counts the answers faster than Below that no earlier bucket counts.
// Those slower than the last are in none.
type Bucket struct {
	Below time.Duration
	Count uint64
}

// Add adds the counts of other to those of s, for a total over several peers.
func (s *Status) Add(other Status) {
	s.Outstanding, s.QueuedBytes = s.Outstanding+other.Outstanding, s.QueuedBytes+other.QueuedBytes
	s.RequestsSent, s.RequestsReceived = s.RequestsSent+other.RequestsSent, s.RequestsReceived+other.RequestsReceived
	for class := range classes {
		s.AnswersSent[class] += other.AnswersSent[class]
		s.AnswersReceived[class] += other.AnswersReceived[class]
	}
	s.TimedOut, s.Shed, s.FailedOver = s.TimedOut+other.TimedOut, s.Shed+other.Shed, s.FailedOver+other.FailedOver
	s.Unmatched, s.Malformed = s.Unmatched+other.Unmatched, s.Malformed+other.Malformed
	sums := make([]Bucket, buckets) // s may share its own with a copy
	for place := range sums {
		sums[place].Below = fastestBucket << place
		for _, part := range [...][]Bucket{s.Latency, other.Latency} {
			if place < len(part) {
				sums[place].Count += part[place].Count
			}
		}
	}
	s.Latency, s.TotalLatency = sums, s.TotalLatency+other.TotalLatency
}

// Status returns a snapshot that the caller owns.
func (p *Peer) Status() Status {
	p.mu.Lock()
	s, l := p.status, p.shown
	p.mu.Unlock()
	if l != nil {
		total := l.load.Get()
		s.Realm, s.Applications = l.remote.realm, slices.Clone(l.remote.applications)
		s.OriginStateID = l.remote.stateID
		s.Outstanding, s.QueuedBytes = total.Count(), int(total.Bytes()+l.backlog.Load())
	}
	c := &p.counters
	s.RequestsSent, s.RequestsReceived = c[requestsSent].Load(), c[requestsReceived].Load()
	for class := range classes {
		s.AnswersSent[class], s.AnswersReceived[class] = c[answersSent+class].Load(), c[answersReceived+class].Load()
	}
	s.TimedOut, s.Shed, s.FailedOver = c[timedOut].Load(), c[shed].Load(), c[failedOver].Load()
	s.Unmatched, s.Malformed = c[unmatched].Load(), c[malformed].Load()
	for bucket := range buckets {
		s.Latency = append(s.Latency, Bucket{fastestBucket << bucket, c[latency+bucket].Load()})
	}
	s.TotalLatency = time.Duration(c[totalLatency].Load())
	return s
}

// report publishes a change of state.
func (p *Peer) report(state State, reason error) {
	p.mu.Lock()
	before := p.status
	if state == before.State {
		p.mu.Unlock()
		return
	}
	p.status.State, p.status.Since = state, time.Now()
	if reason != nil || state == Up {
		p.status.Err = reason
	}
	p.shown, p.status.Address, p.status.TLS = nil, "", false
	if p.active {
		l := p.link()
		p.shown, p.status.Address, p.status.TLS = l, l.conn.RemoteAddr().String(), l.conn.IsTLS()
	}
	address := p.status.Address
	p.mu.Unlock()

	switch {
	case state == Up:
		p.log.Info("peer up", "remote", address)
	case state == Suspect:
		p.log.Warn("peer suspect", "reason", reason)
	case state == Down && (before.State == Closing || errors.Is(reason, ErrStopped)):
		p.log.Info("peer closed", "reason", reason)
	case state == Down:
		p.log.Warn("peer down", "reason", reason)
	}
	p.handler.Changed(state, reason)
}

const (
	classes       = 6
	buckets       = 18
	fastestBucket = 64 * time.Microsecond
)

// The places in a tally or in counters.
const (
	requestsSent = iota
	requestsReceived
	timedOut
	shed
	failedOver
	unmatched
	malformed
	totalLatency
	answersSent
	answersReceived = answersSent + classes
	latency         = answersReceived + classes
	counterCount    = latency + buckets + 1
)

type counters [counterCount]atomic.Uint64

// A tally gathers a batch's counts, so that a message costs no atomic addition.
type tally [counterCount]uint64

func (c *counters) flush(t *tally) {
	for place, n := range t {
		if n != 0 {
			c[place].Add(n)
			t[place] = 0
		}
	}
}

func (c *counters) countFailure(err error) {
	switch {
	case errors.Is(err, local.ErrFull):
		c[shed].Add(1)
	case errors.Is(err, local.ErrLost):
		c[failedOver].Add(1)
	case errors.Is(err, local.ErrTimeout):
		c[timedOut].Add(1)
	}
}

func (t *tally) countAnswer(result wire.Result, took time.Duration) {
	took = max(took, 0)
	t[answersReceived+classOf(result)]++
	t[latency+min(bits.Len64(uint64(took/fastestBucket)), buckets)]++
	t[totalLatency] += uint64(took)
}

func classOf(result wire.Result) int {
	if result >= classes*1000 {
		return 0
	}
	return int(result / 1000)
}
