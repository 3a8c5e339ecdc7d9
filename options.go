package diamwire

import (
	"context"
	"fmt"
	"time"

	"github.com/diamwire/diamwire/internal/engine"
	"github.com/diamwire/diamwire/wire"
)

// Options are for one request. The zero value changes nothing.
type Options struct {
	// NoFailover keeps a request that one peer may have processed from any other:
	// when its link is lost, when a try times out, and after 3002 or 3004.
	// Redirects are still followed.
	NoFailover bool
	// Avoid are peers that it must not be given to. The node keeps the slice,
	// unchanged, until the request ends.
	Avoid []string
	// Timeout takes the place of the route's or the node's. An earlier deadline of the context still holds.
	Timeout time.Duration
}

// RequestError is why a request that had [Options] got no answer, and how far it came.
type RequestError struct {
	// Peer is the last that it was queued for, or "".
	Peer string
	// Sent is set if it may have reached any peer. Otherwise it is safe to send again.
	Sent bool
	// Err is [ErrTimeout], or one of the others beside it.
	Err error
}

// Error says all three.
func (e *RequestError) Error() string {
	switch {
	case e.Sent:
		return fmt.Sprintf("%v (it was sent, and last given to %s)", e.Err, e.Peer)
	case e.Peer != "":
		return fmt.Sprintf("%v (it was queued for %s, and not sent)", e.Err, e.Peer)
	}
	return fmt.Sprintf("%v (it was not sent)", e.Err)
}

// Unwrap returns Err.
func (e *RequestError) Unwrap() error { return e.Err }

func (o Options) forEngine() engine.Options {
	return engine.Options{NoFailover: o.NoFailover, Avoid: o.Avoid, Timeout: o.Timeout, Explain: func(peer string, sent bool, err error) error {
		return &RequestError{peer, sent, err}
	}}
}

// SendWith is [Node.Send] with options. Each error is a [*RequestError].
func (n *Node) SendWith(ctx context.Context, req *wire.Message, options Options, done func(ans *wire.Message, err error)) error {
	return n.engine.Send(ctx, req, options.forEngine(), done)
}

// DoWith is [Node.Do] with options. Each error is a [*RequestError]. To know
// what to put in it, DoWith may return up to 50 ms after ctx has ended.
func (n *Node) DoWith(ctx context.Context, req *wire.Message, options Options) (*wire.Message, error) {
	return n.engine.Do(ctx, req, options.forEngine())
}
