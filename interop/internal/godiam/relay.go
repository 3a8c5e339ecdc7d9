package godiam

import (
	"log"
	"net"
	"sync"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
	"github.com/fiorix/go-diameter/v4/diam/sm/smpeer"
)

// relay is the least that can be called one: it checks the realm, appends a
// Route-Record and maps Hop-by-Hop ids. It has no timeouts and no failover.
type relay struct {
	server      diam.Conn
	serverRealm datatype.DiameterIdentity

	mu       sync.Mutex
	hopByHop uint32
	pending  map[uint32]origin
}

type origin struct {
	conn     diam.Conn
	hopByHop uint32
}

// Relay passes credit-control requests from l's clients to the server at addr.
func Relay(l net.Listener, host, realm, addr string) error {
	r := &relay{pending: make(map[uint32]origin)}

	// A state machine that has dialled ignores CERs, so each side has its own.
	out := NewNode(host, realm)
	out.HandleIdx(CreditControl(false), diam.HandlerFunc(r.answer))
	var err error
	if r.server, err = NewClient(out).Dial(addr); err != nil {
		return err
	}
	server, _ := smpeer.FromContext(r.server.Context())
	r.serverRealm = server.OriginRealm

	in := NewNode(host, realm)
	in.HandleIdx(CreditControl(true), diam.HandlerFunc(r.request))
	return diam.Serve(l, in)
}

func (r *relay) request(c diam.Conn, m *diam.Message) {
	if Find[datatype.DiameterIdentity](m.AVP, avp.DestinationRealm) != r.serverRealm {
		ans := m.Answer(diam.RealmNotServed)
		ans.Header.CommandFlags |= diam.ErrorFlag
		send(c, ans)
		return
	}
	from, _ := smpeer.FromContext(c.Context())
	m.AddAVP(ietf(avp.RouteRecord, from.OriginHost))

	r.mu.Lock()
	r.hopByHop++
	r.pending[r.hopByHop] = origin{c, m.Header.HopByHopID}
	m.Header.HopByHopID = r.hopByHop
	r.mu.Unlock()
	send(r.server, m)
}

func (r *relay) answer(_ diam.Conn, m *diam.Message) {
	r.mu.Lock()
	from, ok := r.pending[m.Header.HopByHopID]
	delete(r.pending, m.Header.HopByHopID)
	r.mu.Unlock()
	if ok {
		m.Header.HopByHopID = from.hopByHop
		send(from.conn, m)
	}
}

func send(c diam.Conn, m *diam.Message) {
	if _, err := m.WriteTo(c); err != nil {
		log.Print(err)
	}
}
