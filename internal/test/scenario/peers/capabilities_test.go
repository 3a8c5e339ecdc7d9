package peers

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/ratelog"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/wire"
)

func TestCapabilities(t *testing.T) {
	auth, acct, vendor := avp.AuthApplicationID.With, avp.AcctApplicationID.With, avp.VendorID.With
	group := func(fields ...avp.Field) avp.Field {
		return avp.VendorSpecificApplicationID.With(avp.Append(nil, fields...))
	}
	for name, c := range map[string]struct {
		fields []avp.Field
		want   wire.Result
	}{
		"shared among unknown":  {[]avp.Field{auth(999), auth(4), acct(998)}, wire.Success},
		"shared as accounting":  {[]avp.Field{auth(999), acct(4)}, wire.Success},
		"shared in a group":     {[]avp.Field{group(vendor(1), auth(999)), group(vendor(77), auth(4))}, wire.Success},
		"relay":                 {[]avp.Field{auth(wire.RelayApplication)}, wire.Success},
		"two vendors":           {[]avp.Field{group(vendor(1), vendor(2), auth(4))}, wire.Success},
		"clear text beside TLS": {[]avp.Field{auth(4), avp.InbandSecurityID.With(1), avp.InbandSecurityID.With(0)}, wire.Success},
		"no vendor":             {[]avp.Field{group(auth(4))}, wire.MissingAVP},
		"nothing shared":        {[]avp.Field{auth(999), group(vendor(4), acct(998))}, wire.NoCommonApplication},
		"no application":        {nil, wire.NoCommonApplication},
		"only TLS":              {[]avp.Field{auth(4), avp.InbandSecurityID.With(1)}, wire.NoCommonSecurity},
	} {
		complete := func(m *wire.Message) *wire.Message {
			for _, f := range c.fields {
				m.Add(f)
			}
			return m
		}
		simulateAs(t, "CER, "+name, func(w *world) {
			n := w.server("s.home", rig.Succeed)
			p := w.Dial(n.Address(), "c.away")
			cea := p.Exchange(complete(p.CER()))
			rig.Equal(w, "CEA", cea.Result(), c.want)
			rig.Equal(w, "Failed-AVP", cea.Has(avp.FailedAVP.ID()), c.want == wire.MissingAVP)
			if c.want == wire.Success {
				rig.Equal(w, "answer", p.Exchange(p.Request(rig.Gy(), toHome())).Result(), wire.Success)
				return
			}
			p.ExpectClose()
			rig.Equal(w, "the peer that is left", n.Status("c.away").Host, "")
		})
		simulateAs(t, "CEA, "+name, func(w *world) {
			s := w.host("s.home")
			n := w.node("c.away", diamwire.Config{Peers: dialled("s.home")})
			p := s.accept()
			p.Send(complete(p.CEA(p.Expect(cer))))
			if c.want == wire.Success || c.want == wire.MissingAVP { // a CEA cannot be answered, so it is forgiven
				n.Await("s.home")
				ended := w.ask(n)
				p.Send(p.Answer(p.Expect(ccr), wire.Success))
				rig.Equal(w, "request", <-ended, servedBy("s.home"))
				return
			}
			p.ExpectClose()
			rig.Equal(w, "the reason is given", errors.Is(n.Status("s.home").Err, c.want), true)
		})
	}
}

func TestCallerSeesWhyItsCERFailed(t *testing.T) {
	simulate(t, func(w *world) {
		s := w.host("s.home")
		n := w.node("c.away", diamwire.Config{Peers: dialled("s.home")})
		p := s.accept()
		p.Send(p.Answer(p.Expect(cer), wire.UnknownPeer, avp.ErrorMessage.With("not on the list")))
		if err := n.WaitPeer(w.within(time.Millisecond), "s.home"); !errors.Is(err, wire.UnknownPeer) || !strings.Contains(err.Error(), "not on the list") {
			w.Errorf("got %v", err)
		}
	})
}

func TestCEAMustComeFromTheHostDialled(t *testing.T) {
	for name, want := range map[string]peer.State{"other.home": peer.Down, "S.HOME": peer.Up} {
		simulateAs(t, name, func(w *world) {
			s := w.host("s.home")
			n := w.node("c.away", diamwire.Config{Peers: dialled("s.home")})
			s.name = name
			if p := s.open(); want == peer.Down {
				p.Send(p.Answer(p.Expect(wire.CodeDisconnectPeer), wire.Success))
				p.ExpectClose()
			}
			w.wantState(n, "s.home", want)
		})
	}
}

func TestOurCER(t *testing.T) {
	for ip, configured := range map[string][]netip.Addr{"127.0.0.1": nil, "192.0.2.7": {netip.MustParseAddr("192.0.2.7")}} {
		simulateAs(t, ip, func(w *world) {
			s := w.host("s.home")
			w.node("c.away", diamwire.Config{Peers: dialled("s.home"), HostIPs: configured, Applications: []wire.Application{{ID: 5}}}, handle(rig.Succeed))
			p := s.accept()
			first := p.Expect(cer)
			var ids []uint32
			for id, err := range avp.AuthApplicationID.All(first.AVPs()) {
				rig.Must(w, err)
				ids = append(ids, id)
			}
			slices.Sort(ids)
			rig.Equal(w, "applications", fmt.Sprint(ids), "[4 5]")
			rig.Equal(w, "others", first.Has(avp.AcctApplicationID.ID()) || first.Has(avp.VendorSpecificApplicationID.ID()), false)
			rig.Equal(w, "address", string(first.Find(avp.HostIPAddress.ID()).Data()[2:]), string(netip.MustParseAddr(ip).AsSlice()))
			time.Sleep(5 * time.Second)
			_ = p.Conn.Close()
			before, err := avp.OriginStateID.Get(first.AVPs())
			rig.Must(w, err)
			after, err := avp.OriginStateID.Get(s.accept().Expect(cer).AVPs())
			rig.Must(w, err)
			rig.Equal(w, "Origin-State-Id", after, before)
		})
	}
}

