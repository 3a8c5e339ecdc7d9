package base

import (
	"bytes"
	"context"
	"strings"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/wire"
)

func TestReservedBitsAreIgnoredAndNotEchoed(t *testing.T) {
	simulate(t, diamwire.Config{}, func(w *world) {
		w.node.Handle(rig.Gy(), func(_ context.Context, req, _ *wire.Message) error {
			_, err := avp.UserName.Get(req.AVPs())
			return err
		})
		req := w.request(nodeRealm, avp.Raw(avp.UserName.ID(), avp.Mandatory|0x1f, []byte("user")))
		req.SetFlags(req.Flags() | wire.FlagRetransmitted | 0x0f)
		ans := w.client.Exchange(req)
		if rig.WantResult(w, ans, wire.Success); ans.Flags() != wire.FlagProxiable {
			w.Errorf("the answer has flags %#x", ans.Flags())
		}
	})
}

func TestRelayChangesOnlyWhatItMust(t *testing.T) {
	simulate(t, diamwire.Config{}, func(w *world) {
		unknown := avp.Raw(avp.ID{Code: 99999, Vendor: 7}, avp.Mandatory, []byte("odd"))
		req := w.request(serverRealm, unknown, avp.RouteRecord.With("first.near"), avp.UserName.With("user"))
		req.SetFlags(req.Flags() | wire.FlagRetransmitted)
		w.client.Send(req)
		got := w.server.Expect(ccr)
		req.Add(avp.RouteRecord.With(clientHost))
		if got.Flags() != req.Flags() || got.EndToEnd() != req.EndToEnd() || !bytes.Equal(got.AVPs(), req.AVPs()) {
			w.Errorf("forwarded\n%x, want but for the Hop-by-Hop id\n%x", got.Bytes(), req.Bytes())
		}
		for _, result := range []wire.Result{wire.AuthorizationRejected, 9999} {
			ans := w.server.Answer(got, result, unknown)
			w.server.Send(ans)
			ans.SetHopByHop(req.HopByHop())
			if back := w.client.Expect(ccr); !bytes.Equal(back.Bytes(), ans.Bytes()) || back.Result().IsSuccess() {
				w.Errorf("passed back\n%x, want\n%x", back.Bytes(), ans.Bytes())
			}
			req = w.request(serverRealm)
			w.client.Send(req)
			got = w.server.Expect(ccr)
		}
	})
}

func TestOwnRequestsHaveTheirOwnIdentifiers(t *testing.T) {
	simulate(t, diamwire.Config{}, func(w *world) {
		hopByHop, endToEnd := map[uint32]bool{}, map[uint32]bool{}
		const count = 600 // more than a page of pending slots
		for range count {
			w.ask(serverRealm)
			req := w.server.Expect(ccr)
			hopByHop[req.HopByHop()], endToEnd[req.EndToEnd()] = true, true
			if req.Flags() != wire.FlagRequest|wire.FlagProxiable || string(req.OriginHost()) != nodeHost || string(req.OriginRealm()) != nodeRealm {
				w.Fatalf("request %x", req.Bytes())
			}
		}
		if len(hopByHop) != count || len(endToEnd) != count {
			w.Errorf("%d requests have %d Hop-by-Hop and %d End-to-End ids", count, len(hopByHop), len(endToEnd))
		}
	})
}

func TestEndToEndIdsStartFromTheClock(t *testing.T) {
	simulate(t, diamwire.Config{}, func(w *world) {
		req := w.node.NewRequest(rig.Gy(), "")
		defer req.Release()
		if req.EndToEnd()>>20 != uint32(time.Now().Unix())&0xfff {
			w.Errorf("End-to-End id %#x at %#x", req.EndToEnd(), time.Now().Unix())
		}
	})
}

func TestRequestWithTheErrorBit(t *testing.T) {
	simulate(t, diamwire.Config{}, func(w *world) {
		req := w.request(serverRealm)
		req.SetFlags(req.Flags() | wire.FlagError)
		rig.WantResult(w, w.client.Exchange(req), wire.InvalidHdrBits)
		if _, err := w.node.Do(w.Context(), req.Clone()); err == nil || !strings.Contains(err.Error(), "E bit") {
			w.Errorf("sending it gave %v", err)
		}
	})
}

