package diamwire

import (
	"context"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/route"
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

func (p *Proxy) isSet() bool { return p.Request != nil || p.Answer != nil }

// relay forwards another node's request (RFC 6733 section 6.1.9).
func (n *Node) relay(b *peer.Batch, t *transaction) error {
	if n.config.Proxy.Request != nil {
		verdict, err := n.askProxy(t)
		if err != nil || verdict.Handler != nil {
			if err == nil {
				err = n.callHandler(t, verdict.Handler)
			}
			t.handled(b, err)
			return nil
		}
		t.steered, t.route = verdict.Peers, n.routes.Load().find(t.Message)
		t.Priority = route.Priority(t.Message, n.defaultPriority)
	}
	t.travelled = t.Message.Has(avp.RouteRecord.ID())
	route.Record(t.Message, t.link.Host())
	t.Message = snug(t.Message)
	return n.launch(b, t)
}

func (n *Node) askProxy(t *transaction) (verdict Verdict, err error) {
	defer n.survive(&err)
	if verdict, err = n.config.Proxy.Request(t.from.ctx, t.Message); err == nil {
		err = t.Message.Err()
	}
	return verdict, err
}

func (n *Node) showProxy(t *transaction, ans *wire.Message) (err error) {
	defer n.survive(&err)
	given := ans.Result()
	if err := n.config.Proxy.Answer(t.from.ctx, t.Message, ans); err != nil {
		return err
	}
	if result := ans.Result(); result != given && !result.IsSuccess() {
		n.signFailure(ans)
	}
	return n.checkAnswer(ans)
}

// signFailure names the proxy in an answer whose result it has changed (RFC
// 6733 sections 6.2.2 and 7.1).
func (n *Node) signFailure(ans *wire.Message) { ans.Set(avp.ErrorReportingHost.With(n.config.Host)) }
