package peer

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/budget"
	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/internal/poison"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

const (
	remoteHost = "m.example"
	loser      = "a.example" // of an election against remoteHost
	winner     = "Z.example" // only without regard to case

	tw            = 30 * time.Second
	handshakeTime = 10 * time.Second
)

func gy() wire.Command { return wire.Command{Application: wire.Application{ID: 4}, Code: 272} }

func newLocal(host string) *local.Node {
	memory := budget.New(1 << 30)
	return &local.Node{
		Host: host, Realm: "example", Product: "test",
		Budget: memory, Own: memory.NewAccount(),
		Applications: func() []wire.Application { return []wire.Application{{ID: 4}} },
		EndToEnd:     func() uint32 { return 1 },
		Log:          slog.New(slog.DiscardHandler),
		Watchdog:     tw, Reconnect: 30 * time.Second, Sweep: 50 * time.Millisecond, Epoch: time.Now(),
		Limits: local.Limits{HandshakeTime: handshakeTime, MessageSize: 1 << 20, HandshakeSize: 1 << 16, QueueBytes: 1 << 20, QueueRequests: 1000},
	}
}

func checkBuffers(t *testing.T) {
	before := poison.Live.Load()
	t.Cleanup(func() {
		if leaked := poison.Live.Load() - before; leaked != 0 {
			t.Errorf("%d messages were not released", leaked)
		}
	})
}

// pipe returns the two ends of a connection in memory.
func pipe(t *testing.T) (ours, theirs net.Conn) {
	var network peertest.Network
	at := transport.URI{Hosts: []string{remoteHost}, Port: 3868}
	listener, err := network.Listen(at)
	if err != nil {
		t.Fatal(err)
	}
	accepted := make(chan net.Conn, 1)
	go func() {
		conn, _ := listener.Accept()
		accepted <- conn
	}()
	if ours, err = network.Dial(t.Context(), at, nil); err != nil {
		t.Fatal(err)
	}
	return ours, <-accepted
}

// A stage is a running Peer whose dials hang until the test settles them.
type stage struct {
	*Peer
	t     *testing.T
	dials chan net.Conn // nil refuses
	courier

	i, r *peertest.Peer // the far ends of the initiator and responder connections
	cer  *wire.Message  // that the Peer sent
}

func play(t *testing.T, name, host string, script func(*stage)) {
	t.Run(name, func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			checkBuffers(t)
			s := &stage{t: t, dials: make(chan net.Conn)}
			local := newLocal(host)
			local.Network = s
			s.Peer = New(local, Config{Host: remoteHost, Connect: transport.URI{Hosts: []string{remoteHost}}}, s)
			ended := make(chan struct{})
			go func() {
				defer close(ended)
				s.Run(t.Context())
			}()
			t.Cleanup(func() { <-ended })
			synctest.Wait()
			script(s)
		})
	})
}