func TestLinkMessagesStayOnTheLink(t *testing.T) {
	simulate(t, diamwire.Config{}, func(w *world) {
		for _, code := range []uint32{wire.CodeCapabilitiesExchange, wire.CodeDeviceWatchdog} {
			ans := w.client.Exchange(w.client.Request(wire.Command{Code: code}, avp.DestinationRealm.With(serverRealm)))
			if rig.WantResult(w, ans, wire.Success); string(ans.OriginHost()) != nodeHost {
				w.Errorf("command %d was answered by %s", code, ans.OriginHost())
			}
			if _, err := w.node.Do(w.Context(), w.node.NewRequest(wire.Command{Code: code}, "")); err == nil {
				w.Errorf("the application could send command %d", code)
			}
		}
		dwr := w.server.Receive()
		go func() { _ = w.node.RemovePeer(w.Context(), serverHost) }()
		for _, m := range []*wire.Message{dwr, w.server.Expect(wire.CodeDisconnectPeer)} {
			if m.Application() != 0 || m.Flags() != wire.FlagRequest || string(m.OriginHost()) != nodeHost ||
				m.Has(avp.DestinationRealm.ID()) || m.Has(avp.DestinationHost.ID()) {
				w.Errorf("the link's own request is %x", m.Bytes())
			}
		}
	})
}

func TestProxyThatFailsAnAnswerNamesItself(t *testing.T) {
	for name, c := range map[string]struct {
		hook           func(ans *wire.Message) error
		given, becomes wire.Result
		reporter       string
	}{
		"returned":  {func(*wire.Message) error { return wire.AuthorizationRejected }, 2001, 5003, nodeHost},
		"edited":    {func(ans *wire.Message) error { ans.SetResult(5003); return nil }, 2001, 5003, nodeHost},
		"success":   {func(ans *wire.Message) error { ans.SetResult(2002); return nil }, 2001, 2002, ""},
		"passed on": {func(*wire.Message) error { return nil }, 5003, 5003, ""},
	} {
		t.Run(name, func(t *testing.T) {
			proxy := diamwire.Proxy{Answer: func(_ context.Context, _, ans *wire.Message) error { return c.hook(ans) }}
			simulate(t, diamwire.Config{Proxy: proxy}, func(w *world) {
				w.client.Send(w.request(serverRealm))
				w.server.Send(w.server.Answer(w.server.Expect(ccr), c.given))
				ans := w.client.Expect(ccr)
				rig.WantResult(w, ans, c.becomes)
				if got := string(ans.Find(avp.ErrorReportingHost.ID()).Data()); got != c.reporter {
					w.Errorf("Error-Reporting-Host is %q, want %q", got, c.reporter)
				}
			})
		})
	}
}

// Without the E bit, an answer must fit its command's grammar (RFC 6733 section 7.1.5).
func TestPermanentFailureEchoesWhatItsCommandRequires(t *testing.T) {
	requestType, requestNumber := avp.Uint32{Code: 416, Flags: avp.Mandatory}, avp.Uint32{Code: 415, Flags: avp.Mandatory}
	missing := avp.Missing(avp.UserName.With(""))
	for name, c := range map[string]struct {
		validator, handler error
		want               wire.Result
	}{
		"validator":      {missing, nil, wire.MissingAVP},
		"handler":        {nil, missing, wire.MissingAVP},
		"other error":    {nil, context.Canceled, wire.UnableToComply},
		"protocol error": {wire.InvalidAVPBits, nil, wire.InvalidAVPBits},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, diamwire.Config{Validate: func(*wire.Message) error { return c.validator }}, func(w *world) {
				w.node.Handle(rig.Gy(), func(context.Context, *wire.Message, *wire.Message) error { return c.handler })
				echoed := []avp.Field{avp.AuthApplicationID.With(gy), requestType.With(1), requestNumber.With(7)}
				short := avp.Raw(avp.AuthSessionState.ID(), avp.Mandatory, []byte{1})
				ans := w.client.Exchange(w.request(nodeRealm, append(echoed, requestNumber.With(8), short)...))
				rig.WantResult(w, ans, c.want)
				if c.want.IsProtocolError() {
					echoed = nil
				}
				if got := ans.From(avp.AuthApplicationID.ID()); !bytes.Equal(got, avp.Append(nil, echoed...)) {
					w.Errorf("it echoes %x", got)
				}
			})
		})
	}
}

func TestAnswerToAnotherCommandIsRefused(t *testing.T) {
	simulate(t, diamwire.Config{}, func(w *world) {
		w.client.Send(w.request(serverRealm))
		req, other := w.server.Expect(ccr), w.server.Request(wire.Command{Application: rig.Gy().Application, Code: wire.CodeReAuth})
		other.SetHopByHop(req.HopByHop())
		other.SetEndToEnd(req.EndToEnd())
		w.server.Send(w.server.Answer(other, wire.Success))
		rig.WantResult(w, w.client.Expect(ccr), wire.UnableToDeliver)
	})
}
