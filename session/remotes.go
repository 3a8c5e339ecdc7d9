package session

import (
	"sync"
	"sync/atomic"

	"github.com/diamwire/diamwire/internal/fold"
)

// A remote is the other end of some sessions, between two of its restarts.
type remote struct {
	address
	restarted atomic.Bool
	sessions  int // under remotes.mu
}

type address struct{ host, realm string }

// remotes lets the sessions with one host share its names. It has only those that sessions use.
type remotes struct {
	mu  sync.Mutex
	all map[address]*remote
}

func (rs *remotes) take(host, realm []byte) *remote {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	r := rs.all[address{string(host), string(realm)}]
	if r == nil {
		if rs.all == nil {
			rs.all = make(map[address]*remote)
		}
		r = &remote{address: address{string(host), string(realm)}}
		rs.all[r.address] = r
	}
	r.sessions++
	return r
}

func (rs *remotes) drop(r *remote) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	if r.sessions--; r.sessions == 0 && !r.restarted.Load() {
		delete(rs.all, r.address)
	}
}

// restart reports whether the host has any sessions to lose.
func (rs *remotes) restart(host string) (found bool) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	for _, r := range rs.all {
		if fold.Equal(r.host, host) {
			r.restarted.Store(true)
			delete(rs.all, r.address)
			found = true
		}
	}
	return found
}
