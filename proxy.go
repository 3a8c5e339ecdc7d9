package diamwire

import (
	"context"

	"github.com/diamwire/diamwire/internal/engine"
	"github.com/diamwire/diamwire/internal/serve"
	"github.com/diamwire/diamwire/wire"
)

// Proxy holds the hooks of a node that does more than relay. They see the
// requests that it forwards for others, run on the link's reader, and must not
// block. They borrow their messages until they return. An error or a panic
// becomes the answer, as from a [Handler].
type Proxy struct {
	// Request may edit a request, its destination too, before it is routed.
	Request func(ctx context.Context, req *wire.Message) (Verdict, error)
	// Answer may edit the next hop's answer before it goes back. If it turns
	// the result into a failure the node adds Error-Reporting-Host, and ending
	// the server's session is left to the application.
	Answer func(ctx context.Context, req, ans *wire.Message) error
}

// Verdict is what a proxy does with a request. The zero value routes it as usual.
type Verdict struct {
	// Peers steers the request to the first of these that can take it, and
	// fails it over along the list. The node keeps the slice, unchanged, until
	// the request ends.
	Peers []string
	// Handler answers the request in place of forwarding it. It runs on the link's
	// reader and must not block. Validation and duplicate detection do not apply.
	Handler Handler
}

func (p Proxy) forEngine() engine.Proxy {
	hooks := engine.Proxy{Answer: p.Answer}
	if p.Request != nil {
		hooks.Request = func(ctx context.Context, req *wire.Message) ([]string, serve.Func, error) {
			verdict, err := p.Request(ctx, req)
			return verdict.Peers, verdict.Handler, err
		}
	}
	return hooks
}
