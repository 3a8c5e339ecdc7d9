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
	dnsPort  = 53
	attempts = 2
	// datagramSize is the largest UDP answer to ask for. It needs no fragments on any IPv6 path.
	datagramSize = 1232
)

var errDeclined = errors.New("the name server declined")

// A client puts the questions of one lookup to the name servers.
type client struct {
	servers   []netip.AddrPort
	timeout   time.Duration
	malformed *atomic.Uint64

	asked map[dns.Question]outcome
	steps int
}

func serversIn(path string) (servers []netip.AddrPort, err error) {
	config, err := dns.ClientConfigFromFile(path)
	if err != nil {
		return nil, fmt.Errorf("no name server is set: %w", err)
	}
	for _, server := range config.Servers {
		if ip, err := netip.ParseAddr(server); err == nil {
			servers = append(servers, netip.AddrPortFrom(ip, dnsPort))
		}
	}
	if len(servers) == 0 {
		return nil, fmt.Errorf("no name server is set, and %s lists none", path)
	}
	return servers, nil
}

// query returns the answer section, which is empty for a name that does not exist.
func (c *client) query(ctx context.Context, q dns.Question) (_ []dns.RR, err error) {
	for try := range attempts * len(c.servers) {
		server := c.servers[try%len(c.servers)]
		var reply *dns.Msg
		if reply, err = c.exchange(ctx, "udp", server, q); err == nil && reply.Truncated {
			reply, err = c.exchange(ctx, "tcp", server, q)
		}
		switch {
		case err != nil && ctx.Err() != nil:
			return nil, ctx.Err()
		case err != nil:
		case reply.Rcode == dns.RcodeSuccess, reply.Rcode == dns.RcodeNameError:
			if try%len(c.servers) > 0 { // spare the next questions the wait for a dead server
				c.servers = append([]netip.AddrPort{server}, without(c.servers, server)...)
			}
			return reply.Answer, nil
		case reply.Rcode == dns.RcodeRefused, reply.Rcode == dns.RcodeNotImplemented:
			err = fmt.Errorf("%w: %v answered %s", errDeclined, server, dns.RcodeToString[reply.Rcode])
		default:
			err = fmt.Errorf("%v answered %s", server, dns.RcodeToString[reply.Rcode])
		}
	}
	return nil, err
}

func without(servers []netip.AddrPort, server netip.AddrPort) []netip.AddrPort {
	return slices.DeleteFunc(slices.Clone(servers), func(s netip.AddrPort) bool { return s == server })
}

// exchange uses a new socket, so that a forger must guess the port as well as the id.
func (c *client) exchange(ctx context.Context, network string, server netip.AddrPort, q dns.Question) (*dns.Msg, error) {
	ctx, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	socket, err := new(net.Dialer).DialContext(ctx, network, server.String())
	if err != nil {
		return nil, err
	}
	defer socket.Close()
	defer context.AfterFunc(ctx, func() { _ = socket.SetDeadline(time.Now()) })()

	conn, query := dns.Conn{Conn: socket}, new(dns.Msg).SetQuestion(q.Name, q.Qtype).SetEdns0(datagramSize, false)
	if err := conn.WriteMsg(query); err != nil {
		return nil, err
	}
	// A bad answer does not end the wait, or anybody could spoil a lookup.
	for buffer := make([]byte, dns.MaxMsgSize); ; {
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
	if !reply.Response || reply.Id != query.Id || reply.Opcode != dns.OpcodeQuery || len(reply.Question) != 1 {
		return nil
	}
	if got, want := reply.Question[0], query.Question[0]; !fold.Equal(got.Name, want.Name) || got.Qtype != want.Qtype || got.Qclass != want.Qclass {
		return nil
	}
	// Unpack accepts a message that ends between two records.
	const answerCountAt = 6
	if !reply.Truncated && (err != nil || len(reply.Answer) != int(binary.BigEndian.Uint16(raw[answerCountAt:]))) {
		return nil
	}
	return reply
}
