package interop

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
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
	"github.com/diamwire/diamwire/internal/test/testcert"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

// wiretap is a network in memory that keeps what nodes write to it. Scripted
// peers use the network inside, so that their faults are not kept.
type wiretap struct {
	peertest.Network
	mu      sync.Mutex
	written bytes.Buffer // whole messages, since each write is a batch of them
}

func (w *wiretap) Dial(ctx context.Context, to transport.URI, from []netip.Addr) (net.Conn, error) {
	conn, err := w.Network.Dial(ctx, to, from)
	return tappedConn{conn, w}, err
}

func (w *wiretap) Listen(on transport.URI) (net.Listener, error) {
	listener, err := w.Network.Listen(on)
	return tappedListener{listener, w}, err
}

type tappedListener struct {
	net.Listener
	tap *wiretap
}

func (l tappedListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return tappedConn{conn, l.tap}, err
}

type tappedConn struct {
	net.Conn
	tap *wiretap
}

func (c tappedConn) Write(b []byte) (int, error) {
	c.tap.mu.Lock()
	c.tap.written.Write(b)
	c.tap.mu.Unlock()
	return c.Conn.Write(b)
}

// messages cuts what was written by the headers' lengths alone.
func (w *wiretap) messages() (all [][]byte) {
	for w.written.Len() >= wire.HeaderSize {
		size := binary.BigEndian.Uint32(w.written.Bytes()) & 0xffffff
		all = append(all, w.written.Next(max(int(size), wire.HeaderSize)))
	}
	return all
}

const (
	scriptedHost = "script.r0.example"
	decliner     = "plain.r4.example"
	secretive    = "tls.r0.example"
)

// everyKindOfMessage runs some nodes, provokes them, and returns all that they sent.
func everyKindOfMessage(t *testing.T) [][]byte {
	tap := new(wiretap)
	synctest.Test(t, func(t *testing.T) {
		client, server := startTappedNodes(t, tap)
		server.SetReduction(10)
		sendSession(t, client)
		provokeRefusals(t, tap)
		provokeErrors(t, tap)
		time.Sleep(time.Minute) // for the watchdogs
		if err := client.Shutdown(t.Context()); err != nil {
			t.Error(err)
		}
	})
	return tap.messages()
}

