package config

import (
	"math"

	"github.com/diamwire/diamwire/transport"
)

// sctpTable is [sctp], or a peer's own.
type sctpTable struct {
	RTOInitial                 *string `toml:"rto_initial"`
	RTOMin                     *string `toml:"rto_min"`
	RTOMax                     *string `toml:"rto_max"`
	Heartbeat                  *string `toml:"heartbeat"`
	SACKDelay                  *string `toml:"sack_delay"`
	PathRetransmissions        *int    `toml:"path_retransmissions"`
	AssociationRetransmissions *int    `toml:"association_retransmissions"`
}

func (c *converter) timers(at string, t *sctpTable) transport.SCTPTimers {
	return transport.SCTPTimers{
		RTOInitial:                 c.duration(at+"rto_initial", t.RTOInitial),
		RTOMin:                     c.duration(at+"rto_min", t.RTOMin),
		RTOMax:                     c.duration(at+"rto_max", t.RTOMax),
		Heartbeat:                  c.duration(at+"heartbeat", t.Heartbeat),
		SACKDelay:                  c.duration(at+"sack_delay", t.SACKDelay),
		PathRetransmissions:        c.count(at+"path_retransmissions", t.PathRetransmissions),
		AssociationRetransmissions: c.count(at+"association_retransmissions", t.AssociationRetransmissions),
	}
}

func (c *converter) port(key string, n *int) uint16 {
	if n == nil {
		return 0
	}
	if *n < 1 || *n > math.MaxUint16 {
		c.fail(key, "a port is from 1 to 65535, not %d", *n)
	}
	return uint16(*n)
}
