package diamwire

import (
	"context"

	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/internal/serve"
	"github.com/diamwire/diamwire/wire"
)

// Handler answers a request. ans arrives with its header, Session-Id, origin
// and Proxy-Info in place. The handler borrows both messages until it returns;
// [wire.Message.Clone] keeps one. ctx ends when the node has stopped waiting
// for it in [Node.Shutdown]. Pass it to the node's methods, so that they do not
// wait for the handler itself.
//
// What it returns decides the result:
//
//   - nil: 2001, unless the handler set another.
//   - A [wire.Result] or [wire.ExperimentalResult]: that, beside the AVPs added so far.
//     A redirect without its target becomes 3002, and a result that needs a Failed-AVP and has none 5012.
//   - An [*avp.Error]: its result and Failed-AVP, without the AVPs added so far.
//   - Any other error, or a panic: 5012, and a line in the log.
//
// In the last two cases the node echoes the request's application AVPs,
// Auth-Session-State, and its accounting or credit control type and number.
type Handler func(ctx context.Context, req, ans *wire.Message) error

// LaterHandler is a [Handler] that keeps its messages until it calls
// [Reply.Send], from any goroutine. It runs on the link's reader, and must not
// block. Until it replies, the request holds a place in Limits.Backlog.
type LaterHandler func(ctx context.Context, req, ans *wire.Message, reply Reply)

// Reply ends a request that a [LaterHandler] was given.
type Reply struct{ ticket serve.Ticket }

// Send sends the answer, with err as a [Handler] would return it. The messages
// may not be used afterwards. Only the first call counts.
func (r Reply) Send(err error) { r.ticket.Reply(err) }

// Handle has h answer cmd's requests, in place of any earlier handler, and
// advertises cmd's application on the links that open from now on. h may block:
// it runs on one of Limits.Workers goroutines, most urgent request first.
func (n *Node) Handle(cmd wire.Command, h Handler) { n.register(cmd, h == nil, &serve.Handler{Now: h}) }

// HandleInline is [Node.Handle] for a handler that never blocks. It runs on the
// link's reader, which is fastest, and must not call [Node.Do].
func (n *Node) HandleInline(cmd wire.Command, h Handler) {
	n.register(cmd, h == nil, &serve.Handler{Now: h, Inline: true})
}

// HandleLater is [Node.Handle] for a handler that answers after it has returned.
func (n *Node) HandleLater(cmd wire.Command, h LaterHandler) {
	n.register(cmd, h == nil, &serve.Handler{Later: func(ctx context.Context, req, ans *wire.Message, ticket serve.Ticket) {
		h(ctx, req, ans, Reply{ticket})
	}})
}

func (n *Node) register(cmd wire.Command, missing bool, h *serve.Handler) {
	if missing {
		panic("diamwire: nil handler")
	}
	n.engine.Handlers.Register(cmd, h)
}

// PeerHost returns the peer that a request came from, given the context of its
// handler or hook. Otherwise it returns "".
func PeerHost(ctx context.Context) string {
	if nb := neighbour.Of(ctx); nb != nil {
		return nb.Host
	}
	return ""
}