func (s *stage) Dial(ctx context.Context, _ transport.URI, _ []netip.Addr) (net.Conn, error) {
	select {
	case conn := <-s.dials:
		if conn == nil {
			return nil, errors.New("refused")
		}
		return conn, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (s *stage) Listen(transport.URI) (net.Listener, error) { return nil, errors.ErrUnsupported }

func (s *stage) acceptDial() {
	ours, theirs := pipe(s.t)
	s.dials <- ours
	s.i = peertest.New(s.t, theirs, remoteHost, "example")
	synctest.Wait()
}

func (s *stage) refuseDial() {
	s.dials <- nil
	synctest.Wait()
}

// greeted returns a connection from the far end that has sent its CER.
func (s *stage) greeted() (*Link, *peertest.Peer) {
	ours, theirs := pipe(s.t)
	far := peertest.New(s.t, theirs, remoteHost, "example")
	far.Send(far.CER(4))
	link, err := Greet(s.t.Context(), s.local, ours, false)
	if err != nil {
		s.t.Fatal(err)
	}
	return link, far
}

func (s *stage) offer(link *Link) {
	if err := s.Offer(link); err != nil {
		s.t.Fatal(err)
	}
	synctest.Wait()
}

func (s *stage) connect() *peertest.Peer {
	link, far := s.greeted()
	s.offer(link)
	return far
}

// reach leads a fresh peer to a state other than Closing.
func (s *stage) reach(state machineState) {
	switch state {
	case closed:
		s.refuseDial()
	case waitICEA:
		s.acceptDial()
		s.cer = s.i.Expect(wire.CodeCapabilitiesExchange)
	case waitConnAckElect:
		s.r = s.connect()
	case waitReturns:
		s.reach(waitICEA)
		s.r = s.connect()
	case rOpen:
		s.reach(closed)
		s.r = s.connect()
		s.r.Expect(wire.CodeCapabilitiesExchange)
	case iOpen:
		s.reach(waitICEA)
		s.i.Send(s.i.CEA(s.cer, 4))
	default:
	}
	s.wantState(state)
}

func (s *stage) wantState(want machineState) {
	s.t.Helper()
	if synctest.Wait(); s.state != want {
		s.t.Fatalf("the machine is in state %d, want %d", s.state, want)
	}
	// A stale input changes nothing, but orders that read before the machine's next timer.
	s.post(input{event: rcvMessage, link: new(Link)})
	synctest.Wait()
}

func (s *stage) wantStatus(want State) {
	s.t.Helper()
	synctest.Wait()
	if got := s.Status().State; got != want || (s.Link() != nil) != (want == Up) {
		s.t.Fatalf("the peer is %v with link %p, want %v", got, s.Link(), want)
	}
}

func baseRequest(far *peertest.Peer, code uint32, fields ...avp.Field) *wire.Message {
	return far.Request(wire.Command{Code: code}, fields...)
}

// A courier is a link's receiver, which tells each request's state how it ended.
type courier struct {
	requests  int
	onRequest func(*Batch, *wire.Message) // takes the request over, if set
}

// An addressee is the state of a request in these tests. ans is nil if it failed.
type addressee interface {
	end(ans *wire.Message, err error)
}

func (c *courier) Attach(*Link) Receiver { return c }
func (c *courier) Changed(State, error)  {}
func (c *courier) Opened()               {}
func (c *courier) Flush()                {}
func (c *courier) FollowsLoss() bool     { return false }
func (c *courier) IsCovered() bool       { return false }

func (c *courier) Request(b *Batch, req *wire.Message) {
	if c.requests++; c.onRequest != nil {
		c.onRequest(b, req)
	} else {
		req.Release()
	}
}

func (c *courier) Answered(_ *Batch, req Sent, ans *wire.Message) {
	req.State().(addressee).end(ans, nil)
	ans.Release()
}

func (c *courier) Failed(req Sent, err error) { req.State().(addressee).end(nil, err) }

// A parcel is a request's state that notes how it ended.
type parcel struct {
	ends int
	err  error
}

func (p *parcel) end(_ *wire.Message, err error) { p.ends, p.err = p.ends+1, err }

func newMessage(id uint32, size int) *wire.Message {
	m := wire.NewRequest(gy())
	m.SetEndToEnd(id)
	m.Add(avp.Class.With(make([]byte, size-wire.HeaderSize-8)))
	return m
}

// offer sends a request, and returns nil if it is refused.
func offer(l *Link, id uint32, priority avp.Priority, size int) *parcel {
	p, req := new(parcel), newMessage(id, size)
	if !l.Send(nil, req, nil, &Stub{Terms: Terms{Priority: priority, Deadline: l.local.Now().Add(time.Hour)}, State: p}) {
		req.Release()
		return nil
	}
	return p
}

func reply(l *Link, id uint32, priority avp.Priority, size int) {
	ans := newMessage(id, size)
	ans.SetFlags(0)
	l.Reply(nil, ans, priority)
}
