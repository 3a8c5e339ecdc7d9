package peer

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/diamwire/diamwire/internal/local"
)

// ends is what a trace says of a link. It is fixed before the link's first message.
type ends struct {
	host          string
	local, remote netip.AddrPort
	sctp          bool
}

// firstAddress is zero on a network without IP addresses.
func firstAddress(address net.Addr) netip.AddrPort {
	at, _ := netip.ParseAddrPort(fmt.Sprint(address))
	return netip.AddrPortFrom(at.Addr().Unmap(), at.Port())
}

func (l *Link) noteEnds(raw net.Conn) {
	l.ends.local, l.ends.remote, l.ends.sctp = firstAddress(raw.LocalAddr()), firstAddress(raw.RemoteAddr()), l.conn.IsSCTP()
}

// trace shows whole messages to the node's hook, if it has one.
func (l *Link) trace(messages []byte, sent bool) {
	if hook := l.local.Trace.Load(); hook != nil {
		l.show(*hook, messages, sent)
	}
}

func (l *Link) show(hook func(local.Traced), messages []byte, sent bool) {
	var panicked error
	defer l.local.Life.Survive(&panicked)
	traced := local.Traced{Time: time.Now(), Peer: l.ends.host, Local: l.ends.local, Remote: l.ends.remote, SCTP: l.ends.sctp, Sent: sent}
	for len(messages) > 0 {
		size := binary.BigEndian.Uint32(messages) & (1<<24 - 1)
		traced.Bytes, messages = messages[:size:size], messages[size:]
		hook(traced)
	}
}