func TestAdmission(t *testing.T) {
	for name, c := range map[string]struct {
		want wire.Result
		kept bool
	}{
		"known.away":    {wire.Success, true},
		"KNOWN.Away":    {wire.Success, true},
		"a.friends":     {wire.Success, false},
		"vouched.away":  {wire.Success, false},
		"stranger.away": {wire.UnknownPeer, false},
		"a.notfriends":  {wire.UnknownPeer, false},
	} {
		simulateAs(t, name, func(w *world) {
			n := w.node("s.home", diamwire.Config{
				Peers: []diamwire.Peer{{Host: "known.away"}, {Host: "*.friends"}},
				Admit: func(a diamwire.Applicant) (diamwire.Peer, bool) {
					return diamwire.Peer{}, a.Host == "vouched.away" && a.Realm == "away" && a.Address != nil
				},
			})
			p := w.Dial(n.Address(), name)
			cea := p.Exchange(p.CER(4))
			rig.Equal(w, "CEA", cea.Result(), c.want)
			rig.Equal(w, "E bit", cea.Flags()&wire.FlagError != 0, c.want == wire.UnknownPeer)
			if c.want == wire.Success {
				n.Await(name)
				synctest.Wait()
				rig.Equal(w, "listed as dynamic", len(n.Stats().Peers) == 2, !c.kept)
			} else {
				p.ExpectClose()
				n.WantLogged(name)
			}
			_ = p.Conn.Close()
			synctest.Wait()
			rig.Equal(w, "peers left", len(n.Stats().Peers), 1)
		})
	}
}

func TestDynamicPeersAreBounded(t *testing.T) {
	simulate(t, func(w *world) {
		n := w.node("s.home", diamwire.Config{Peers: anyone(), Limits: diamwire.Limits{DynamicPeers: 2}})
		first := w.Join(n.Address(), "a.away", 4)
		w.Join(n.Address(), "b.away", 4)
		p := w.Dial(n.Address(), "c.away")
		rig.Equal(w, "CEA", p.Exchange(p.CER(4)).Result(), wire.TooBusy)
		_ = first.Conn.Close()
		synctest.Wait()
		w.Join(n.Address(), "c.away", 4)
	})
}

func TestBadHandshakeCostsOnlyItsConnection(t *testing.T) {
	for name, c := range map[string]struct {
		bytes  func(cer []byte) []byte
		pace   time.Duration // between bytes
		after  time.Duration
		logged string
	}{
		"silence":            {func([]byte) []byte { return nil }, 0, 10 * time.Second, "no CER within"},
		"a byte at a time":   {func(b []byte) []byte { return b }, 3 * time.Second, 10 * time.Second, "no CER within"},
		"traffic before CER": {func(b []byte) []byte { b[7] = 0x10; return b }, 0, 0, "not a CER"},
		"a CEA":              {func(b []byte) []byte { b[4] = 0; return b }, 0, 0, "not a CER"},
		"an endless CER":     {func(b []byte) []byte { b[1] = 1; return b }, 0, 0, "65536"},
	} {
		simulateAs(t, name, func(w *world) {
			n := w.server("s.home", rig.Succeed)
			good, bad, began := w.Join(n.Address(), "good.away", 4), w.Dial(n.Address(), "bad.away"), time.Now()
			data, written := c.bytes(slices.Clone(bad.CER(4).Bytes())), make(chan struct{})
			go func() {
				defer close(written)
				for b := range slices.Chunk(data, 1) {
					if _, err := bad.Conn.Write(b); err != nil {
						return
					}
					time.Sleep(c.pace)
				}
			}()
			bad.ExpectClose()
			w.elapsed("closed", began, c.after, c.after)
			<-written
			n.WantLogged(c.logged)
			w.wantSilence(good)
		})
	}
}

func TestManyIdleConnectionsDoNotLockAPeerOut(t *testing.T) {
	simulate(t, func(w *world) {
		const limit, idle = 8, 200
		n := w.node("s.home", diamwire.Config{Peers: anyone(), Limits: diamwire.Limits{Handshakes: limit}})
		before, oldest, began := w.Join(n.Address(), "before.away", 4), w.Dial(n.Address(), "idle.away"), time.Now()
		for range idle - 1 {
			w.Dial(n.Address(), "idle.away")
		}
		oldest.ExpectClose()
		w.Join(n.Address(), "after.away", 4)
		w.wantSilence(before)
		w.elapsed("served", began, 0, 0)
		rig.Equal(w, "lines logged", strings.Count(n.Log.String(), "Limits.Handshakes"), ratelog.PerSecond)
		time.Sleep(10 * time.Second)
		n.WantLogged(fmt.Sprint("suppressed=", idle+1-limit-ratelog.PerSecond))
	})
}
