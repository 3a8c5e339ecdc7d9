package diamwire_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"
	"testing"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/wire"
)

// awkwardRequest has what a careless answer gets wrong: identifiers of 0, the T
// flag, a late Session-Id, and Proxy-Info in two places.
func awkwardRequest(p *peertest.Peer, cmd wire.Command, fields ...avp.Field) *wire.Message {
	req := p.Request(cmd, slices.Concat([]avp.Field{proxyInfo("p2.example")}, fields,
		[]avp.Field{avp.SessionID.With("cli;1;2"), proxyInfo("p1.example")})...)
	req.SetHopByHop(0)
	req.SetEndToEnd(0)
	req.SetFlags(req.Flags() | wire.FlagRetransmitted)
	return req
}

// wantAnswer checks an answer that host built, by RFC 6733 sections 6.2 and 7.2.
func (l lab) wantAnswer(req, ans *wire.Message, host string, result wire.Result) {
	l.Helper()
	rig.WantResult(l, ans, result)
	count := func(id avp.ID) int { return len(rig.Values(ans, id)) }
	for rule, holds := range map[string]bool{
		"well-formed":         ans.Err() == nil,
		"Session-Id first":    avp.AVP(ans.AVPs()).ID() == avp.SessionID.ID() && bytes.Equal(ans.SessionID(), req.SessionID()),
		"header echoed":       bytes.Equal(ans.Bytes()[5:wire.HeaderSize], req.Bytes()[5:wire.HeaderSize]),
		"P echoed, no R or T": ans.Flags()&^wire.FlagError == req.Flags()&wire.FlagProxiable,
		"own origin":          string(ans.OriginHost()) == host && string(ans.OriginRealm()) == rig.RealmOf(host),
		"Proxy-Info in order": slices.Equal(rig.Values(ans, avp.ProxyInfo.ID()), rig.Values(req, avp.ProxyInfo.ID())),
		"no routing AVPs":     count(avp.DestinationHost.ID())+count(avp.DestinationRealm.ID())+count(avp.RouteRecord.ID()) == 0,
		"one result":          count(avp.ResultCode.ID())+count(avp.ExperimentalResult.ID()) == 1,
	} {
		if !holds {
			l.Errorf("the answer breaks the rule %q: %x", rule, ans.Bytes())
		}
	}
}

func (l lab) write(p *peertest.Peer, raw []byte) {
	l.Helper()
	if _, err := p.Conn.Write(raw); err != nil {
		l.Fatal(err)
	}
}

// withTail returns m's bytes and more, under a header that counts both.
func withTail(m *wire.Message, tail string) []byte {
	raw := slices.Concat(m.Bytes(), []byte(tail))
	binary.BigEndian.PutUint32(raw, 1<<24|uint32(len(raw)))
	return raw
}

func TestBrokenAVPIsAnswered(t *testing.T) {
	const zeroedTimeout = "\x00\x00\x00\x1b\x40\x00\x00\x0c\x00\x00\x00\x00"
	for _, c := range []struct{ name, tail, failed string }{
		{"length 0", "\x00\x00\x00\x1b\x40\x00\x00\x00", zeroedTimeout},
		{"length 1", "\x00\x00\x00\x1b\x40\x00\x00\x01", zeroedTimeout},
		{"past the end", "\x00\x00\x00\x1b\x40\x00\x01\x00abcd", zeroedTimeout},
		{"length 8 with V", "\x00\x00\x00\x05\xc0\x00\x00\x08\x00\x00\x28\xaf", "\x00\x00\x00\x05\xc0\x00\x00\x0c\x00\x00\x28\xaf"},
	} {
		runInLab(t, c.name, func(l lab) {
			_, client, server := l.relay(diamwire.Config{})
			req := awkwardRequest(client, rig.Gy(), rig.ToRealm(serverRealm))
			l.write(client, withTail(req, c.tail))
			ans := client.Expect(ccr)
			l.wantAnswer(req, ans, relayHost, wire.InvalidAVPLength)
			if failed := ans.Find(avp.FailedAVP.ID()).Data(); string(failed) != c.failed {
				l.Errorf("Failed-AVP holds %x, want %x", failed, c.failed)
			}
			_, ans = l.pass(client, server, req)
			rig.WantResult(l, ans, wire.Success)
		})
	}
}

