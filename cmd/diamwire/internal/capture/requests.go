package capture

import (
	"net/netip"

	"github.com/diamwire/diamwire/wire"
)

// maxRequests is how many unanswered requests are sure to be remembered.
const maxRequests = 50_000

type requestKey struct {
	client, server netip.AddrPort
	command        [3]byte
	ids            [8]byte
}

// requests are those that await an answer, in two generations.
type requests struct{ young, old map[requestKey]Stamp }

// match remembers a request, or returns the stamp of an answer's request.
func (rs *requests) match(m Message) Stamp {
	if len(m.Bytes) < wire.HeaderSize {
		return Stamp{}
	}
	key := requestKey{m.Source, m.Destination, [3]byte(m.Bytes[5:]), [8]byte(m.Bytes[12:])}
	if m.Transport == "sctp" { // an answer may take another path
		key.client, key.server = portOnly(key.client), portOnly(key.server)
	}
	if wire.Flags(m.Bytes[4])&wire.FlagRequest != 0 {
		if rs.young == nil || len(rs.young) >= maxRequests {
			rs.young, rs.old = make(map[requestKey]Stamp), rs.young
		}
		rs.young[key] = m.Stamp
		return Stamp{}
	}
	key.client, key.server = key.server, key.client
	request, ok := rs.young[key]
	if !ok {
		request = rs.old[key]
	}
	delete(rs.young, key)
	delete(rs.old, key)
	return request
}

func portOnly(end netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(netip.Addr{}, end.Port()) }
