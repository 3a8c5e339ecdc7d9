// Package lobby bounds the connections that have yet to show who they are. When
// there are too many the oldest goes, so that idle ones cannot lock a real peer out.
package lobby

import (
	"container/list"
	"context"
	"errors"
	"io"
	"net"
	"sync"
)

const (
	// A connection is heavy once it has made its reader hold more than heavyBytes,
	// which an ordinary TLS handshake and CER do not.
	heavyBytes = 20 << 10
	// MaxHeavy is how many such connections there may be.
	MaxHeavy = 512
)

var errTooHeavy = errors.New("too many connections are in the middle of a large handshake")

// Lobby is safe for concurrent use. Its zero value is empty.
type Lobby struct {
	mu         sync.Mutex
	all, heavy list.List // of *Place, oldest first
}

// Place is one connection's.
type Place struct {
	lobby      *Lobby
	conn       net.Conn
	cancel     context.CancelCauseFunc
	all, heavy *list.Element // nil once it has left
}

type placeKey struct{}

// Enter adds a connection. If it is turned out, it is closed, and ctx ends with the reason.
func (l *Lobby) Enter(parent context.Context, conn net.Conn) (ctx context.Context, p *Place) {
	p = &Place{lobby: l, conn: conn}
	ctx, p.cancel = context.WithCancelCause(context.WithValue(parent, placeKey{}, p))
	l.mu.Lock()
	defer l.mu.Unlock()
	p.all = l.all.PushBack(p)
	return ctx, p
}

// Leave ends its context, and reports false if it had been turned out.
func (p *Place) Leave() (stayed bool) {
	p.lobby.mu.Lock()
	defer p.lobby.mu.Unlock()
	return p.remove(nil)
}

func (p *Place) remove(reason error) (was bool) {
	if p.all == nil {
		return false
	}
	if p.lobby.all.Remove(p.all); p.heavy != nil {
		p.lobby.heavy.Remove(p.heavy)
	}
	p.all, p.heavy = nil, nil
	p.cancel(reason)
	return true
}

// Len returns how many connections there are.
func (l *Lobby) Len() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.all.Len()
}

// Trim turns out the oldest until keep are left. Their descriptors are free when it returns.
func (l *Lobby) Trim(keep int, reason error) { l.trim(&l.all, keep, reason) }

func (l *Lobby) trim(places *list.List, keep int, reason error) {
	for {
		l.mu.Lock()
		if places.Len() <= keep {
			l.mu.Unlock()
			return
		}
		oldest := places.Front().Value.(*Place)
		oldest.remove(reason)
		l.mu.Unlock()
		_ = oldest.conn.Close()
	}
}

// Weigh returns a reader of stream that tells the lobby of ctx, if it has one,
// when its connection becomes heavy.
func Weigh(ctx context.Context, stream io.Reader) io.Reader {
	if p, ok := ctx.Value(placeKey{}).(*Place); ok {
		return &scale{stream: stream, place: p}
	}
	return stream
}

type scale struct {
	stream io.Reader
	place  *Place // nil when there is no more to tell
	read   int
}

// Read counts the room that is offered too, since a header alone can ask for it.
func (s *scale) Read(b []byte) (int, error) {
	if s.place != nil && s.read+len(b) > heavyBytes {
		s.place.weighDown()
		s.place = nil
	}
	n, err := s.stream.Read(b)
	s.read += n
	return n, err
}

func (p *Place) weighDown() {
	l := p.lobby
	l.mu.Lock()
	if p.all != nil && p.heavy == nil {
		p.heavy = l.heavy.PushBack(p)
	}
	l.mu.Unlock()
	l.trim(&l.heavy, MaxHeavy, errTooHeavy)
}
