package find

// The life of a discovered realm.

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/transport"
)

const (
	leastTTL    = time.Second
	greatestTTL = 24 * time.Hour
	// staleTime is how long a realm outlives its TTL while lookups fail.
	staleTime = 10 * time.Minute
	// idleTime is how long a realm is kept fresh without a request.
	idleTime = 10 * time.Minute
	// quietPause is the least time between the lookups of a realm that has had no request meanwhile.
	quietPause = 5 * time.Second
	// Past the TTL, the pause after a failed lookup doubles from leastTTL to this.
	greatestRetryPause = 30 * time.Second
	// forEver is for the cache: a realm's own goroutine takes it out.
	forEver = 100 * 365 * 24 * time.Hour
)

// A realm is what is known of one realm and application. It has a goroutine, which looks it up.
type realm[R any] struct {
	*Finder[R]
	key Key

	finding  atomic.Pointer[finding[R]] // nil until something is found
	used     atomic.Bool                // since its goroutine last looked
	complete atomic.Bool                // its first lookup is over

	mu       sync.Mutex
	targets  []transport.Target // as a resolver gave them
	expires  time.Time
	outgoing []way             // that are no longer listed, and serve until those that are can
	aliases  map[string]string // the Origin-Host behind a target's name, which is in lower case
	renames  int               // since the last lookup
	ended    bool
}

func (d *Finder[R]) current(key Key) *realm[R] {
	r, _ := d.found.Get(key.realmKey(), time.Now())
	return r
}

// count adjusts the first lookups under way, and the realms, whose number it returns.
func (d *Finder[R]) count(running, realms int) int {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.running, d.realms = d.running+running, d.realms+realms
	return d.realms
}

// track begins to look up a realm that is not known. It returns nil if there is no room for it.
func (d *Finder[R]) track(key Key) *realm[R] {
	r := &realm[R]{Finder: d, key: key}
	if limit := d.local.DynamicPeers; d.count(1, 1) > limit {
		d.local.Log.Warn("discovery refused", "realm", key.Realm, "reason", fmt.Sprintf("%d realms are discovered already (Limits.DynamicPeers)", limit))
	} else if d.local.Life.Spawn(r.live) {
		return r
	}
	d.count(-1, -1)
	return nil
}

func (r *realm[R]) live() {
	defer r.end()
	targets, err := r.lookUp(r.key, r.local.Patience(), r.takeEarly)
	if r.count(-1, 0); err == nil {
		ttl := r.take(targets)
		r.complete.Store(true)
		r.peers.Nudge()
		r.keepFresh(ttl)
	}
}

// end lets the realm's peers go, once their TTL is over.
func (r *realm[R]) end() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.ended = true; r.current(r.key) == r {
		r.found.Delete(r.key.realmKey())
	}
	r.list(r.finding.Swap(nil), nil)
	r.count(0, -1)
	r.complete.Store(true)
	r.peers.Nudge()
}

// keepFresh looks the realm up again before its TTL is over. It returns when
// the realm is idle, is denied, or has gone without an answer for too long.
func (r *realm[R]) keepFresh(ttl time.Duration) {
	now := time.Now()
	lastUsed, lastAsked, due, expires := now, now, now.Add(ttl*3/4), now.Add(ttl)
	denied, retryPause, heard := false, leastTTL, uint64(0)
	r.settle(due)
	for r.sleepUntil(due) && r.current(r.key) == r {
		before := heard
		if now, heard = time.Now(), r.requestsHeard(); r.used.Swap(false) || heard > before || r.waiting.has(r.key) {
			lastUsed = now
		}
		left, idle := expires.Sub(now), now.Sub(lastUsed) >= idleTime
		switch {
		case left <= 0 && (idle || denied):
			return
		case left <= -staleTime:
			r.local.Log.Warn("discovered realm given up", "realm", r.key.Realm, "application", r.key.Application,
				"reason", fmt.Sprintf("no lookup has succeeded for %v past its TTL", staleTime))
			return
		case idle:
			due = now.Add(min(ttl/10, left))
			continue
		case !lastUsed.After(lastAsked) && now.Sub(lastAsked) < quietPause:
			due = now.Add(leastTTL)
			continue
		}
		patience := min(r.local.Patience(), left+staleTime)
		if denied {
			patience = min(patience, left)
		}
		targets, err := r.lookUp(r.key, patience, nil)
		if lastAsked, now = now, time.Now(); err != nil {
			denied = denied || errors.Is(err, transport.ErrNoTargets)
			if left = expires.Sub(now); left > 0 || denied {
				due = now.Add(min(ttl/10, left))
			} else {
				due, retryPause = now.Add(min(retryPause, left+staleTime)), min(2*retryPause, greatestRetryPause)
			}
			continue
		}
		ttl, denied, retryPause = r.take(targets), false, leastTTL
		due = now.Add(ttl * 3 / 4)
		if now.Add(ttl).Sub(expires) <= leastTTL { // a cache is counting down, and will have no news before it is done
			due = now.Add(ttl)
		}
		expires = now.Add(ttl)
		r.settle(due)
	}
}

// requestsHeard counts those from the realm's own hosts, which keep it from being idle too.
func (r *realm[R]) requestsHeard() (count uint64) {
	for _, ways := range r.finding.Load().hosts {
		if nb := r.peers.Named(ways[0].Host); nb != nil {
			if link := nb.Peer.Link(); link != nil && fold.Equal(link.Realm(), r.key.Realm) {
				count += nb.Peer.Status().RequestsReceived
			}
		}
	}
	return count
}

func (r *realm[R]) sleepUntil(due time.Time) bool {
	select {
	case <-time.After(time.Until(due)):
		return true
	case <-r.local.Life.Context.Done():
		return false
	}
}

// settle sees the hosts' dials through, which may show their true names, and
// ends the service of the outgoing ones. It waits no longer than until due.
func (r *realm[R]) settle(due time.Time) {
	ctx, cancel := context.WithDeadline(r.local.Life.Context, due)
	defer cancel()
	if _, err := r.await(ctx, func(f *finding[R]) bool { return r.anyServes(f, f.listed) || r.settled(f, f.listed) }); err == nil {
		r.dismissOutgoing()
	}
	_, _ = r.await(ctx, func(f *finding[R]) bool { return !r.anyComing(f.listed) })
}

// await waits until something is found that ready accepts. It returns nil if the realm has ended.
func (r *realm[R]) await(ctx context.Context, ready func(*finding[R]) bool) (f *finding[R], err error) {
	err = r.peers.WaitUntil(ctx, func() bool {
		complete := r.complete.Load()
		if f = r.finding.Load(); f == nil {
			return complete
		}
		done := ready(f)
		r.learnAliases() // afterwards, lest a dial that fails in between be taken for the last word
		return done && r.finding.Load() == f
	})
	return f, err
}
