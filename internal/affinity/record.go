package affinity

import (
	"bytes"

	"github.com/diamwire/diamwire/internal/explicit"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/ledger"
	"github.com/diamwire/diamwire/wire"
)

// Record is all that a node knows of one session. It is never changed, only
// replaced. Its methods take a nil Record for a session that is unknown.
type Record struct {
	opener      []byte // the Origin-Host of its first request
	application uint32
	originated  bool // the node looked for a path for it

	// Asked is the realm that its opener addresses.
	Asked []byte
	// Realm is where a redirect has moved it, or nil. Left is the Destination-Host that it had then.
	Realm, Left []byte
	// Passed is the realm that its decorated NAI had reached by then, if that is not Asked.
	Passed []byte
	// Path leads to its server, if the node is its originator. Back leads to its
	// client, if the node is its destination.
	Path, Back *explicit.Path

	subscriber *Subscriber
	servers    [2]Server // for its authorisation and its accounting, if those are different applications
}

// Server is the peer that has a session on a sticky route.
type Server struct {
	Host []byte
	// Offered is set if a redirect named it, so that the route need not.
	Offered     bool
	application uint32
	realm       []byte // that the request was for
}

// Size implements [ledger.Value].
func (r *Record) Size() int {
	const overhead = 320
	return overhead + len(r.opener) + len(r.Asked) + len(r.Realm) + len(r.Left) + len(r.Passed) + len(r.servers[0].realm) + len(r.servers[1].realm) + r.Path.Size() + r.Back.Size() + r.subscriber.size()
}

// IsBackward reports whether a request travels towards the end that opened the session.
func (r *Record) IsBackward(req *wire.Message) bool {
	if ledger.IsServers(req) {
		return true
	}
	return r != nil && (len(r.opener) > 0 && fold.Equal(req.DestinationHost(), r.opener) || r.Path.Passes(req.OriginHost()))
}

// Leads reports whether the session's realm and path are for this request: it
// travels from the opener's end, to where the session is.
func (r *Record) Leads(req *wire.Message) bool {
	if r == nil || r.IsBackward(req) {
		return false
	}
	realm := req.DestinationRealm()
	return fold.Equal(realm, r.Asked) || r.Realm != nil && fold.Equal(realm, r.Realm) || r.Path != nil && fold.Equal(realm, r.Path.Last.Realm)
}

// Shares reports whether a request is of the application that opened the session.
func (r *Record) Shares(req *wire.Message) bool { return r.application == req.Application() }

// IsForClient reports whether a request is for the client that the node found a path for.
func (r *Record) IsForClient(req *wire.Message) bool {
	return r != nil && r.originated && fold.Equal(req.DestinationHost(), r.opener)
}

// WayBack returns the path for a destination's own request, or nil.
func (r *Record) WayBack(req *wire.Message) *explicit.Path {
	if r == nil || r.Back == nil {
		return nil
	}
	host, client := req.DestinationHost(), &r.Back.Last
	if fold.Equal(host, client.Host) || len(host) == 0 && ledger.IsServers(req) {
		return r.Back
	}
	return nil
}

// Server returns the peer that has the session, for a request on a route
// that lists certain peers, or nil.
func (r *Record) Server(req *wire.Message, listed func(host []byte) bool) (host []byte) {
	if r == nil {
		return nil
	}
	for _, s := range r.servers {
		switch {
		case s.Host == nil:
		case s.application == req.Application() && (s.Offered && fold.Equal(s.realm, req.DestinationRealm()) || listed(s.Host)):
			return s.Host
		case listed(s.Host):
			host = s.Host
		}
	}
	return host
}

func (r *Record) setServer(s Server, req *wire.Message) {
	if s.application = req.Application(); s.Offered {
		s.realm = keep(req.DestinationRealm())
	}
	slot := &r.servers[0]
	if slot.Host != nil && slot.application != s.application {
		slot = &r.servers[1]
	}
	*slot = s
}

func newRecord(req *wire.Message, asked []byte) *Record {
	return &Record{opener: keep(req.OriginHost()), application: req.Application(), Asked: keep(asked)}
}

// keep copies a name. One that is too long to match anything is cut short.
func keep(name []byte) []byte { return bytes.Clone(name[:min(len(name), fold.MaxName+1)]) }
