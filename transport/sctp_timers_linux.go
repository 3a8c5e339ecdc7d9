package transport

import (
	"errors"
	"os"
	"time"

	"github.com/ishidawataru/sctp"
)

// Flags of a path, from linux/sctp.h.
const (
	flagHeartbeats = 1      // SPP_HB_ENABLE
	flagSACKDelay  = 1 << 5 // SPP_SACKDELAY_ENABLE
)

// rtoInfo is struct sctp_rtoinfo. Here and below, zero leaves a value as it is.
type rtoInfo struct {
	_                  int32
	First, Most, Least uint32
}

// pathParameters is struct sctp_paddrparams, in the size that every kernel takes.
type pathParameters struct {
	_                 [4 + 128]byte // no association and no address: all paths
	HeartbeatInterval uint32
	Retransmissions   uint16
	_                 uint32
	SACKDelay         uint32
	Flags             uint32
	_                 [2]byte
}

// associationParameters is struct sctp_assocparams.
type associationParameters struct {
	_               int32
	Retransmissions uint16
	_               [14]byte
}

// setTimers sets those of a socket's association or, if it has none, of those to come.
func setTimers(fd int, t SCTPTimers) error {
	t = t.withDefaults()
	ms := func(d time.Duration) uint32 { return uint32(d.Milliseconds()) }
	path := pathParameters{
		HeartbeatInterval: ms(t.Heartbeat), Retransmissions: uint16(t.PathRetransmissions),
		SACKDelay: ms(t.SACKDelay), Flags: flagHeartbeats,
	}
	if t.SACKDelay > 0 {
		path.Flags |= flagSACKDelay
	}
	total := uint16(t.AssociationRetransmissions)
	return errors.Join(
		setOption(fd, sctp.SCTP_RTOINFO, rtoInfo{First: ms(t.RTOInitial), Most: ms(t.RTOMax), Least: ms(t.RTOMin)}),
		// A live association takes no total above the sum of its paths', though a new
		// one does. In this order a dialled and an accepted one end up alike.
		setOption(fd, sctp.SCTP_PEER_ADDR_PARAMS, pathParameters{Retransmissions: total}),
		setOption(fd, sctp.SCTP_ASSOCINFO, associationParameters{Retransmissions: total}),
		setOption(fd, sctp.SCTP_PEER_ADDR_PARAMS, path),
	)
}

func (c *sctpConn) setTimers(t SCTPTimers) error {
	return c.control(func(fd int) error { return os.NewSyscallError("setsockopt", setTimers(fd, t)) })
}
