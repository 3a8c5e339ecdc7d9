package fuzz

import (
	"context"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/fixture"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

// The bits of FuzzNode's first argument.
const (
	afterCER    = 1 << iota // a valid CER goes before the stream
	oneRequest              // the stream is one message, whose length is mended
	oneAnswer               // and so are the next hops' answers
	inPieces                // the stream arrives seven bytes at a time
	fuzzedCEA               // the answers begin with the first next hop's CEA
	secondRound             // the stream is sent again, and meets what the caches have learnt
)

const (
	nodeHost, nodeRealm = "dra.r1.example", "r1.example"
	clientHost          = "cli.r0.example"
	hop1, hop2, hop3    = "ocs1.r3.example", "ocs2.r4.example", "ocs3.r3.example"
	nodeMessageSize     = 4 << 10
	// nodePatience is every timeout of the node's. Twice that ends all that an input began.
	nodePatience = 200 * time.Millisecond
)

// FuzzNode feeds a live node a stream from a client, and answers from its next
// hops. A goroutine that is stuck at the end fails the synctest bubble.
func FuzzNode(f *testing.F) {
	seedNode(f)
	f.Fuzz(func(t *testing.T, mode byte, stream, answers []byte) {
		if mode&oneRequest != 0 {
			stream = mended(stream)
		}
		if mode&oneAnswer != 0 {
			answers = mended(answers)
		}
		synctest.Test(t, func(t *testing.T) { runNode(t, mode, stream, answers) })
	})
}

func runNode(t *testing.T, mode byte, stream, answers []byte) {
	rig.CheckBuffers(t)
	network := new(peertest.Network)
	hops := &nextHops{t: t, answers: answers, fuzzCEA: mode&fuzzedCEA != 0}
	for _, host := range []string{hop1, hop2, hop3} {
		hops.listen(network, host)
	}
	n := startFuzzedNode(t, network)
	synctest.Wait()

	client := peertest.Dial(t, network, n.Address(), clientHost, "r0.example")
	if mode&afterCER != 0 {
		if cea := client.Exchange(client.CER(4)); cea.Result() != wire.Success {
			t.Fatalf("a valid CER got %d", cea.Result())
		}
	}
	rounds, piece := 1, max(len(stream), 1)
	if mode&secondRound != 0 {
		rounds = 2
	}
	if mode&inPieces != 0 {
		piece = 7
	}
	go func() {
		for range rounds {
			for b := range slices.Chunk(stream, piece) {
				_, _ = client.Conn.Write(b) // the reader notices a close
			}
			time.Sleep(nodePatience / 10)
		}
	}()

	var received [][]byte
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		readFrames(t, client.Conn, func(m []byte) { received = append(received, m) })
	}()
	time.Sleep(2 * nodePatience)
	synctest.Wait()
	closed := false
	select {
	case <-ended:
		closed = true
	default:
	}
	if stats := n.Stats(); stats.InFlight != 0 || stats.Panics != 0 {
		t.Errorf("%d requests have not ended, and there were %d panics", stats.InFlight, stats.Panics)
	}
	_ = client.Conn.Close()
	<-ended
	checkAnswers(t, slices.Repeat(stream, rounds), received, mode&afterCER != 0, closed)
}

