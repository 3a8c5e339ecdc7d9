package diamwire

import (
	"context"
	"strconv"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/engine"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/wire"
)

// NewRequest returns a request with its header, a fresh End-to-End id, the
// Session-Id unless that is "", and the node's origin. Add Destination-Realm
// and whatever else the command needs. The caller owns it until it is sent.
func (n *Node) NewRequest(cmd wire.Command, sessionID string) *wire.Message {
	req := wire.NewRequest(cmd)
	if sessionID != "" {
		req.Add(avp.SessionID.With(sessionID))
	}
	return n.originate(req)
}

// NewSession is [Node.NewRequest] with a new Session-Id (RFC 6733 section 8.8).
// Copy it from the request's SessionID method for the session's later requests.
func (n *Node) NewSession(cmd wire.Command) *wire.Message {
	var buf [fold.MaxName + 24]byte
	number := n.sessions.Add(1)
	id := append(append(buf[:0], n.config.Host...), ';')
	id = append(strconv.AppendUint(id, number>>32, 10), ';')
	id = strconv.AppendUint(id, uint64(uint32(number)), 10)
	req := wire.NewRequest(cmd)
	req.Add(avp.SessionID.WithBytes(id))
	return n.originate(req)
}

func (n *Node) originate(req *wire.Message) *wire.Message {
	req.SetMaxDepth(n.config.Limits.GroupDepth)
	req.SetEndToEnd(n.nextEndToEnd())
	req.Add(avp.OriginHost.With(n.config.Host))
	req.Add(avp.OriginRealm.With(n.config.Realm))
	return req
}

// Send sends a request without waiting, and takes it over whatever happens.
//
// If Send returns nil, done is called exactly once, with an error or with the
// answer, which it then owns. It runs on one of the node's goroutines, or on
// the caller's, and must not block; it may call Send. A cancelled ctx is
// noticed within 50 ms. The deadline and the errors are those of [Node.Do].
//
// The request keeps its End-to-End id and T flag, so one that was stored before
// a reboot can be parsed, flagged and sent again. An id of 0 is replaced, unless
// the T flag is set.
func (n *Node) Send(ctx context.Context, req *wire.Message, done func(ans *wire.Message, err error)) error {
	return n.engine.Send(ctx, req, engine.Options{}, done)
}

// Do sends a request and waits for its answer, which the caller must release.
// It takes the request over whatever happens. An answer with a failing result
// is still an answer: see [wire.Message.Failure].
//
// The request ends at ctx's deadline, or without one after Config.RequestTimeout.
// For the errors, see [ErrTimeout] and those beside it.
func (n *Node) Do(ctx context.Context, req *wire.Message) (*wire.Message, error) {
	return n.engine.Do(ctx, req, engine.Options{})
}

// EndSession forgets a session's realm, server and path. That happens by itself
// when its authorisation (with an STR or a credit control termination) and its
// accounting (with a stop record) have both ended.
func (n *Node) EndSession(sessionID string) { n.engine.Sessions.End([]byte(sessionID)) }
