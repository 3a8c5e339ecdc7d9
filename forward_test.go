package diamwire_test

import (
	"fmt"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

func TestRouting(t *testing.T) {
	const pcrf, hub, mme = "pcrf.r3.example", "hub.r8.example", "mme.r0.example"
	routes := []route.Route{
		{Realm: serverRealm, Action: route.Relay, Peers: []string{serverHost}, Standby: []string{otherHost}},
		{Realm: serverRealm, Application: gx, Action: route.Relay, Peers: []string{pcrf}},
		rig.RelayTo("mixed.example", pcrf, serverHost),
		rig.RelayTo("down.example", "absent.down.example"),
		rig.RelayTo("r0.example", clientHost),
		{Realm: route.AnyRealm, Application: 99, Action: route.Relay, Peers: []string{hub}},
	}
	type fields = []avp.Field
	r3, via := rig.ToRealm(serverRealm), avp.RouteRecord.With
	ofVendor := func(id avp.ID, value string) avp.Field {
		return avp.Raw(avp.ID{Code: id.Code, Vendor: 10415}, 0, []byte(value))
	}
	for _, c := range []struct {
		name    string
		cmd     wire.Command
		fields  fields
		flip    wire.Flags
		to      string
		refusal wire.Result
	}{
		{name: "by realm", cmd: rig.Gy(), fields: fields{r3}, to: serverHost},
		{name: "realm in capitals", cmd: rig.Gy(), fields: fields{rig.ToRealm("R3.EXAMPLE")}, to: serverHost},
		{name: "by application", cmd: rig.Command(gx, ccr), fields: fields{r3}, to: pcrf},
		{name: "unknown command and AVP", cmd: rig.Command(gy, 999), fields: fields{r3, avp.Raw(avp.ID{Code: 9999}, avp.Mandatory, []byte("x"))}, to: serverHost},
		{name: "unknown application by default route", cmd: rig.Command(99, 999), fields: fields{rig.ToRealm("r9.example")}, to: hub},
		{name: "the peer with the application", cmd: rig.Gy(), fields: fields{rig.ToRealm("mixed.example")}, to: serverHost},
		{name: "the peer with the other", cmd: rig.Command(gx, ccr), fields: fields{rig.ToRealm("mixed.example")}, to: pcrf},
		{name: "no peer with the application", cmd: rig.Command(98, ccr), fields: fields{r3}, refusal: 3002},
		{name: "host before route", cmd: rig.Gy(), fields: fields{r3, rig.ToHost("OCS2.r3.example")}, to: otherHost},
		{name: "host with no route", cmd: rig.Command(gy, wire.CodeReAuth), fields: fields{rig.ToRealm("r9.example"), rig.ToHost(mme)}, to: mme},
		{name: "host beyond the route", cmd: rig.Gy(), fields: fields{r3, rig.ToHost("far.r3.example")}, to: serverHost},
		{name: "host without the application", cmd: rig.Gy(), fields: fields{r3, rig.ToHost(pcrf)}, refusal: 3002},
		{name: "host and no realm", cmd: rig.Gy(), fields: fields{rig.ToHost("far.r3.example")}, refusal: 3002},
		{name: "our own host", cmd: rig.Gy(), fields: fields{r3, rig.ToHost(relayHost)}, refusal: 3007},
		{name: "no route", cmd: rig.Gy(), fields: fields{rig.ToRealm("r9.example")}, refusal: 3002},
		{name: "no peer up", cmd: rig.Gy(), fields: fields{rig.ToRealm("down.example")}, refusal: 3002},
		{name: "no P bit", cmd: rig.Gy(), fields: fields{r3, rig.ToHost(serverHost)}, flip: wire.FlagProxiable, refusal: 3007},
		{name: "E bit", cmd: rig.Gy(), fields: fields{r3}, flip: wire.FlagError, refusal: 3008},
		{name: "loop", cmd: rig.Gy(), fields: fields{via("a.example"), r3, via("DRA.r1.example")}, refusal: 3005},
		{name: "visited candidate", cmd: rig.Gy(), fields: fields{r3, via("OCS.r3.example")}, to: otherHost},
		{name: "all candidates visited", cmd: rig.Gy(), fields: fields{r3, via(serverHost), via(otherHost)}, refusal: 3002},
		{name: "back to its sender", cmd: rig.Gy(), fields: fields{rig.ToRealm("r0.example")}, refusal: 3002},
		{name: "a vendor's AVPs with routing codes", cmd: rig.Gy(), to: serverHost, fields: fields{
			ofVendor(avp.DestinationRealm.ID(), "r9.example"), ofVendor(avp.DestinationHost.ID(), mme), ofVendor(avp.RouteRecord.ID(), relayHost), r3,
		}},
	} {
		runInLab(t, c.name, func(l lab) {
			agent, client, server := l.relay(diamwire.Config{Routes: routes})
			peers := map[string]*peertest.Peer{serverHost: server}
			for host, application := range map[string]uint32{otherHost: gy, mme: gy, pcrf: gx, hub: wire.RelayApplication} {
				peers[host] = l.Attach(agent, host, application)
			}
			req := awkwardRequest(client, c.cmd, c.fields...)
			req.SetFlags(req.Flags() ^ c.flip)
			for range 2 { // the link lives, and the choice is not luck
				if c.to == "" {
					l.wantAnswer(req, client.Exchange(req), relayHost, c.refusal)
					continue
				}
				forwarded, ans := l.pass(client, peers[c.to], req)
				l.wantAnswer(req, ans, c.to, wire.Success)
				if want := avp.Append(slices.Clone(req.AVPs()), via(clientHost)); !slices.Equal(forwarded.AVPs(), want) {
					l.Errorf("forwarded\n%x, want\n%x", forwarded.AVPs(), want)
				}
			}
			agent.WantIdle()
		})
	}
}

func TestAnswerReturnsOnItsOwnLink(t *testing.T) {
	inLab(t, func(l lab) {
		agent, first, server := l.relay(diamwire.Config{})
		clients := []*peertest.Peer{first, l.Attach(agent, "mme.r0.example", gy)}
		var forwarded []*wire.Message
		for _, client := range clients { // with the same identifiers
			client.Send(awkwardRequest(client, rig.Gy(), rig.ToRealm(serverRealm)))
			forwarded = append(forwarded, server.Expect(ccr))
		}
		for i, client := range slices.Backward(clients) {
			server.Send(server.Answer(forwarded[i], wire.Result(2001+i)))
			rig.WantResult(l, client.Expect(ccr), wire.Result(2001+i))
		}
	})
}

func TestRelayEndsEveryRequest(t *testing.T) {
	for _, fate := range []string{"server silent", "server lost", "client lost", "queue full"} {
		runInLab(t, fate, func(l lab) {
			agent, client, server := l.relay(diamwire.Config{Limits: diamwire.Limits{QueueRequests: 1}})
			req := awkwardRequest(client, rig.Gy(), rig.ToRealm(serverRealm))
			client.Send(req)
			forwarded := server.Expect(ccr)
			switch fate {
			case "server lost":
				_ = server.Conn.Close()
			case "queue full":
				l.wantAnswer(req, client.Exchange(req), relayHost, wire.TooBusy)
			case "client lost":
				_ = client.Conn.Close()
				synctest.Wait()
				server.Send(server.Answer(forwarded, wire.Success))
				agent.WantIdle()
				return
			}
			l.wantAnswer(req, client.Expect(ccr), relayHost, wire.UnableToDeliver)
			agent.WantIdle()
		})
	}
}

func TestStandbyTakesOver(t *testing.T) {
	routes := []route.Route{{Realm: serverRealm, Action: route.Relay, Peers: []string{serverHost}, Standby: []string{otherHost}}}
	for _, lost := range []bool{true, false} {
		runInLab(t, fmt.Sprint("lost=", lost), func(l lab) {
			agent, client, server := l.relay(diamwire.Config{Routes: routes})
			standby := l.Attach(agent, otherHost, gy)
			client.Send(client.Request(rig.Gy(), rig.ToRealm(serverRealm)))
			first := server.Expect(ccr)
			if lost {
				_ = server.Conn.Close()
			} else {
				server.Send(server.Answer(first, wire.TooBusy))
			}
			second := standby.Expect(ccr)
			if !slices.Equal(second.AVPs(), first.AVPs()) || second.EndToEnd() != first.EndToEnd() || (second.Flags()&wire.FlagRetransmitted != 0) != lost {
				l.Errorf("the second attempt is\n%x, after\n%x", second.Bytes(), first.Bytes())
			}
			standby.Send(standby.Answer(second, wire.Success))
			rig.WantResult(l, client.Expect(ccr), wire.Success)
		})
	}
}

func TestBalance(t *testing.T) {
	const requests = 40
	for _, c := range []struct {
		name    string
		balance route.Balance
		want    []uint64 // the shares of otherHost that would be right
	}{
		{"by weight", route.ByWeight, []uint64{30}},
		{"fewest outstanding", route.FewestOutstanding, []uint64{30}},
		{"sticky", route.Sticky, []uint64{0, requests}},
	} {
		runInLab(t, c.name, func(l lab) {
			shared := rig.RelayTo(serverRealm, serverHost, otherHost)
			shared.Balance = c.balance
			agent, client, _ := l.relay(diamwire.Config{Routes: []route.Route{shared}, Peers: []diamwire.Peer{{Host: otherHost, Weight: 3}}})
			l.Attach(agent, otherHost, gy)
			for range requests {
				client.Send(awkwardRequest(client, rig.Gy(), rig.ToRealm(serverRealm)))
			}
			synctest.Wait()
			sent := make(map[string]uint64)
			for _, p := range agent.Stats().Peers {
				sent[p.Host] = p.RequestsSent
			}
			if sent[serverHost]+sent[otherHost] != requests || !slices.Contains(c.want, sent[otherHost]) {
				l.Errorf("the shares are %v", sent)
			}
		})
	}
}