func startFuzzedNode(t *testing.T, network transport.Network) *rig.Node {
	trusting := func(host, connect string) diamwire.Peer {
		return diamwire.Peer{
			Host: host, Connect: connect,
			Priority: route.PriorityPolicy{Trust: route.TrustAll, Remap: map[avp.Priority]avp.Priority{0: 1}},
			Overload: route.OverloadPolicy{Trust: route.TrustAll, Receives: true},
		}
	}
	first, second, anywhere := []string{hop1}, []string{hop2}, []string{"*"}
	caching := route.Caching{Usage: avp.AllRealm, Time: time.Minute}
	config := diamwire.Config{
		Host: nodeHost, Realm: nodeRealm, Listen: []string{"aaa://" + nodeHost}, Network: network,
		Peers: []diamwire.Peer{trusting("*", ""), trusting(hop1, "aaa://"+hop1), trusting(hop2, "aaa://"+hop2)},
		Routes: []route.Route{
			{Realm: "r3.example", Action: route.Relay, Peers: first, Standby: second, FollowRealms: anywhere, DialHosts: anywhere},
			{Realm: "r4.example", Action: route.Relay, Peers: []string{hop1, hop2}, Balance: route.Sticky, FollowRealms: anywhere, NewSessionsOnly: true},
			{Realm: "r5.example", Action: route.Relay, Peers: first, FollowRealms: anywhere, Path: route.PathPolicy{Discover: true}},
			{Realm: "r6.example", Action: route.Redirect, Peers: second, Caching: caching},
			{Realm: "r7.example", Action: route.RealmRedirect, RedirectTo: []string{"r4.example"}, Caching: caching},
			{Realm: "r8.example", Action: route.Answer},
		},
		ExplicitRouting: diamwire.JoinPaths,
		Overload:        diamwire.Overload{React: true, Report: true, TargetWait: time.Millisecond},
		DuplicateWindow: time.Minute,
		RequestTimeout:  nodePatience,
		Limits: diamwire.Limits{
			MessageSize: nodeMessageSize, HandshakeSize: nodeMessageSize, HandshakeTime: nodePatience,
			QueueRequests: 4, Workers: 1, Backlog: 2, CacheEntries: 4,
		},
	}
	readAll := func(_ context.Context, req, _ *wire.Message) error {
		_, err := fixture.ReadAll(req)
		return err
	}
	return rig.Start(t, config, func(n *diamwire.Node) {
		n.SetReduction(30)
		n.HandleInline(rig.Gy(), readAll)
		n.Handle(gyCommand(wire.CodeAccounting), func(ctx context.Context, req, ans *wire.Message) error {
			time.Sleep(time.Millisecond)
			return readAll(ctx, req, ans)
		})
		n.HandleLater(gyCommand(wire.CodeSessionTermination), func(ctx context.Context, req, ans *wire.Message, reply diamwire.Reply) {
			time.AfterFunc(time.Millisecond, func() { reply.Send(readAll(ctx, req, ans)) })
		})
	})
}

func gyCommand(code uint32) wire.Command {
	return wire.Command{Application: rig.Gy().Application, Code: code}
}

// checkAnswers pairs what the client received with the requests in its stream.
func checkAnswers(t *testing.T, stream []byte, received [][]byte, open, closed bool) {
	owed, mayClose := make(map[string]int), !open
	for len(stream) >= 4 {
		m, rest := cutFrame(stream)
		if m == nil {
			if headerFault(stream, nodeMessageSize) == 0 {
				break // the rest of it has yet to come
			}
			m, mayClose = stream, true
		}
		if len(m) >= wire.HeaderSize && isRequest(m) {
			owed[identifiers(m)]++
			mayClose = mayClose || number(m[5:8]) == wire.CodeDisconnectPeer
		}
		stream = rest
	}
	for _, m := range received {
		if isRequest(m) {
			continue
		}
		if owed[identifiers(m)]--; owed[identifiers(m)] < 0 {
			t.Errorf("no request awaited the answer %x", m)
		}
	}
	if closed && !mayClose {
		t.Error("the link closed with no broken frame and no DPR")
	}
	for ids, count := range owed {
		if count > 0 && !closed {
			t.Errorf("the link is open, and the request with identifiers %x has no answer", ids)
		}
	}
}

func isRequest(m []byte) bool     { return m[4] >= 0x80 }
func identifiers(m []byte) string { return string(m[12:20]) }

// cutFrame returns the first message in b, or nil if it is broken or incomplete.
func cutFrame(b []byte) (m, rest []byte) {
	if len(b) < wire.HeaderSize || headerFault(b, nodeMessageSize) != 0 || int(number(b[1:4])) > len(b) {
		return nil, nil
	}
	return b[:number(b[1:4])], b[number(b[1:4]):]
}

// mended makes b one message, so that a mutation of its size gets past the framing.
func mended(b []byte) []byte {
	if len(b) < wire.HeaderSize {
		return b
	}
	return message(b, zeroPad(slices.Clone(b[wire.HeaderSize:])))
}

// readFrames checks all that the node writes on a connection, with the reference decoder.
func readFrames(t *testing.T, conn net.Conn, each func(m []byte)) {
	for {
		m := make([]byte, wire.HeaderSize)
		if _, err := io.ReadFull(conn, m); err != nil {
			return
		}
		if headerFault(m, nodeMessageSize) != 0 {
			t.Errorf("the node wrote the header %x", m)
			return
		}
		m = append(m, make([]byte, number(m[1:4])-wire.HeaderSize)...)
		if _, err := io.ReadFull(conn, m[wire.HeaderSize:]); err != nil {
			return
		}
		if _, rest := decode(m[wire.HeaderSize:]); len(rest) != 0 {
			t.Errorf("the node wrote a broken AVP, %x, in %x", rest, m)
		}
		each(m)
	}
}

// nextHops are the servers behind the node. They use up the fuzzed answers, and then say 2001.
type nextHops struct {
	t       *testing.T
	fuzzCEA bool

	mu      sync.Mutex
	answers []byte
}

