package engine

// Message priority, RFC 7944.

import (
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// admitPriority holds a request to its sender's policy, and reads what is left.
func (t *transaction) admitPriority(b *peer.Batch, policy *route.PriorityPolicy) {
	if policy.Assign != nil {
		t.edit(b)
	}
	policy.Apply(t.req, t.from.neighbour.Host)
	t.Priority = route.Priority(t.req, t.Priority)
}

// admitAnswerPriority holds an answer to its sender's policy.
func (t *transaction) admitAnswerPriority(ans *wire.Message) {
	t.to.Settings().Priority.Apply(ans, t.to.Host)
}
