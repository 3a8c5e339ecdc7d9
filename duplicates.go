package diamwire

import (
	"bytes"
	"sync"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/cache"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/wire"
)

// maxCopies is how many duplicates may await one running request.
const maxCopies = 64

// duplicates remembers requests by Origin-Host and End-to-End id (RFC 6733 section 3).
type duplicates struct {
	window time.Duration

	mu      sync.Mutex
	seen    *cache.Cache[*original]
	waiting usage // by the copies of every original
}

// An original is the first request with its key.
type original struct {
	key    cache.Key
	answer []byte // nil while the handler runs
	copies []*transaction
}

func newDuplicates(config *Config) *duplicates {
	return &duplicates{window: config.DuplicateWindow, seen: cache.New[*original](config.Limits.CacheEntries, config.Limits.CacheBytes)}
}

// check takes over a duplicate, unless it returns an error. Any other request is noted.
func (d *duplicates) check(b *peer.Batch, t *transaction) (isDuplicate bool, err error) {
	key := cache.Key{NoCase: true, Number: t.Message.EndToEnd(), Name: t.Message.OriginHost()}
	if !fold.Valid(key.Name) {
		return false, nil
	}
	t.size = t.Message.Len()
	d.mu.Lock()
	first, isDuplicate := d.seen.Get(key, t.Began)
	var answer []byte
	switch {
	case !isDuplicate:
		key.Name = bytes.Clone(key.Name)
		t.original = &original{key: key}
		// The window starts again with the answer; until then it must outlast a slow handler.
		d.seen.Put(key, t.original, 0, t.Began, d.window+time.Hour)
	case first.answer != nil:
		answer = first.answer
	case len(first.copies) < maxCopies && d.waiting.fits(t, &t.node.config.Limits):
		d.waiting.add(t)
		first.copies = append(first.copies, t)
	default:
		err = ErrOverload
	}
	node := t.node
	d.mu.Unlock()
	if isDuplicate {
		node.counters.duplicates.Add(1)
	}
	if answer != nil {
		t.repeat(b, answer)
	}
	return isDuplicate, err
}

// settle gives an original's answer to its duplicates. It is kept for later
// ones only if the handler ran: a request that was shed deserves another try.
func (d *duplicates) settle(t *transaction, ans *wire.Message, keep bool) {
	first, answer := t.original, bytes.Clone(ans.Bytes())
	d.mu.Lock()
	copies := first.copies
	first.answer, first.copies = answer, nil
	for _, duplicate := range copies {
		d.waiting.remove(duplicate)
	}
	if keep {
		d.seen.Put(first.key, first, len(answer), time.Now(), d.window)
	} else {
		d.seen.Delete(first.key)
	}
	d.mu.Unlock()
	for _, duplicate := range copies {
		duplicate.repeat(nil, answer)
	}
}

// repeat ends a duplicate with the first answer, but its own Proxy-Info, since
// it may have come another way.
func (t *transaction) repeat(b *peer.Batch, answer []byte) {
	ans, err := wire.Parse(answer)
	if err == nil {
		ans.RemoveAll(avp.ProxyInfo.ID())
		for info, err := range avp.ProxyInfo.All(t.Message.From(avp.ProxyInfo.ID())) {
			if err == nil {
				ans.Add(avp.ProxyInfo.With(info))
			}
		}
	}
	t.end(b, ans, err)
}