func (h *nextHops) listen(network transport.Network, host string) {
	listener, err := network.Listen(transport.URI{Hosts: []string{host}, Port: 3868})
	if err != nil {
		h.t.Fatal(err)
	}
	var running sync.WaitGroup
	h.t.Cleanup(func() {
		_ = listener.Close()
		running.Wait()
	})
	running.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			running.Go(func() {
				defer conn.Close()
				readFrames(h.t, conn, func(m []byte) {
					if isRequest(m) {
						_, _ = conn.Write(h.answer(host, m)) // the next read notices a close
					}
				})
			})
		}
	})
}

func (h *nextHops) answer(host string, req []byte) []byte {
	h.mu.Lock()
	defer h.mu.Unlock()
	isCER := number(req[5:8]) == wire.CodeCapabilitiesExchange
	if len(h.answers) == 0 || isCER && (!h.fuzzCEA || host != hop1) {
		fields := []avp.Field{avp.ResultCode.With(uint32(wire.Success))}
		if isCER {
			fields = append(fields, capabilities()...)
		}
		header := slices.Clone(req[:wire.HeaderSize])
		header[4] &= byte(wire.FlagProxiable)
		return message(header, avp.Append(origin(host), fields...))
	}
	ans, rest := cutFrame(h.answers)
	if ans == nil {
		ans = h.answers
	}
	ans, h.answers = slices.Clone(ans), rest
	if len(ans) >= wire.HeaderSize {
		copy(ans[12:], identifiers(req))
	}
	return ans
}

func origin(host string) avp.List {
	return avp.Append(nil, avp.OriginHost.With(host), avp.OriginRealm.With(host[len(host)-len(nodeRealm):]))
}

func capabilities() []avp.Field {
	return []avp.Field{
		avp.HostIPAddress.With(netip.MustParseAddr("127.0.0.1")), avp.VendorID.With(0), avp.ProductName.With("fuzz"),
		avp.AuthApplicationID.With(4),
	}
}