func TestBrokenAnswerEndsItsRequest(t *testing.T) {
	const tail = "\x00\x00\x00\x1b\x40\x00\x00\x00"
	runInLab(t, "at a relay", func(l lab) {
		_, client, server := l.relay(diamwire.Config{})
		req := awkwardRequest(client, rig.Gy(), rig.ToRealm(serverRealm))
		client.Send(req)
		l.write(server, withTail(server.Answer(server.Expect(ccr), wire.Success), tail))
		l.wantAnswer(req, client.Expect(ccr), relayHost, wire.UnableToDeliver)
		_, ans := l.pass(client, server, req)
		rig.WantResult(l, ans, wire.Success)
	})
	withBothCallers(t, "at a client", func(l lab, call caller) {
		client, server := l.ask(diamwire.Config{})
		ended := call(l.Context(), client, newCCR(client, serverRealm))
		l.write(server, withTail(server.Answer(server.Expect(ccr), wire.Success), tail))
		err := <-ended
		if blamed, ok := errors.AsType[*avp.Error](err); !ok || blamed.Result != 5014 {
			l.Errorf("the error is: %v", err)
		}
	})
}

func TestBrokenFrameClosesItsLinkAlone(t *testing.T) {
	for _, c := range []struct {
		name      string
		firstWord uint32
		flags     wire.Flags
		answer    wire.Result
		logs      string
	}{
		{"length below 20", 1<<24 | 16, wire.FlagRequest, 5015, "length 16"},
		{"length not a multiple of 4", 1<<24 | 22, wire.FlagRequest, 5015, "length 22"},
		{"version 2", 2<<24 | 20, wire.FlagRequest, 5011, "version 2"},
		{"version 2 in an answer", 2<<24 | 20, 0, 0, "version 2"},
		{"past the size limit", 1<<24 | 4100, wire.FlagRequest, 0, "limit of 4096"},
	} {
		runInLab(t, c.name, func(l lab) {
			agent, client, server := l.relay(diamwire.Config{Limits: diamwire.Limits{MessageSize: 4096}})
			client.Send(client.Request(rig.Gy(), rig.ToRealm(serverRealm)))
			inFlight := server.Expect(ccr)

			faulty := l.Attach(agent, "bad.r0.example", gy)
			header := bytes.Clone(faulty.Request(rig.Gy()).Bytes()[:wire.HeaderSize])
			binary.BigEndian.PutUint32(header, c.firstWord)
			header[4] = byte(c.flags)
			l.write(faulty, header)
			if c.answer != 0 {
				ans := faulty.Expect(ccr)
				rig.WantResult(l, ans, c.answer)
				if !bytes.Equal(ans.Bytes()[5:wire.HeaderSize], header[5:]) {
					l.Errorf("the answer's header is %x", ans.Bytes()[:wire.HeaderSize])
				}
			}
			faulty.ExpectClose()
			agent.WantLogged(`"peer down" peer=bad.r0.example`, c.logs)

			server.Send(server.Answer(inFlight, wire.Success))
			rig.WantResult(l, client.Expect(ccr), wire.Success)
		})
	}
}

func TestRequestAtTheSizeLimitIsServed(t *testing.T) {
	inLab(t, func(l lab) {
		_, client := l.serve(diamwire.Config{}, rig.Succeed)
		rig.WantResult(l, client.Exchange(rig.PadTo(client.Request(rig.Gy()), 1<<20)), wire.Success)
	})
}

// A neighbour with the same limit would close a link that others share.
func TestRelayKeepsTheSizeLimit(t *testing.T) {
	const limit = 4096
	config := diamwire.Config{Limits: diamwire.Limits{MessageSize: limit}}
	runInLab(t, "no room for Route-Record", func(l lab) {
		_, client, server := l.relay(config)
		client.Send(rig.PadTo(client.Request(rig.Gy(), rig.ToRealm(serverRealm)), limit))
		if client.Expect(ccr).Result().IsSuccess() {
			l.Error("the request succeeded")
		}
		if forwarded, _ := l.pass(client, server, client.Request(rig.Gy(), rig.ToRealm(serverRealm))); forwarded.Len() > limit {
			l.Errorf("%d bytes were forwarded", forwarded.Len())
		}
	})
	runInLab(t, "no room for what an error echoes", func(l lab) {
		_, client, _ := l.relay(config)
		req := client.Request(rig.Gy(), rig.ToRealm("r9"))
		req.Add(avp.SessionID.WithBytes(bytes.Repeat([]byte("s"), limit-req.Len()-8)))
		if ans := client.Exchange(req); ans.Len() > limit || ans.Result() < 3000 {
			l.Errorf("the answer has %d bytes and result %d", ans.Len(), ans.Result())
		}
	})
}
