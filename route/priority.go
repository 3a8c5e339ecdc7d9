package route

import (
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/wire"
)

// Message priority, RFC 7944.

// DefaultPriority is the usual priority of a message that states none.
const DefaultPriority avp.Priority = 10

const leastUrgent = 15

// Priority returns the priority that m states, or else otherwise. A DRMP that
// cannot be read, or is outside 0 to 15, counts as absent.
func Priority(m *wire.Message, otherwise avp.Priority) avp.Priority {
	if a := m.Find(avp.DRMP.ID()); a != nil && len(a.Data()) == 4 {
		if p, _ := avp.DRMP.Decode(a); p >= 0 && p <= leastUrgent {
			return p
		}
	}
	return otherwise
}

// PriorityPolicy is what becomes of the priorities that come from one peer.
// The zero value strips them all.
type PriorityPolicy struct {
	Trust Trust
	// Remap changes the trusted priorities that it lists. It must not change once in use.
	Remap map[avp.Priority]avp.Priority
	// Assign, if set, is written into each request that is left without a priority.
	Assign *avp.Priority
}

// Apply enforces the policy on a request or answer that came from peer.
func (p *PriorityPolicy) Apply(m *wire.Message, peer string) {
	if m.Has(avp.DRMP.ID()) {
		if !p.Trust.covers(m, peer) {
			m.RemoveAll(avp.DRMP.ID())
		} else if len(p.Remap) > 0 {
			stated := Priority(m, -1)
			if mapped, ok := p.Remap[stated]; ok {
				stated = mapped
			}
			setPriority(m, stated)
		}
	}
	if p.Assign != nil && m.IsRequest() && Priority(m, -1) < 0 {
		setPriority(m, *p.Assign)
	}
}

// setPriority leaves at most one DRMP, so that a second cannot slip past a policy.
func setPriority(m *wire.Message, p avp.Priority) {
	count := 0
	for a, err := range m.From(avp.DRMP.ID()).All() {
		if err == nil && a.ID() == avp.DRMP.ID() {
			count++
		}
	}
	if count > 1 || p < 0 {
		m.RemoveAll(avp.DRMP.ID())
	}
	if p >= 0 && p != Priority(m, -1) {
		m.Set(avp.DRMP.With(p))
	}
}