func seedNode(f *testing.F) {
	var id uint32
	build := func(flags wire.Flags, code uint32, host string, fields ...avp.Field) []byte {
		id++
		header := slices.Concat(digits(0, 4), []byte{byte(flags)}, digits(code, 3), digits(4, 4), digits(id, 4), digits(id, 4))
		body := append(avp.Append(nil, avp.SessionID.With(clientHost+";1;1")), origin(host)...)
		return message(header, avp.Append(body, fields...))
	}
	group := func(key avp.Group, members ...avp.Field) avp.Field { return key.With(avp.Append(nil, members...)) }
	path := func(hosts ...string) avp.Field {
		var records []avp.Field
		for _, host := range hosts {
			realm := avp.ExplicitProxyRealm.With(host[len(host)-len(nodeRealm):])
			records = append(records, group(avp.ExplicitPathRecord, avp.ExplicitProxyHost.With(host), realm))
		}
		return group(avp.ExplicitPath, records...)
	}
	ask := func(code uint32, realm string, fields ...avp.Field) []byte {
		return build(wire.FlagRequest|wire.FlagProxiable, code, clientHost, append(fields, avp.DestinationRealm.With(realm))...)
	}
	say := func(result wire.Result, fields ...avp.Field) []byte {
		flags := wire.FlagProxiable
		if result.IsProtocolError() {
			flags |= wire.FlagError
		}
		return build(flags, 272, hop1, append(fields, avp.ResultCode.With(uint32(result)))...)
	}
	supports := group(avp.OCSupportedFeatures, avp.OCFeatureVector.With(1))
	proxied := group(avp.ProxyInfo, avp.ProxyHost.With("p.r0.example"), avp.ProxyState.WithString("state"))
	requests := [][]byte{
		fixture.CCR(),
		ask(272, nodeRealm, supports, proxied, path(clientHost)),
		slices.Repeat(ask(wire.CodeAccounting, nodeRealm, proxied), 3),
		slices.Concat(ask(271, nodeRealm), ask(271, nodeRealm), ask(271, nodeRealm), ask(271, nodeRealm, avp.DRMP.With(0))),
		slices.Concat(ask(275, nodeRealm), ask(275, nodeRealm), ask(275, nodeRealm), ask(999, nodeRealm)),
		ask(272, "r3.example", supports, avp.DRMP.With(3), avp.RouteRecord.With("p.r0.example"), path(clientHost)),
		ask(272, "r3.example", avp.RouteRecord.With(nodeHost)),
		ask(272, nodeRealm, avp.DestinationHost.With(nodeHost), path(nodeHost, hop1)),
		ask(272, nodeRealm, avp.UserName.With("r1.example!r3.example!user@r1.example")),
		ask(258, "r4.example", avp.DestinationHost.With(hop2)),
		slices.Repeat(ask(272, "r4.example"), 10),
		slices.Concat(ask(272, "r5.example"), ask(275, "r5.example")),
		slices.Concat(ask(272, "r6.example"), ask(272, "r7.example"), ask(272, "r9.example")),
		ask(271, "r8.example", avp.AccountingRecordType.With(2), avp.AccountingRecordNumber.With(0)),
		slices.Concat(build(wire.FlagRequest, wire.CodeDeviceWatchdog, clientHost), say(wire.Success)),
		slices.Concat(fixture.CCR(), build(wire.FlagRequest, wire.CodeDisconnectPeer, clientHost, avp.DisconnectCause.With(1))),
		message(fixture.CCR(), []byte("\x00\x00\x01\x07\x40\x00\x00\x01")),
		append([]byte{2}, fixture.CCR()[1:]...),
	}
	report := func(kind avp.ReportType) avp.Field {
		return group(avp.OCOLR, avp.OCSequenceNumber.With(1), avp.OCReportType.With(kind),
			avp.OCReductionPercentage.With(100), avp.OCValidityDuration.With(30))
	}
	answers := [][]byte{
		nil,
		say(wire.Success, supports, report(0), report(1), avp.DRMP.With(2)),
		say(wire.Success, path(nodeHost, hop2, hop1), proxied),
		slices.Concat(say(wire.TooBusy), say(wire.UnableToDeliver)),
		say(wire.InvalidProxyPathStack, group(avp.ExperimentalResult, avp.VendorID.With(2011), avp.ExperimentalResultCode.With(3501))),
		slices.Concat(ask(258, "r0.example", avp.DestinationHost.With(clientHost)), say(wire.Success)),
		message(say(wire.Success), []byte("\x00\x00\x01\x0c\x40\x00\x00\xff")),
		say(wire.Success)[1:],
	}
	for usage := range avp.Usage(7) {
		cache, lasting := avp.RedirectHostUsage.With(usage), avp.RedirectMaxCacheTime.With(60)
		answers = append(answers,
			slices.Concat(say(wire.RedirectIndication, avp.RedirectHost.With("aaa://"+hop3), avp.RedirectHost.With(hop2), cache, lasting),
				say(wire.Success+wire.Result(usage%2)*(wire.TooBusy-wire.Success))),
			say(wire.RealmRedirectIndication, avp.RedirectRealm.With("r9.example"), avp.RedirectRealm.With("r4.example"), cache, lasting))
	}

	cer := build(wire.FlagRequest, wire.CodeCapabilitiesExchange, clientHost, capabilities()...)
	for _, req := range requests {
		f.Add(byte(afterCER|secondRound), req, []byte(nil))
		f.Add(byte(afterCER|oneRequest), req, []byte(nil))
		f.Add(byte(inPieces), slices.Concat(cer, req), []byte(nil))
	}
	for _, ans := range answers {
		f.Add(byte(afterCER|secondRound), ask(272, "r3.example", avp.UserName.With("user@r3.example")), ans)
		f.Add(byte(afterCER|secondRound|oneAnswer), ask(272, "r5.example"), ans)
	}
	for _, b := range seeds(f) {
		f.Add(byte(afterCER), b, b)
	}
	// Messages at the size limit, most of which an answer must echo.
	full := func(m []byte) []byte {
		state := avp.ProxyState.With(make([]byte, nodeMessageSize-len(m)-16))
		return message(m, avp.Append(slices.Clone(m[wire.HeaderSize:]), group(avp.ProxyInfo, state)))
	}
	dwr, dpr := build(wire.FlagRequest, wire.CodeDeviceWatchdog, clientHost), build(wire.FlagRequest, wire.CodeDisconnectPeer, clientHost)
	for _, req := range [][]byte{cer, dwr, dpr, ask(272, nodeRealm), ask(272, "r3.example"), ask(272, "r6.example")} {
		f.Add(byte(afterCER), full(req), []byte(nil))
	}
	f.Add(byte(0), full(cer), []byte(nil))
	f.Add(byte(afterCER), ask(272, "r3.example"), full(say(wire.Success)))
	f.Add(byte(oneRequest), cer, []byte(nil))
	f.Add(byte(afterCER), cer, []byte(nil))
	cea := build(0, wire.CodeCapabilitiesExchange, hop1, append(capabilities(), avp.ResultCode.With(2001))...)
	f.Add(byte(afterCER|fuzzedCEA|oneAnswer), fixture.CCR(), cea)
}
