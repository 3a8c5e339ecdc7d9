package base

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

func TestStreamThatCannotBeFollowedIsReset(t *testing.T) {
	node := rig.Start(t, diamwire.Config{
		Host: nodeHost, Realm: nodeRealm, Listen: []string{"aaa://127.0.0.1:0"},
		Peers: []diamwire.Peer{{Host: clientHost}}, Applications: []wire.Application{{ID: gy}},
	})
	p := peertest.Dial(t, transport.System{}, node.Address(), clientHost, clientRealm)
	p.Exchange(p.CER(gy))
	_ = p.Conn.SetDeadline(time.Now().Add(time.Minute))
	if _, err := p.Conn.Write(bytes.Repeat([]byte{2, 0, 0, 20}, 5)); err != nil {
		t.Fatal(err)
	}
	if _, err := io.Copy(io.Discard, p.Conn); !errors.Is(err, syscall.ECONNRESET) {
		t.Errorf("the connection ended with %v", err)
	}
}

func TestWhatAnAgentAdvertises(t *testing.T) {
	vendors := []wire.Application{{ID: gy}, {ID: 16777238, Vendor: 10415}, {ID: 16777251, Vendor: 10415}}
	proxy := diamwire.Proxy{Answer: stuck}
	for name, c := range map[string]struct {
		config       diamwire.Config
		ids, vendors []uint32
	}{
		"relay": {diamwire.Config{}, []uint32{wire.RelayApplication}, nil},
		"proxy": {diamwire.Config{Proxy: proxy, Applications: vendors}, []uint32{gy}, []uint32{10415}},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, c.config, func(w *world) {
				p := w.Dial(w.node.Address(), "second.near")
				cea := p.Exchange(p.CER(gy))
				all := func(key avp.Uint32) (values []uint32) {
					for value, err := range key.All(cea.AVPs()) {
						if err != nil {
							w.Fatal(err)
						}
						values = append(values, value)
					}
					return values
				}
				if ids, vendors := all(avp.AuthApplicationID), all(avp.SupportedVendorID); !slices.Equal(ids, c.ids) || !slices.Equal(vendors, c.vendors) {
					w.Errorf("applications %v and vendors %v", ids, vendors)
				}
			})
		})
	}
}

func TestVendorApplicationHasExactlyOneId(t *testing.T) {
	auth, acct := avp.AuthApplicationID.With, avp.AcctApplicationID.With
	simulate(t, diamwire.Config{}, func(w *world) {
		for result, c := range map[wire.Result]struct{ given, failed []avp.Field }{
			wire.MissingAVP:            {nil, []avp.Field{auth(0), acct(0)}},
			wire.AVPOccursTooManyTimes: {[]avp.Field{auth(4), acct(3)}, []avp.Field{auth(4), acct(3)}},
		} {
			p := w.Dial(w.node.Address(), "second.near")
			cer := p.CER()
			cer.Add(avp.VendorSpecificApplicationID.With(avp.Append(nil, append(c.given, avp.VendorID.With(10415))...)))
			cea := p.Exchange(cer)
			rig.WantResult(w, cea, result)
			if got := cea.Find(avp.FailedAVP.ID()).Data(); !bytes.Equal(got, avp.Append(nil, c.failed...)) {
				w.Errorf("%d has Failed-AVP %x", result, got)
			}
			p.ExpectClose()
		}
	})
}

// As octets, both names sort before the node's.
func TestElectionIgnoresCase(t *testing.T) {
	for host, nodeWins := range map[string]bool{"A.far": true, "Z.far": false} {
		t.Run(host, func(t *testing.T) {
			simulate(t, diamwire.Config{}, func(w *world) {
				dialled := w.expectDial("site", host)
				if err := w.node.SetPeer(w.Context(), diamwire.Peer{Host: host, Connect: "aaa://site"}); err != nil {
					w.Fatal(err)
				}
				outgoing := dialled()
				cer := outgoing.Receive()
				incoming := w.Dial(w.node.Address(), host)
				incoming.Send(incoming.CER(gy))
				if synctest.Wait(); nodeWins {
					rig.WantResult(w, incoming.Receive(), wire.Success)
					outgoing.ExpectClose()
				} else {
					outgoing.Send(outgoing.CEA(cer, gy))
					incoming.ExpectClose()
				}
				w.node.Await(host)
			})
		})
	}
}

func TestRequestInFlightAtADisconnectFailsOver(t *testing.T) {
	simulate(t, diamwire.Config{}, func(w *world) {
		ended := w.ask(clientRealm)
		w.client.Expect(ccr)
		other := w.Attach(w.node, "other.near", gy)
		dpr := w.client.Request(wire.Command{Code: wire.CodeDisconnectPeer}, avp.DisconnectCause.With(avp.Rebooting))
		rig.WantResult(w, w.client.Exchange(dpr), wire.Success)
		again := other.Expect(ccr)
		other.Send(other.Answer(again, wire.Success))
		if err := <-ended; err != nil || again.Flags()&wire.FlagRetransmitted == 0 {
			w.Errorf("it was sent again with flags %#x, and ended with %v", again.Flags(), err)
		}
	})
}
