// Package testdns is a name server on loopback, for tests.
package testdns

import (
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"

	"github.com/miekg/dns"
)

// Server answers from a zone, over UDP and TCP, until the test ends.
type Server struct {
	Address netip.AddrPort

	tb      testing.TB
	mu      sync.Mutex
	zone    []dns.RR
	tamper  Tamper
	forEDNS Tamper
	queries []string
}

// A Tamper returns the messages to send in place of a reply.
type Tamper func(reply *dns.Msg, network string) [][]byte

// Start serves a zone, written as in a zone file.
func Start(tb testing.TB, zone string) *Server {
	tb.Helper()
	s := &Server{tb: tb}
	s.SetZone(zone)
	for range 20 { // a free TCP port may be taken for UDP
		stream, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			tb.Fatal(err)
		}
		packets, err := net.ListenPacket("udp", stream.Addr().String())
		if err != nil {
			_ = stream.Close()
			continue
		}
		s.Address = netip.MustParseAddrPort(stream.Addr().String())
		s.serve(&dns.Server{Listener: stream})
		s.serve(&dns.Server{PacketConn: packets})
		return s
	}
	tb.Fatal("no port is free for both TCP and UDP")
	return nil
}

func (s *Server) serve(server *dns.Server) {
	started := make(chan struct{})
	server.Handler, server.NotifyStartedFunc = dns.HandlerFunc(s.answer), func() { close(started) }
	go func() { _ = server.ActivateAndServe() }()
	<-started
	s.tb.Cleanup(func() { _ = server.Shutdown() })
}

// Records parses a zone. A record without a TTL has that of the one before, or 300 s.
func Records(tb testing.TB, zone string) (records []dns.RR) {
	tb.Helper()
	parser := dns.NewZoneParser(strings.NewReader(strings.ReplaceAll(zone, "\t", "")), ".", "")
	parser.SetDefaultTTL(300)
	for record, ok := parser.Next(); ok; record, ok = parser.Next() {
		records = append(records, record)
	}
	if err := parser.Err(); err != nil {
		tb.Fatal(err)
	}
	return records
}

// SetZone replaces the records.
func (s *Server) SetZone(zone string) {
	records := Records(s.tb, zone)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.zone = records
}

// SetTamper has every later reply pass through tamper, one at a time.
func (s *Server) SetTamper(tamper Tamper) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.tamper = tamper
}

// SetTamperForEDNS is SetTamper for the queries that use EDNS, and comes before it.
func (s *Server) SetTamperForEDNS(tamper Tamper) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.forEDNS = tamper
}

// Queries returns those so far, each such as "udp SRV _diameter._tcp.example.".
func (s *Server) Queries() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.queries
}

// Pack returns messages as they are sent.
func Pack(replies ...*dns.Msg) (all [][]byte) {
	for _, reply := range replies {
		raw, err := reply.Pack()
		if err != nil {
			panic(err)
		}
		all = append(all, raw)
	}
	return all
}

// answer gives an alias as it is, and does not follow it.
func (s *Server) answer(w dns.ResponseWriter, query *dns.Msg) {
	s.mu.Lock()
	defer s.mu.Unlock()
	q, network := query.Question[0], w.LocalAddr().Network()
	s.queries = append(s.queries, network+" "+dns.Type(q.Qtype).String()+" "+q.Name)
	reply := new(dns.Msg).SetRcode(query, dns.RcodeNameError)
	for _, record := range s.zone {
		if h := record.Header(); strings.EqualFold(h.Name, q.Name) {
			if reply.Rcode = dns.RcodeSuccess; h.Rrtype == q.Qtype || h.Rrtype == dns.TypeCNAME {
				reply.Answer = append(reply.Answer, dns.Copy(record))
			}
		}
	}
	if network == "udp" {
		reply.Truncate(dns.MinMsgSize)
	}
	messages := Pack(reply)
	if s.forEDNS != nil && query.IsEdns0() != nil {
		messages = s.forEDNS(reply, network)
	} else if s.tamper != nil {
		messages = s.tamper(reply, network)
	}
	for _, raw := range messages {
		_, _ = w.Write(raw)
	}
}
