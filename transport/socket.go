package transport

import (
	"cmp"
	"net/netip"
	"time"
)

// Socket has the settings of an endpoint that a DiameterURI cannot spell. A
// node fills it in from its configuration, for its [Network].
type Socket struct {
	// FromPort is the local port to dial from. Zero is any.
	FromPort uint16
	// IPv6Only keeps a listener on [::] from taking IPv4 too.
	IPv6Only bool
	// TLSOverSCTP makes associations on which TLS can start (RFC 3436): one
	// stream each way, in order, and read as a stream of bytes. A dial that is
	// given no local addresses then offers the peer only one.
	TLSOverSCTP bool
	// Timers are those of SCTP associations.
	Timers SCTPTimers
}

// SCTPTimers are the protocol parameters of RFC 9260 section 16, to the
// millisecond. A field that is zero has its default. With the kernel's own
// defaults, a lost path would take minutes to be declared dead.
type SCTPTimers struct {
	// RTOInitial, RTOMin and RTOMax are the first, least and most retransmission
	// timeout: 1 s, 400 ms and 2 s. A default gives way to those that are set.
	RTOInitial, RTOMin, RTOMax time.Duration
	// Heartbeat is the interval between heartbeats on an idle path: 1 s.
	Heartbeat time.Duration
	// SACKDelay is how long an acknowledgement may wait, up to 500 ms. The
	// default is the system's, which is 200 ms on Linux.
	SACKDelay time.Duration
	// PathRetransmissions is how many may fail before a path is dead: 2.
	PathRetransmissions int
	// AssociationRetransmissions is the same for all paths together. The default
	// is the system's, which is 10 on Linux.
	AssociationRetransmissions int
}

// withDefaults leaves zero where the system's value holds.
func (t SCTPTimers) withDefaults() SCTPTimers {
	const leastRTO = 400 * time.Millisecond // above the 200 for which a peer may delay a SACK
	t.RTOMax = cmp.Or(t.RTOMax, max(2*time.Second, t.RTOMin, t.RTOInitial))
	t.RTOMin = cmp.Or(t.RTOMin, min(leastRTO, cmp.Or(t.RTOInitial, t.RTOMax)))
	t.RTOInitial = cmp.Or(t.RTOInitial, min(max(time.Second, t.RTOMin), t.RTOMax))
	t.Heartbeat = cmp.Or(t.Heartbeat, time.Second)
	t.PathRetransmissions = cmp.Or(t.PathRetransmissions, 2)
	return t
}

func isIPv4Wildcard(ip netip.Addr) bool { return ip.Unmap() == netip.IPv4Unspecified() }
