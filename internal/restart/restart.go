// Package restart notices that a host has lost its state, by its Origin-State-Id
// (RFC 6733 sections 8.6 and 8.16).
package restart

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/cache"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/wire"
)

// remembered is how long a silent host's id is kept, if there is room.
const remembered = 365 * 24 * time.Hour

// Hosts has the highest id that each host has shown. It is safe for concurrent use.
type Hosts struct {
	ids     *cache.Cache[uint32]
	watched atomic.Bool
	forget  func(host []byte)

	mu       sync.Mutex // held while the watchers are told, so that nothing overtakes the news
	watchers map[*Watcher]struct{}
}

// Watcher is told of a restart.
type Watcher func(host string, stateID uint32)

// New returns a table within the node's bounds for a cache. forget is the node's
// own watcher, which hears of a restart without making messages worth reading.
func New(node *local.Node, forget func(host []byte)) *Hosts {
	return &Hosts{ids: cache.New[uint32](node.CacheEntries, node.CacheBytes).In(node.Caches), forget: forget, watchers: make(map[*Watcher]struct{})}
}

// Watch adds a watcher until stop is called.
func (h *Hosts) Watch(w Watcher) (stop func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.watchers[&w] = struct{}{}
	h.watched.Store(true)
	return func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		delete(h.watchers, &w)
		h.watched.Store(len(h.watchers) > 0)
	}
}

// IsWatched reports whether messages are worth reading.
func (h *Hosts) IsWatched() bool { return h.watched.Load() }

// Read notes the id in a message, which is that of its Origin-Host.
func (h *Hosts) Read(m *wire.Message, now time.Time) {
	if id, _, _ := avp.OriginStateID.Find(m.AVPs()); id != 0 {
		h.Note(m.OriginHost(), id, now)
	}
}

// Note tells the watchers if a host has had a lower id. 0 says that it wants no such inference.
func (h *Hosts) Note(host []byte, id uint32, now time.Time) {
	key := cache.Key{NoCase: true, Name: host}
	if known, _ := h.ids.GetAndKeep(key, now, remembered); id <= known || !fold.Valid(host) {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	known, _ := h.ids.Get(key, now)
	if id <= known {
		return
	}
	if known != 0 {
		h.forget(host)
		for w := range h.watchers {
			(*w)(string(host), id)
		}
	}
	h.ids.Put(key, id, 0, now, remembered)
}
