package discover

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/diamwire/diamwire/internal/fold"
)

const (
	// datagramSize is the largest UDP answer to ask for. It needs no fragments on any IPv6 path.
	datagramSize = 1232
	// datagramRoom is for a server that sends more than it was asked to.
	datagramRoom = 4096
	// habitTime is how long the server that answered in another's place is asked first.
	habitTime = time.Minute
)

var errDeclined = errors.New("the name server declined")

// A client puts questions to the name servers. It is safe for concurrent use.
type client struct {
	nameServers
	*experience
}

// experience is what a Resolver's lookups share about its servers.
type experience struct {
	malformed atomic.Uint64
	turn      atomic.Uint32
	habit     atomic.Pointer[habit]
}

// A habit is a way of asking that worked after another had failed.
type habit struct {
	server netip.AddrPort
	plain  bool // without EDNS
	until  time.Time
}

// query returns a reply that has the records, or says that there are none.
func (c client) query(ctx context.Context, q dns.Question) (_ *dns.Msg, failure error) {
	first, usual := 0, c.habit.Load()
	if usual == nil || time.Now().After(usual.until) {
		usual = new(habit)
	}
	if at := slices.Index(c.servers, usual.server); at >= 0 {
		first = at
	} else if c.rotate {
		first = int(c.turn.Add(1) % uint32(len(c.servers)))
	}
	for try := range c.attempts * len(c.servers) {
		server := c.servers[(first+try)%len(c.servers)]
		// Some servers, and some firewalls, meet EDNS with silence or SERVFAIL.
		lastRound := c.attempts > 1 && try/len(c.servers) == c.attempts-1
		wasPlain := usual.plain && server == usual.server
		plain := wasPlain || lastRound
		reply, err := c.ask(ctx, server, q, plain)
		if err == nil && !plain && refusesEDNS(reply) {
			plain = true
			reply, err = c.ask(ctx, server, q, plain)
		}
		if err == nil {
			err = faultIn(reply, server)
		}
		switch {
		case err == nil:
			if try > 0 || plain != wasPlain {
				c.habit.Store(&habit{server, plain, time.Now().Add(habitTime)})
			}
			return reply, nil
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case failure == nil || errors.Is(failure, errDeclined): // the one that failed might have had records
			failure = err
		}
	}
	return nil, failure
}

// refusesEDNS follows RFC 6891 section 7.
func refusesEDNS(reply *dns.Msg) bool {
	return reply.Rcode == dns.RcodeFormatError || reply.Rcode == dns.RcodeNotImplemented || reply.Rcode == dns.RcodeBadVers
}

// faultIn returns why a reply neither has the records nor denies them.
func faultIn(reply *dns.Msg, server netip.AddrPort) error {
	switch reply.Rcode {
	case dns.RcodeNameError:
		return nil
	case dns.RcodeSuccess: // RFC 2308 section 2.2 tells a referral from an empty answer
		if len(reply.Answer) == 0 && !reply.Authoritative && hasType(reply.Ns, dns.TypeNS) && !hasType(reply.Ns, dns.TypeSOA) {
			return fmt.Errorf("%v answered with a referral: it is not a recursive server", server)
		}
		return nil
	case dns.RcodeRefused, dns.RcodeNotImplemented:
		return fmt.Errorf("%w: %v answered %s", errDeclined, server, dns.RcodeToString[reply.Rcode])
	}
	return fmt.Errorf("%v answered %s", server, dns.RcodeToString[reply.Rcode])
}

func hasType(records []dns.RR, kind uint16) bool {
	return slices.ContainsFunc(records, func(record dns.RR) bool { return record.Header().Rrtype == kind })
}

// ask returns one server's whole reply.
func (c client) ask(ctx context.Context, server netip.AddrPort, q dns.Question, plain bool) (*dns.Msg, error) {
	query := new(dns.Msg).SetQuestion(q.Name, q.Qtype)
	if !plain {
		query.SetEdns0(datagramSize, false)
	}
	if !c.onlyTCP {
		if reply, err := c.exchange(ctx, "udp", server, query); err != nil || !reply.Truncated {
			return reply, err
		}
	}
	return c.exchange(ctx, "tcp", server, query)
}

// exchange uses a new socket, so that a forger must guess the port as well as the id.
func (c client) exchange(ctx context.Context, network string, server netip.AddrPort, query *dns.Msg) (*dns.Msg, error) {
	ctx, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	socket, err := new(net.Dialer).DialContext(ctx, network, server.String())
	if err != nil {
		return nil, err
	}
	defer socket.Close()
	defer context.AfterFunc(ctx, func() { _ = socket.SetDeadline(time.Now()) })()

	conn, room := dns.Conn{Conn: socket}, datagramRoom
	if err := conn.WriteMsg(query); err != nil {
		return nil, err
	}
	if network == "tcp" {
		room = dns.MaxMsgSize
	}
	// A bad answer does not end the wait, or anybody could spoil a lookup.
	for buffer := make([]byte, room); ; {
		size, err := conn.Read(buffer)
		if err != nil {
			return nil, err
		}
		if reply := parseReply(buffer[:size], query); reply != nil && (network == "udp" || !reply.Truncated) {
			return reply, nil
		}
		c.malformed.Add(1)
	}
}

// parseReply returns nil unless raw answers query, and is whole or marked as truncated.
func parseReply(raw []byte, query *dns.Msg) *dns.Msg {
	reply := new(dns.Msg)
	err := reply.Unpack(raw)
	if !reply.Response || reply.Id != query.Id || reply.Opcode != dns.OpcodeQuery {
		return nil
	}
	if len(reply.Question) == 0 && err == nil && query.IsEdns0() != nil && refusesEDNS(reply) {
		return reply // a server that could not read the query cannot repeat its question
	}
	if len(reply.Question) != 1 {
		return nil
	}
	if got, want := reply.Question[0], query.Question[0]; !fold.Equal(got.Name, want.Name) || got.Qtype != want.Qtype || got.Qclass != want.Qclass {
		return nil
	}
	if reply.Truncated {
		return reply
	}
	// Unpack accepts a message that ends between two records.
	const answersAt, authoritiesAt, additionalsAt = 6, 8, 10
	isWhole := func(section []dns.RR, countAt int) bool {
		return len(section) == int(binary.BigEndian.Uint16(raw[countAt:]))
	}
	if err != nil || !isWhole(reply.Answer, answersAt) || len(reply.Answer) == 0 && !isWhole(reply.Ns, authoritiesAt) {
		return nil
	}
	if !isWhole(reply.Extra, additionalsAt) {
		reply.Extra = nil
	}
	return reply
}
