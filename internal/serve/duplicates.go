package serve

import (
	"bytes"
	"sync"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/internal/cache"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/internal/refusal"
	"github.com/diamwire/diamwire/wire"
)

// maxCopies is how many duplicates may await one running request.
const maxCopies = 64

// Duplicates remembers requests by Origin-Host and End-to-End id (RFC 6733
// section 3), and by command and Session-Id, since some stacks draw their ids at
// random and any peer can claim another's. It is nil where detection is off.
type Duplicates struct {
	local  *local.Node
	window time.Duration
	caught atomic.Uint64

	mu      sync.Mutex
	seen    *cache.Cache[*Original]
	waiting usage // by the copies of every original
}

// Original is the first request with its key.
type Original struct {
	key    cache.Key
	answer []byte // nil while the handler runs
	copies []*Job
}

// NewDuplicates returns nil if there is no window.
func NewDuplicates(node *local.Node, window time.Duration) *Duplicates {
	if window == 0 {
		return nil
	}
	return &Duplicates{local: node, window: window, seen: cache.New[*Original](node.CacheEntries, node.CacheBytes).In(node.Caches)}
}

func keyOf(req *wire.Message) cache.Key {
	command := uint64(req.Application())<<32 | uint64(req.Code())
	return cache.Key{Number: req.EndToEnd(), Extra: command, Name: req.SessionID(), Within: req.OriginHost()}
}

// Has reports, without a lock, whether req looks like a duplicate.
func (d *Duplicates) Has(req *wire.Message, now time.Time) bool {
	_, ok := d.seen.Get(keyOf(req), now)
	return ok
}

// Repeat is [Duplicates.Check] for a request that is not to be noted.
func (d *Duplicates) Repeat(req *wire.Message, j *Job) (isDuplicate bool, err error) {
	_, isDuplicate, err = d.check(req, j, false)
	return isDuplicate, err
}

// Check takes over a duplicate's job, unless it returns an error. Any other
// request is noted if it can be, and its answer must then go to [Duplicates.Settle].
func (d *Duplicates) Check(req *wire.Message, j *Job) (noted *Original, isDuplicate bool, err error) {
	return d.check(req, j, true)
}

func (d *Duplicates) check(req *wire.Message, j *Job, note bool) (noted *Original, isDuplicate bool, err error) {
	key := keyOf(req)
	if !fold.Valid(key.Within) {
		return nil, false, nil
	}
	now := d.local.TimeOf(j.Began)
	d.mu.Lock()
	first, isDuplicate := d.seen.Get(key, now)
	var answer []byte
	switch {
	case !isDuplicate && !note:
	case !isDuplicate:
		key.Name, key.Within = bytes.Clone(key.Name), bytes.Clone(key.Within)
		noted = &Original{key: key}
		// The window starts again with the answer; until then it must outlast a slow handler.
		d.seen.Put(key, noted, len(key.Name), now, d.window+time.Hour)
	case first.answer != nil:
		answer = first.answer
	case len(first.copies) < maxCopies && d.waiting.fits(j, &d.local.Limits):
		d.waiting.add(j)
		first.copies = append(first.copies, j)
	default:
		err = refusal.ErrOverload
	}
	d.mu.Unlock()
	if isDuplicate {
		d.caught.Add(1)
	}
	if answer != nil {
		j.Request.Repeat(answer)
	}
	return noted, isDuplicate, err
}

// Settle gives an original's answer to its duplicates. Keep it for later ones
// only if the handler ran: a request that was shed deserves another try.
func (d *Duplicates) Settle(first *Original, ans *wire.Message, keep bool) {
	answer := bytes.Clone(ans.Bytes())
	d.mu.Lock()
	copies := first.copies
	first.answer, first.copies = answer, nil
	for _, j := range copies {
		d.waiting.remove(j)
	}
	if keep {
		d.seen.Put(first.key, first, len(first.key.Name)+len(answer), time.Now(), d.window)
	} else {
		d.seen.Delete(first.key)
	}
	d.mu.Unlock()
	for _, j := range copies {
		j.Request.Repeat(answer)
	}
}

// Caught returns how many duplicates there have been.
func (d *Duplicates) Caught() uint64 {
	if d == nil {
		return 0
	}
	return d.caught.Load()
}
