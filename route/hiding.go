package route

import (
	"github.com/diamwire/diamwire/internal/hide"
	"github.com/diamwire/diamwire/wire"
)

// Hiding swaps the names of protected hosts for pseudonyms, and back. It keeps no
// state, so agents with the same table agree. It is immutable.
type Hiding struct{ table *hide.Table }

// NewHiding protects the hosts, or patterns, and every key of pseudonyms. agent is
// the node's own name, which is never hidden. Each pseudonym must be used once,
// and must not be a real host's name.
func NewHiding(agent string, hosts []string, pseudonyms map[string]string) *Hiding {
	return &Hiding{hide.New(agent, hosts, pseudonyms)}
}

// Hide takes the protected names out of a request or answer that is about to
// leave, after its last other edit. It reads Session-Id, Origin-Host,
// Destination-Host, Route-Record, Proxy-Info, Error-Reporting-Host, Error-Message,
// Failed-AVP, Redirect-Host, Explicit-Path, and the SourceID of load and overload reports.
//
// A name without a pseudonym is an error in Origin-Host, Session-Id and a
// request's Destination-Host, and anywhere else becomes the agent's. After an
// error, m must not be sent.
func (h *Hiding) Hide(m *wire.Message) error { return h.table.Hide(m) }

// Restore puts the real names back in a message that has arrived. A Session-Id
// becomes what it was to the byte, and an identity as the table spells it.
func (h *Hiding) Restore(m *wire.Message) error { return h.table.Restore(m) }
