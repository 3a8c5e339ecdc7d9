package route

import (
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/cache"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/wire"
)

// Overload control, RFC 7683: the reacting node.

const (
	// recoveryTime is how long a reduction takes to fade once its report has ended.
	recoveryTime = 5 * time.Second

	// Debts are in these parts of a request.
	wholeRequest = 10000
	// mixPeriod is the half-life, in requests, of what is known of their priorities.
	mixPeriod = 1024
	// patience is how many requests the less urgent ones may fall behind by, when
	// they seem barely too few to cover the reduction.
	patience = 128
	// grace is how far abatement may fall behind for a request that is more urgent
	// than the default, whatever the mix: enough for a less urgent one to turn up.
	grace = 2
	// dither varies which request is taken, so that periodic traffic is hit evenly.
	dither = 2
)

// Reactor is a reacting node's state (section 5.2.1.1), with the loss algorithm.
// It is safe for concurrent use. It allocates only for a new overload condition,
// and takes a lock only for a report that it has not seen.
type Reactor struct {
	epoch      time.Time
	random     atomic.Uint64
	conditions *cache.Cache[*condition]
	mu         sync.Mutex // for updates
}

// A condition is the overload of one host or realm, for one application.
type condition struct {
	sequence atomic.Uint64
	term     atomic.Uint64 // when it ends, in milliseconds since the epoch, above the percentage's byte
	debt     atomic.Int64  // how far abatement is behind what was asked
	requests atomic.Uint64
	mix      [leastUrgent + 1]tally // recent requests, by priority
}

// NewReactor returns a reactor with a bound on the conditions that it keeps,
// and a seed for its choice of requests.
func NewReactor(maxConditions int, seed uint64) *Reactor {
	r := &Reactor{epoch: time.Now().Add(-recoveryTime), conditions: cache.New[*condition](maxConditions, math.MaxInt)}
	r.random.Store(seed)
	return r
}

func conditionKey(kind avp.ReportType, application uint32, name []byte) cache.Key {
	return cache.Key{Kind: uint8(kind), NoCase: true, Number: application, Name: name}
}

// Learn takes in the reports in the answer to req (section 5.2.1.3), once an
// [OverloadPolicy] has passed it. If any is bad, it returns [ErrBadReport],
// and strips them all so that none is passed on; the good ones still count.
func (r *Reactor) Learn(req, ans *wire.Message, now time.Time) (err error) {
	if !ans.Has(avp.OCOLR.ID()) {
		return nil
	}
	vector, stated, broken := avp.OCFeatureVector.Find(ans.Find(avp.OCSupportedFeatures.ID()).List())
	if stated && vector&lossAlgorithm == 0 { // another algorithm, agreed with a node behind us
		return nil
	}
	for members, unreadable := range avp.OCOLR.All(ans.From(avp.OCOLR.ID())) {
		news, ok := readReport(members)
		if ok && news.isExtension() {
			continue
		}
		name := ans.OriginHost()
		if news.kind == avp.RealmReport {
			// A realm may speak only for itself (section 10.1).
			name = ans.OriginRealm()
			ok = ok && fold.Equal(name, req.DestinationRealm())
		}
		if ok && unreadable == nil && broken == nil && fold.Valid(name) {
			r.update(conditionKey(news.kind, req.Application(), name), news, now)
		} else {
			err = ErrBadReport
		}
	}
	if err != nil {
		ans.RemoveAll(avp.OCOLR.ID())
	}
	return err
}

