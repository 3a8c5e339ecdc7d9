package edge

import (
	"fmt"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

func TestConditionsHoldThroughFailover(t *testing.T) {
	visitors := route.Route{Realm: home, Action: route.Relay, IMSI: []string{"00102"}, From: []string{dea}, Peers: []string{hss2}, Standby: []string{hss3}}
	config := diamwire.Config{Routes: []route.Route{rig.RelayTo(home, hss1), visitors}}
	inWorld(t, config, []string{mme, dea, hss1, hss2, hss3}, func(w *world) {
		w.send(mme, rig.ToRealm(home), subscriber("001020000000001"))
		w.serve(hss1, mme)
		w.send(dea, rig.ToRealm(home), subscriber("001010000000001"))
		w.serve(hss1, dea)
		w.send(dea, rig.ToRealm(home), subscriber("001020000000001"))
		w.take(hss2)
		w.drop(hss2)
		w.serve(hss3, dea)
	})
}

func TestRequestsAddressedToTheAgent(t *testing.T) {
	taking := rig.RelayTo(home, hss1)
	taking.Application, taking.AddressedToAgent = gy, true
	inWorld(t, diamwire.Config{Routes: []route.Route{taking, rig.RelayTo(home, hss2)}}, []string{mme, hss1, hss2}, func(w *world) {
		w.send(mme, rig.ToRealm(home), rig.ToHost("DRA."+home))
		w.want(w.serve(hss1, mme), avp.DestinationHost.ID())
		w.sendAs(mme, rig.Command(gx, ccr), rig.ToRealm(home), rig.ToHost(dra))
		w.result(mme, wire.ApplicationUnsupported)
	})
}

// server returns the peer that has been sent a request, and has it answer.
func (w *world) server(client string, counts map[string]uint64) string {
	w.Helper()
	synctest.Wait()
	for _, host := range []string{hss1, hss2, hss3, secret} {
		if sent := w.node.Status(host).RequestsSent; sent > counts[host] {
			counts[host] = sent
			w.serve(host, client)
			return host
		}
	}
	w.Fatalf("no server got the request, which ended with %v", w.take(client).Result())
	return ""
}

func bySubscriber(peers ...string) diamwire.Config {
	return diamwire.Config{Routes: []route.Route{{Realm: home, Action: route.Relay, IMSI: []string{"001"}, Balance: route.BySubscriber, Peers: peers}}}
}

func TestOneSubscriberHasOneServer(t *testing.T) {
	var first []string
	for _, peers := range [][]string{{hss1, hss2, hss3}, {hss3, hss1, hss2}} { // two agents
		inWorld(t, bySubscriber(peers...), append(peers, mme), func(w *world) {
			counts, chosen := make(map[string]uint64), []string(nil)
			for i := range 30 {
				imsi := fmt.Sprintf("00101%010d", i)
				w.sendAs(mme, rig.Command(s6a, ulr), session(fmt.Sprint("s6a", i, peers)), rig.ToRealm(home), avp.UserName.With(imsi))
				chosen = append(chosen, w.server(mme, counts))
				for _, application := range []uint32{gx, gy} {
					w.sendAs(mme, rig.Command(application, ccr), session(fmt.Sprint(application, i)), rig.ToRealm(home), stage(1), subscriber(imsi))
					rig.Equal(w, "the server of "+imsi, w.server(mme, counts), chosen[i])
				}
			}
			if first == nil {
				first = chosen
			}
			if !slices.Equal(chosen, first) || len(counts) != 3 {
				w.Errorf("the agents chose %v and %v", first, chosen)
			}
		})
	}
}

func TestLaterRequestsWithoutTheIMSIStayWithTheirSession(t *testing.T) {
	for _, balance := range []route.Balance{route.BySubscriber, route.Sticky} {
		config := bySubscriber(hss1, hss2, hss3)
		config.Routes[0].Balance = balance
		config.Routes = append(config.Routes, route.Route{Realm: home, Action: route.Redirect, Peers: []string{secret}})
		inWorld(t, config, []string{mme, hss1, hss2, hss3}, func(w *world) {
			counts, homes := make(map[string]uint64), make(map[int]string)
			ask := func(i int, application uint32, fields ...avp.Field) string {
				w.Helper()
				w.sendAs(mme, rig.Command(application, ccr), append(fields, session(fmt.Sprint(application, ";", i)), rig.ToRealm(home))...)
				return w.server(mme, counts)
			}
			imsi := func(i int) avp.Field { return subscriber(fmt.Sprintf("00101%010d", i)) }
			for i := range 20 {
				homes[i] = ask(i, gy, stage(1), imsi(i))
				rig.Equal(w, "an update's server", ask(i, gy, stage(2)), homes[i])
			}
			w.drop(hss1)
			for i := range 20 {
				moved := ask(i, gy, stage(2))
				if homes[i] != hss1 {
					rig.Equal(w, "the server of a session that had no need to move", moved, homes[i])
				}
				if homes[i] = moved; balance == route.BySubscriber {
					rig.Equal(w, "the server of the subscriber's next session", ask(i, gx, stage(4), imsi(i)), moved)
				}
			}
			w.attach(secret) // a new server, which would be some sessions' first choice
			config.Routes[0].Peers = []string{hss2, hss3, secret}
			rig.Must(w, w.node.SetRoutes(config.Routes))
			for i := range 20 {
				w.send(homes[i], session(fmt.Sprint(gy, ";", i)), rig.ToRealm(home), rig.ToHost(mme))
				w.serve(mme, homes[i])
				rig.Equal(w, "the termination's server", ask(i, gy, stage(3)), homes[i])
			}
			rig.Equal(w, "records", w.node.Stats().Sessions, 0)
		})
	}
}

func TestAdvertisedApplicationsAndOriginStateID(t *testing.T) {
	config := diamwire.Config{OriginStateID: new(uint32(0)), Routes: []route.Route{rig.RelayTo(home, hss1)}}
	inWorld(t, config, nil, func(w *world) {
		// said returns a new peer's CEA, and checks the Origin-State-Id in that, a DWA and a DWR.
		said := func(host string, want ...string) *wire.Message {
			p := w.Dial(w.node.Address(), host)
			cea := p.Exchange(p.CER(gy))
			for _, m := range []*wire.Message{cea, p.Exchange(p.Request(wire.Command{Code: wire.CodeDeviceWatchdog})), p.Expect(wire.CodeDeviceWatchdog)} {
				w.want(m, avp.OriginStateID.ID(), want...)
			}
			return cea
		}
		w.want(said(hss1), avp.SupportedVendorID.ID())
		rig.Equal(w, "ours", w.node.OriginStateID(), 0)

		w.node.SetOriginStateID(new(uint32(7)))
		w.node.SetApplications([]wire.Application{{ID: s6a, Vendor: 10415}})
		cea := said(hss2, "\x00\x00\x00\x07")
		w.want(cea, avp.SupportedVendorID.ID(), "\x00\x00\x28\xaf")
		w.want(cea, avp.AuthApplicationID.ID(), "\xff\xff\xff\xff")
		w.want(cea, avp.VendorSpecificApplicationID.ID(), string(avp.Append(nil, avp.VendorID.With(10415), avp.AuthApplicationID.With(s6a))))

		w.node.SetOriginStateID(nil)
		rig.Equal(w, "ours from the clock", w.node.OriginStateID(), 946684800) // when a synctest clock starts
	})
}
