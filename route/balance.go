package route

import (
	"math"

	"github.com/diamwire/diamwire/internal/fold"
)

// Balance is how a route's peers share its load.
type Balance uint8

// The ways to share.
const (
	// ByWeight takes turns, in proportion to the peers' weights.
	ByWeight Balance = iota
	// FewestOutstanding picks the peer with the fewest unanswered requests for its weight.
	FewestOutstanding
	// Sticky keeps each session on one peer, chosen by [Affinity]. Requests
	// without a Session-Id go by weight.
	Sticky
	// BySubscriber is Sticky with the [IMSI] in place of the Session-Id, so that
	// a subscriber's sessions share a peer. A later request without the IMSI
	// stays with its session.
	BySubscriber
)

// Affinity scores a peer for a session, which belongs on the available peer
// with the highest score. Agents agree on that without shared state, and losing
// a peer moves only its own sessions (weighted rendezvous hashing).
//
// The score is the same in every release: weight / -ln(u), where u is the
// 64-bit FNV-1a hash of the Session-Id followed by the host in lower case,
// passed through SplitMix64's finalizer, and read from its top 52 bits as a
// number between 0 and 1.
func Affinity(session []byte, host string, weight int) float64 {
	const prime = 1099511628211
	var lowered [fold.MaxName]byte
	h := uint64(14695981039346656037)
	for _, part := range [...][]byte{session, fold.Append(lowered[:0], host)} {
		for _, c := range part {
			h = (h ^ uint64(c)) * prime
		}
	}
	return float64(weight) / -math.Log((float64(mix(h)>>12)+0.5)/(1<<52))
}

// mix is SplitMix64's finalizer.
func mix(h uint64) uint64 {
	h = (h ^ h>>30) * 0xbf58476d1ce4e5b9
	h = (h ^ h>>27) * 0x94d049bb133111eb
	return h ^ h>>31
}