func (r *Reactor) update(key cache.Key, news report, now time.Time) {
	c, known := r.conditions.Get(key, now)
	if known && !supersedes(news.sequence, c.sequence.Load()) || !known && news.validity == 0 {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if c, known = r.conditions.Get(key, now); !known {
		c = new(condition)
	} else if !supersedes(news.sequence, c.sequence.Load()) {
		return
	}
	at := now.Sub(r.epoch)
	percent := uint64(news.percent)
	if news.validity == 0 { // what is left of the reduction fades from now
		percent = uint64(c.share(at) * 100 / wholeRequest)
	}
	c.sequence.Store(news.sequence)
	c.term.Store(uint64((at+news.validity).Milliseconds())<<8 | percent)
	if _, kept := r.conditions.GetAndKeep(key, now, news.validity+recoveryTime); !kept {
		r.conditions.Put(key, c, 0, now, news.validity+recoveryTime)
	}
}

func supersedes(sequence, stored uint64) bool {
	const onePercent = math.MaxUint64 / 100
	return sequence > stored || stored >= math.MaxUint64-onePercent && sequence <= onePercent
}

// share returns the part of each request that is to be abated at a time.
func (c *condition) share(at time.Duration) int64 {
	term := c.term.Load()
	share := int64(term&0xff) * wholeRequest / 100
	over := min(max(at-time.Duration(term>>8)*time.Millisecond, 0), recoveryTime)
	return share * int64(recoveryTime-over) / int64(recoveryTime)
}

// find returns a condition and its share, which is 0 if there is none.
func (r *Reactor) find(kind avp.ReportType, name []byte, application uint32, now time.Time) (*condition, int64) {
	c, ok := r.conditions.Get(conditionKey(kind, application, name), now)
	if !ok {
		return nil, 0
	}
	return c, c.share(now.Sub(r.epoch))
}

// Overloaded reports whether a host has a reduction in force for req's
// application. Requests should not be diverted to such a host.
func (r *Reactor) Overloaded(req *wire.Message, host []byte, now time.Time) bool {
	_, share := r.find(avp.HostReport, host, req.Application(), now)
	return share > 0
}

// Throttle reports whether req is to be refused: by the report of its
// Destination-Host, or without one, of its Destination-Realm. Call it once for
// each request that the node is the reacting node of.
func (r *Reactor) Throttle(req *wire.Message, priority avp.Priority, now time.Time) bool {
	if r.conditions.Empty() {
		return false
	}
	kind, name := avp.HostReport, req.DestinationHost()
	if len(name) == 0 {
		kind, name = avp.RealmReport, req.DestinationRealm()
	}
	c, share := r.find(kind, name, req.Application(), now)
	return r.abate(c, share, priority)
}

// Divert reports whether req is to be kept from the host that was picked to
// serve it. Only the node that picks can apply a host's report to a request
// without Destination-Host. What the realm's report has already removed counts
// towards the host's, so the two do not multiply.
func (r *Reactor) Divert(req *wire.Message, host []byte, priority avp.Priority, now time.Time) bool {
	c, share := r.find(avp.HostReport, host, req.Application(), now)
	if share == 0 || len(req.DestinationHost()) > 0 {
		return false
	}
	if share < wholeRequest {
		_, removed := r.find(avp.RealmReport, req.DestinationRealm(), req.Application(), now)
		if removed >= share {
			return false
		}
		share = (share - removed) * wholeRequest / (wholeRequest - removed)
	}
	return r.abate(c, share, priority)
}

// abate is the loss algorithm. Each request adds the reduction to a debt, and
// each one abated pays off a whole request, so the total is what was asked for.
// The least urgent requests pay as soon as there is a debt; the others, only
// when those fall behind (RFC 7944).
func (r *Reactor) abate(c *condition, share int64, priority avp.Priority) bool {
	if share == 0 || share == wholeRequest {
		return share != 0
	}
	lessUrgent, all := c.count(min(max(priority, 0), leastUrgent))
	allowed := float64(mixPeriod*share) / wholeRequest // what a burst of one period runs up
	if cover := float64(lessUrgent*wholeRequest) / float64(max(all, 1)*share); cover < 1 {
		cover *= cover
		cover *= cover
		allowed = min(allowed, patience*cover*cover) // the eighth power, to keep neighbouring priorities apart
	}
	if priority < DefaultPriority {
		allowed += grace
	}
	if c.debt.Add(share) < int64(allowed*wholeRequest)+r.draw(dither*wholeRequest) {
		return false
	}
	c.debt.Add(-wholeRequest)
	return true
}

// count adds a request to the mix, and returns how the recent ones compare with it.
func (c *condition) count(priority avp.Priority) (lessUrgent, all int64) {
	n := c.requests.Add(1)
	c.mix[priority].add(periodOf(n))
	for {
		lessUrgent, all = 0, 0
		period := periodOf(n)
		// Tallies grow meanwhile. The less urgent are read last, which errs on the side of sparing.
		for p := range c.mix {
			count := aged(c.mix[p].word.Load(), period)
			if all += count; p > int(priority) {
				lessUrgent += count
			}
		}
		if n = c.requests.Load(); periodOf(n) == period {
			return lessUrgent, all
		}
	}
}

func periodOf(request uint64) uint32 { return uint32(request / mixPeriod) }

// A tally is a count that halves with each period. It holds the period of its
// last change above the count, so that a goroutine that was held up cannot halve
// one tally out of step with the others.
type tally struct{ word atomic.Uint64 }

func aged(word uint64, period uint32) int64 {
	return int64(uint32(word)) >> (period - uint32(word>>32))
}

func (t *tally) add(period uint32) {
	for {
		word := t.word.Load()
		if last := uint32(word >> 32); uint32(word) != 0 && int32(period-last) < 0 {
			period = last
		}
		if t.word.CompareAndSwap(word, uint64(period)<<32|uint64(aged(word, period)+1)) {
			return
		}
	}
}

// draw returns a number below n.
func (r *Reactor) draw(n uint64) int64 { return int64(mix(r.random.Add(0x9e3779b97f4a7c15)) % n) }
