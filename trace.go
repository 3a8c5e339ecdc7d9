package diamwire

import (
	"net/netip"
	"time"

	"github.com/diamwire/diamwire/internal/local"
)

// Traced is a message as it is on the wire, inside any TLS.
type Traced struct {
	// Time is just after it was read, or just before it is written.
	Time time.Time
	// Peer is the host at the link's other end. For a CER it is only a claim.
	Peer string
	// Local and Remote are the link's ends, by their first addresses.
	Local, Remote netip.AddrPort
	SCTP          bool
	// Sent is set for a message to the peer.
	Sent bool
	// Bytes is a view that lasts for the call, and must not be written to. Its
	// header is sound, but its AVPs need not be: see [wire.Parse].
	Bytes []byte
}

// SetTrace replaces Config.Trace. A call of the old hook may still be running when it returns.
func (n *Node) SetTrace(hook func(Traced)) {
	if hook == nil {
		n.local.Trace.Store(nil)
		return
	}
	n.local.Trace.Store(new(func(m local.Traced) { hook(Traced(m)) }))
}
