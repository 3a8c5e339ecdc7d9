package neighbour

import (
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/local"
)

// MaxRate is the greatest Settings.Rate.
const MaxRate = 10_000_000

// A meter holds a neighbour to its rate. Only a link's reader uses it; the
// fields are atomic since one link's may outlast the start of the next one's.
type meter struct {
	paidUntil atomic.Int64 // the tick at which the requests so far would have been due

	// The least urgent priority of late, and when it was last seen.
	least     atomic.Int32
	leastSeen atomic.Int64
}

// WithinRate counts a request, unless it is past rate a second and a burst of one second's.
//
// A request that is more urgent than others of the last second may go further
// ahead, by a step for each priority between them. Those others then wait until
// that is made up, so the least urgent are refused first and the rate still holds.
func (nb *Neighbour) WithinRate(rate int, priority avp.Priority, now local.Tick) bool {
	m, interval := &nb.meter, time.Duration(uint32(time.Second)/uint32(rate))
	least := avp.Priority(m.least.Load())
	if seen := local.Tick(m.leastSeen.Load()); priority > least || priority == least && now != seen || now > seen.Add(time.Second) {
		least = priority
		m.least.Store(int32(priority))
		m.leastSeen.Store(int64(now))
	}
	ahead := time.Second + time.Duration(least-priority)*max(time.Second/16, interval)
	due := max(local.Tick(m.paidUntil.Load()), now).Add(interval)
	if due > now.Add(ahead) {
		return false
	}
	m.paidUntil.Store(int64(due))
	return true
}
