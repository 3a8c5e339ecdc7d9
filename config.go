package diamwire

import (
	"crypto/tls"
	"log/slog"
	"net"
	"net/netip"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

// Config describes a node. Only Host and Realm are required: any other field
// that is zero has its default.
type Config struct {
	// Host and Realm are the node's Origin-Host and Origin-Realm.
	Host, Realm string
	// Listen are DiameterURIs to accept peers on, such as "aaa://0.0.0.0:3868".
	Listen []string
	// ListenTLSOverSCTP are SCTP addresses, written with aaa://, on which peers
	// must use TLS as in RFC 3436: first, or in band if they have InbandTLS.
	ListenTLSOverSCTP []string
	// Applications are advertised beside those that have handlers. A client
	// lists here the applications whose requests it sends.
	Applications []wire.Application

	// Peers are the node's neighbours. Any other is refused, unless Admit admits it.
	Peers []Peer
	// Admit decides on a host that connects and is not among Peers. The peer
	// that it returns lasts as long as its link. It may block.
	Admit func(Applicant) (Peer, bool)
	// OnPeer is told of each change in a peer's state, in order, on a goroutine
	// of its own.
	OnPeer func(PeerEvent)

	// Routes say where requests go. The node's own requests need none: without
	// one they go to a peer in their realm, or else to a peer that relays.
	Routes []route.Route
	// Validate, if set, checks each request that has a handler, before that
	// runs; relayed requests are never checked. It runs on the link's reader and
	// must not block. Its error becomes the answer, as a [Handler]'s does.
	// Package dict has a validator for command grammars.
	Validate func(req *wire.Message) error
	// Proxy has the hooks that make a relay a proxy.
	Proxy Proxy

	// ExplicitRouting is the node's part in others' RFC 6159 paths. To
	// originate paths, or take another part on one route, see [route.Route.Path].
	ExplicitRouting PathRole
	// DefaultPriority is that of a request without DRMP (RFC 7944): 10 unless
	// set. It is never written into a message.
	DefaultPriority *avp.Priority
	// IgnoreDecoratedNAI stops a relay from following a decorated User-Name in
	// the requests for its own realm (RFC 5729).
	IgnoreDecoratedNAI bool

	// Hiding is what the peers that have Hide must not see.
	Hiding Hiding

	// Discovery finds peers in realms that have none configured.
	Discovery Discovery
	// Overload turns on overload control.
	Overload Overload

	// TLS holds the node's certificate, and in RootCAs the authorities that
	// vouch for its peers. Both ends are verified, and a peer's certificate
	// must name its Origin-Host, unless InsecureSkipVerify is set.
	// [Node.SetTLS] replaces it.
	TLS *tls.Config

	// Watchdog is Tw of RFC 3539: 30 s by default, and at least 6 s.
	Watchdog time.Duration
	// Reconnect is Tc, the time between dials: 30 s by default. The first
	// redial comes within a second.
	Reconnect time.Duration
	// RequestTimeout bounds a request whose context has no deadline, a relayed
	// one, and the wait for a worker: 10 s by default.
	RequestTimeout time.Duration
	// DuplicateWindow turns on duplicate detection (RFC 6733 section 3): for
	// this long, a request with the Origin-Host, End-to-End id, command and
	// Session-Id of an earlier one gets that one's answer, and does not reach the handler.
	DuplicateWindow time.Duration

	// SCTP has the timers of its associations.
	SCTP transport.SCTPTimers

	// Limits bound its memory, queues and waits.
	Limits Limits

	// ProductName ("diamwire" by default), VendorID and FirmwareRevision
	// describe the product to its peers.
	ProductName      string
	VendorID         uint32
	FirmwareRevision uint32
	// OriginStateID fixes the Origin-State-Id, and 0 leaves the AVP out. By
	// default it comes from the clock, so peers can tell that the node has restarted.
	OriginStateID *uint32
	// HostIPs are advertised in place of each link's own addresses.
	HostIPs []netip.Addr

	// Trace is shown every message that is read or written, those that keep a link
	// too. It runs on the links' readers and writers, many at once, and must not block.
	Trace func(Traced)
	// CountAnswers turns on Stats.Answers.
	CountAnswers bool
	// Logger is slog's default unless set. Each kind of line is written at most
	// ten times a second, from a goroutine of its own: if it falls 1,024 lines
	// behind, lines are dropped. Go ends a program whose standard error is a
	// closed pipe, unless it ignores SIGPIPE, as package daemon does.
	Logger *slog.Logger
	// Network is [transport.System] unless set.
	Network transport.Network
}

// PathRole is a node's part in explicit routing.
type PathRole uint8

// The roles.
const (
	// IgnorePaths treats Explicit-Path like any unknown AVP.
	IgnorePaths PathRole = iota
	// JoinPaths takes part: as the destination of the requests that the node
	// has a handler for, and as a proxy for those that it relays.
	JoinPaths
	// DeclinePaths answers a discovery that ends here with 4501, and joins none.
	DeclinePaths
)

// Peer describes a neighbour.
type Peer struct {
	// Host is its Origin-Host. A pattern, "*.example.net" or "*", admits any
	// such host that connects, for as long as its link lasts.
	Host string
	// Connect is the DiameterURI to dial. Without it, the peer must connect to us.
	Connect string
	// Bind are the local addresses to dial from. SCTP uses them all, TCP the first.
	Bind []netip.Addr
	// BindPort is the local port to dial from: any, unless set. Other peers and
	// a listener may have the same.
	BindPort uint16
	// SCTP has the timers in which its association differs from Config.SCTP.
	SCTP transport.SCTPTimers
	// Weight is its share of a route's load, from 1, the default, to 65535.
	Weight int
	// AlwaysRedial redials it after any DPR, as after a lost link. Otherwise one that
	// said BUSY or DO_NOT_WANT_TO_TALK_TO_YOU waits for a request that needs it.
	AlwaysRedial bool

	// RequireTLS refuses it in clear text, as an aaas:// in Connect does.
	RequireTLS bool
	// InbandTLS starts TLS after the capabilities exchange, as RFC 3588 did.
	InbandTLS bool
	// TLSOverSCTP dials its SCTP address with TLS as in RFC 3436: first, or in
	// band with InbandTLS. It too refuses clear text.
	TLSOverSCTP bool

	// Priority says what becomes of the DRMP AVPs that it sends. By default
	// they are stripped.
	Priority route.PriorityPolicy
	// Overload says whether it may deliver and receive overload reports, on a
	// node with Config.Overload. By default it may do neither.
	Overload route.OverloadPolicy

	// OriginRealms, if any, are the realms or patterns that its requests may come
	// from. Others get 5003, and so does one in the name of another peer, of
	// this node, or of a host of ours.
	OriginRealms []string
	// Rate, if not 0, is how many requests a second it may send, with a burst of
	// one second's. More get 3004, the least urgent first.
	Rate int
	// Hide applies Config.Hiding to all that goes to it, and undoes that on all
	// that comes from it.
	Hide bool
}

// Applicant is an unknown host that has sent a CER. Over TLS, its certificate
// has been found to name Host.
type Applicant struct {
	Host, Realm string
	Address     net.Addr
}

// PeerEvent is a change in a peer's state.
type PeerEvent struct {
	Host  string
	State peer.State
	// Err says why it is down, suspect or closing.
	Err error
}

// Limits bound what a node holds. Zero stands for the default.
type Limits struct {
	// MessageSize is the largest message: 1 MiB. A larger request closes its
	// link, and a larger answer fails its request.
	MessageSize int
	// HandshakeSize is the same before the capabilities exchange: 64 KiB.
	HandshakeSize int
	// HandshakeTime is the wait for a connection, a CER or a CEA: 10 s.
	HandshakeTime time.Duration
	// Handshakes is how many connections may await their CER: 5,120, or fewer
	// if descriptors are short. One more closes the oldest. As many may await
	// Config.Admit, and one more gets 3004.
	Handshakes int
	// GroupDepth is how deep the node's messages may be built or edited: 32.
	GroupDepth int
	// QueueBytes and QueueRequests bound the requests queued and pending for
	// one peer: 32 MiB and 65,536. Past them a request goes to another peer or
	// is refused: the least urgent first, from the sender that holds the most.
	QueueBytes, QueueRequests int
	// Workers is how many handlers that may block run at once: 256.
	Workers int
	// Backlog is how many requests may await a worker, how many a later answer,
	// and how many the answer to their original: 65,536, and QueueBytes of
	// each. Past it the least urgent gets 3004.
	Backlog int
	// Waiting is how many requests may await a dial or a discovery: 4,096.
	Waiting int
	// DynamicPeers is how many peers there may be beside the configured ones: 4,096.
	DynamicPeers int
	// Redirects is how many one request may follow: 4. Then the last goes back.
	Redirects int
	// CacheEntries and CacheBytes bound each cache: 65,536 and 64 MiB. The
	// oldest entries leave. Unless CacheBytes is set, all the caches together also
	// hold at most half as much as Memory, and the largest gives way.
	CacheEntries, CacheBytes int
	// Memory bounds what messages and buffers hold in the whole node: 128 MiB,
	// or a third of GOMEMLIMIT if that is set. Near it, the senders that hold the
	// most get 3004 and are read more slowly. At it, the link that holds the most closes.
	Memory int
}
