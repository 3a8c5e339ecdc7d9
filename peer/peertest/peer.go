package peertest

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

// patience is how long a Peer waits. It outlasts three watchdog periods, which
// cost nothing on a synctest clock.
const patience = 2 * time.Minute

// Peer is the far end of one connection, moved step by step by a test. It does
// nothing unasked. A step that cannot be taken fails the test, so take them on
// the test's goroutine. Its connection, and every message that it returns, last
// until the test ends.
type Peer struct {
	// Conn is there for writing bytes that no message could hold.
	Conn net.Conn

	tb          testing.TB
	host, realm string
	reader      *wire.Reader
	lastID      uint32
}

// New returns a peer that speaks as host in realm on a connection.
func New(tb testing.TB, conn net.Conn, host, realm string) *Peer {
	tb.Cleanup(func() { _ = conn.Close() })
	return &Peer{Conn: conn, tb: tb, host: host, realm: realm, reader: wire.NewReader(conn, wire.MaxSize)}
}

// Dial connects to a DiameterURI, and sends nothing.
func Dial(tb testing.TB, network transport.Network, address, host, realm string) *Peer {
	tb.Helper()
	uri, err := transport.ParseURI(address)
	if err != nil {
		tb.Fatal(err)
	}
	conn, err := network.Dial(tb.Context(), uri, nil)
	if err != nil {
		tb.Fatalf("%s: %v", host, err)
	}
	return New(tb, conn, host, realm)
}

// Accept waits for a connection, and reads nothing.
func Accept(tb testing.TB, listener net.Listener, host, realm string) *Peer {
	tb.Helper()
	giveUp := time.AfterFunc(patience, func() { _ = listener.Close() })
	defer giveUp.Stop()
	conn, err := listener.Accept()
	if err != nil {
		tb.Fatalf("%s was not dialled: %v", host, err)
	}
	return New(tb, conn, host, realm)
}

// Request returns a request with fresh identifiers, the peer's origin and the fields.
func (p *Peer) Request(cmd wire.Command, fields ...avp.Field) *wire.Message {
	p.lastID++
	m := wire.NewRequest(cmd)
	m.SetHopByHop(p.lastID)
	m.SetEndToEnd(p.lastID)
	m.Add(avp.OriginHost.With(p.host))
	m.Add(avp.OriginRealm.With(p.realm))
	return p.keep(m, fields)
}

// Answer returns the answer to req, with a result and the fields.
func (p *Peer) Answer(req *wire.Message, result wire.Result, fields ...avp.Field) *wire.Message {
	m := wire.NewAnswer(req, p.host, p.realm)
	m.SetResult(result)
	return p.keep(m, fields)
}

func (p *Peer) keep(m *wire.Message, fields []avp.Field) *wire.Message {
	for _, f := range fields {
		m.Add(f)
	}
	p.tb.Cleanup(m.Release)
	return m
}

// CER returns a CER that advertises the applications.
func (p *Peer) CER(applications ...uint32) *wire.Message {
	m := p.Request(wire.Command{Code: wire.CodeCapabilitiesExchange}, capabilities(applications)...)
	m.SetFlags(wire.FlagRequest)
	return m
}

// CEA returns a successful answer to cer that advertises the applications.
func (p *Peer) CEA(cer *wire.Message, applications ...uint32) *wire.Message {
	return p.Answer(cer, wire.Success, capabilities(applications)...)
}

func capabilities(applications []uint32) []avp.Field {
	fields := []avp.Field{
		avp.HostIPAddress.With(netip.AddrFrom4([4]byte{127, 0, 0, 1})), avp.VendorID.With(0), avp.ProductName.With("peertest"),
	}
	for _, id := range applications {
		fields = append(fields, avp.AuthApplicationID.With(id))
	}
	return fields
}

// Send writes a message, which stays the caller's.
func (p *Peer) Send(m *wire.Message) {
	p.tb.Helper()
	_ = p.Conn.SetWriteDeadline(time.Now().Add(patience))
	err := m.Err()
	if err == nil {
		_, err = p.Conn.Write(m.Bytes())
	}
	if err != nil {
		p.tb.Fatalf("%s could not send: %v", p.host, err)
	}
}

// Receive returns the next message, whatever it is.
func (p *Peer) Receive() *wire.Message {
	p.tb.Helper()
	m, err := p.next()
	if err != nil {
		p.tb.Fatalf("%s received no message: %v", p.host, err)
	}
	return m
}

func (p *Peer) next() (*wire.Message, error) {
	_ = p.Conn.SetReadDeadline(time.Now().Add(patience))
	m, err := p.reader.Next()
	if err != nil {
		return nil, err
	}
	return p.keep(m, nil), nil
}

// Expect returns the next message, which must have this command code. Unless
// that is the watchdog's, it answers any DWR that comes first.
func (p *Peer) Expect(code uint32) *wire.Message {
	p.tb.Helper()
	for began := time.Now(); ; {
		m := p.Receive()
		if m.Code() == code {
			return m
		}
		if m.Code() != wire.CodeDeviceWatchdog || !m.IsRequest() || time.Since(began) > patience {
			p.tb.Fatalf("%s expected command %d, and received %d with result %d", p.host, code, m.Code(), m.Result())
		}
		p.Send(p.Answer(m, wire.Success))
	}
}

// Exchange sends a request, and returns the next message with its command code.
func (p *Peer) Exchange(req *wire.Message) *wire.Message {
	p.tb.Helper()
	p.Send(req)
	return p.Expect(req.Code())
}

// ExpectClose waits for the other end to close, with no message before that.
func (p *Peer) ExpectClose() {
	p.tb.Helper()
	if m, err := p.next(); err == nil {
		p.tb.Fatalf("%s expected a close, and received command %d with result %d", p.host, m.Code(), m.Result())
	} else if errors.Is(err, os.ErrDeadlineExceeded) {
		p.tb.Fatalf("%s expected a close, and the connection stayed open", p.host)
	}
}