func startTappedNodes(t *testing.T, tap *wiretap) (client, server *rig.Node) {
	start := func(host string, config diamwire.Config, setup ...func(*diamwire.Node)) *rig.Node {
		config.Host, config.Realm, config.Network, config.Listen = host, rig.RealmOf(host), tap, []string{"aaa://" + host}
		return rig.Start(t, config, setup...)
	}
	trusted := func(host string) diamwire.Peer {
		return diamwire.Peer{
			Host:     host,
			Priority: route.PriorityPolicy{Trust: route.TrustAll, Assign: new(avp.Priority(4))},
			Overload: route.OverloadPolicy{Trust: route.TrustAll, Receives: true},
		}
	}
	dialled := func(host string) diamwire.Peer {
		p := trusted(host)
		p.Connect = "aaa://" + host
		return p
	}
	serve := func(n *diamwire.Node) { n.Handle(rig.Gy(), answerAsAsked) }
	caching := route.Caching{Usage: avp.AllRealm, Time: time.Minute}

	server = start(serverHost, diamwire.Config{
		Peers:           []diamwire.Peer{trusted(relayHost), {Host: scriptedHost}, {Host: secretive, RequireTLS: true}},
		TLS:             testcert.New(t).Config(serverHost),
		ExplicitRouting: diamwire.JoinPaths,
		Overload:        diamwire.Overload{Report: true, ForRealm: true},
	}, serve)
	start(decliner, diamwire.Config{Peers: []diamwire.Peer{trusted(relayHost)}, ExplicitRouting: diamwire.DeclinePaths}, serve)
	relay := start(relayHost, diamwire.Config{
		Peers:           []diamwire.Peer{trusted(clientHost), trusted(scriptedHost), dialled(serverHost), dialled(decliner)},
		ExplicitRouting: diamwire.JoinPaths,
		Routes: []route.Route{
			{Realm: rig.RealmOf(serverHost), Action: route.Relay, Peers: []string{serverHost}},
			{Realm: rig.RealmOf(decliner), Action: route.Relay, Peers: []string{decliner}},
			{Realm: "moved.example", Action: route.Redirect, Peers: []string{"a.moved.example", "aaas://b.moved.example:5868"}, Caching: caching},
			{Realm: "gone.example", Action: route.RealmRedirect, RedirectTo: []string{"a.example", "bc.example"}, Caching: caching},
		},
	})
	client = start(clientHost, diamwire.Config{
		Peers:            []diamwire.Peer{dialled(relayHost)},
		Applications:     []wire.Application{rig.Gy().Application, accounting().Application, {ID: 16777251, Vendor: 10415}},
		FirmwareRevision: 1,
		HostIPs:          []netip.Addr{netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::1")},
		Overload:         diamwire.Overload{React: true},
		Routes:           []route.Route{{Realm: route.AnyRealm, Peers: []string{relayHost}, Path: route.PathPolicy{Discover: true}}},
	})
	// The server does not know this node, so TLS is offered and never begins.
	start("old.r0.example", diamwire.Config{
		Peers:        []diamwire.Peer{{Host: serverHost, Connect: "aaa://" + serverHost, InbandTLS: true}},
		Applications: []wire.Application{rig.Gy().Application},
		TLS:          testcert.New(t).Config("old.r0.example"),
	})
	relay.Await(serverHost, decliner)
	client.Await(relayHost)
	return client, server
}

// answerAsAsked fails in the way that the request's User-Name names.
func answerAsAsked(_ context.Context, req, _ *wire.Message) error {
	switch string(req.Find(avp.UserName.ID()).Data()) {
	case "busy":
		return wire.TooBusy
	case "invalid":
		return avp.Invalid(avp.UserName.With("invalid"))
	case "missing":
		_, err := avp.SessionTimeout.Get(req.AVPs())
		return err
	case "missing address":
		_, err := avp.HostIPAddress.Get(req.AVPs())
		return err
	case "experimental":
		return wire.ExperimentalResult{Vendor: 10415, Code: 5001}
	case "broken":
		return io.ErrUnexpectedEOF
	}
	return nil
}

// sendSession discovers a path and then uses it, and has another discovery declined.
func sendSession(t *testing.T, client *rig.Node) {
	const initial, update = 1, 2
	requestType := avp.Enum[int32]{Code: 416, Flags: avp.Mandatory}
	for _, step := range []struct {
		host string
		kind int32
	}{{serverHost, initial}, {serverHost, update}, {decliner, initial}} {
		req, realm := fixture.BuildCCR(), rig.RealmOf(step.host)
		req.Set(requestType.With(step.kind))
		req.SetEndToEnd(0)
		req.Set(avp.SessionID.With(clientHost + ";1;" + realm))
		req.Set(avp.DestinationRealm.With(realm))
		req.Add(avp.DRMP.With(2))
		req.Add(avp.ProxyInfo.With(avp.Append(nil, avp.ProxyHost.With(clientHost), avp.ProxyState.With([]byte{1}))))
		ans, err := client.Do(t.Context(), req)
		if err != nil {
			t.Fatal(err)
		}
		ans.Release()
	}
}

func dialScripted(t *testing.T, tap *wiretap, node, host string) *peertest.Peer {
	return peertest.Dial(t, &tap.Network, "aaa://"+node, host, rig.RealmOf(host))
}

// sendSpoiled writes m with the byte at an offset replaced, and waits for the answer.
func sendSpoiled(t *testing.T, p *peertest.Peer, m *wire.Message, at int, value byte) {
	b := slices.Clone(m.Bytes())
	b[at] = value
	if _, err := p.Conn.Write(b); err != nil && !errors.Is(err, net.ErrClosed) {
		t.Fatal(err)
	}
	p.Expect(m.Code())
}

// Offsets of the bytes that sendSpoiled replaces.
const (
	versionAt        = 0
	lengthAt         = 3
	firstAVPLengthAt = wire.HeaderSize + 6
)

func provokeRefusals(t *testing.T, tap *wiretap) {
	refused := func(host string, application uint32, edit func(cer *wire.Message)) {
		p := dialScripted(t, tap, serverHost, host)
		cer := p.CER(application)
		if edit != nil {
			edit(cer)
		}
		p.Exchange(cer)
		p.ExpectClose()
		synctest.Wait()
	}
	refused("stranger.example", 4, nil)
	refused(scriptedHost, 1, nil)
	refused(secretive, 4, nil)
	refused(scriptedHost, 4, func(cer *wire.Message) { cer.RemoveAll(avp.OriginRealm.ID()) })
	refused(scriptedHost, 4, func(cer *wire.Message) { cer.Set(avp.OriginHost.With("not a host")) })
	refused(scriptedHost, 4, func(cer *wire.Message) {
		cer.Add(avp.VendorSpecificApplicationID.With(avp.Append(nil,
			avp.VendorID.With(10415), avp.AuthApplicationID.With(4), avp.AcctApplicationID.With(3))))
	})
	p := dialScripted(t, tap, serverHost, scriptedHost)
	sendSpoiled(t, p, p.CER(4), versionAt, 2)
}

func provokeErrors(t *testing.T, tap *wiretap) {
	var p *peertest.Peer
	connect := func(node string) {
		synctest.Wait()
		p = dialScripted(t, tap, node, scriptedHost)
		p.Exchange(p.CER(4))
	}
	request := func(cmd wire.Command, realm string, fields ...avp.Field) *wire.Message {
		m := p.Request(cmd, append(fields, avp.DestinationRealm.With(realm))...)
		m.Insert(m.Find(avp.OriginHost.ID()), avp.SessionID.With(scriptedHost+";1;1"))
		return m
	}
	gy, home := rig.Gy(), rig.RealmOf(serverHost)

	connect(relayHost)
	p.Exchange(request(gy, "moved.example"))
	p.Exchange(request(gy, "gone.example"))
	p.Exchange(request(gy, "nowhere.example"))
	p.Exchange(request(gy, home, avp.RouteRecord.With(relayHost)))
	var path avp.List
	for _, host := range []string{"first.example", relayHost, serverHost} { // the relay is out of place
		path = avp.Append(path, avp.ExplicitPathRecord.With(avp.Append(nil, avp.ExplicitProxyHost.With(host))))
	}
	p.Exchange(request(gy, rig.RealmOf(relayHost), avp.DestinationHost.With(relayHost), avp.ExplicitPath.With(path)))
	sendSpoiled(t, p, request(gy, home), versionAt, 2)

	connect(serverHost)
	for _, fault := range []string{"busy", "invalid", "missing", "missing address", "experimental", "broken"} {
		p.Exchange(request(gy, home, avp.UserName.With(fault)))
	}
	p.Exchange(request(gy, "nowhere.example"))
	p.Exchange(request(wire.Command{Application: gy.Application, Code: wire.CodeReAuth}, home))
	p.Exchange(request(accounting(), home))
	flagged := request(gy, home)
	flagged.SetFlags(flagged.Flags() | wire.FlagError)
	p.Exchange(flagged)
	sendSpoiled(t, p, request(gy, home), firstAVPLengthAt, 0xff)
	for _, last := range []avp.Field{avp.SessionTimeout.With(1), avp.HostIPAddress.With(netip.IPv6Loopback()), avp.ProxyInfo.With(nil)} {
		m := request(gy, home)
		m.Add(last)
		sendSpoiled(t, p, m, m.Len()-last.Size()+6, 0xff)
	}
	sendSpoiled(t, p, p.Request(wire.Command{Code: wire.CodeDeviceWatchdog}), firstAVPLengthAt, 0xff)
	sendSpoiled(t, p, request(gy, home), lengthAt, 21)
}
