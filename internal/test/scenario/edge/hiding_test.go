package edge

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

const spelt = "MME7.home.example;1;2" // not as in the table

func innerProxy() avp.List {
	return avp.Append(nil, avp.ProxyHost.With(secret), avp.ProxyState.WithString("from "+secret))
}

// sendAbroad has mme send a request that has passed a proxy without a pseudonym.
func (w *world) sendAbroad() {
	w.send(mme, session(spelt), rig.ToRealm(partner), avp.RouteRecord.With(secret), avp.ProxyInfo.With(innerProxy()))
}

// wantAsSent checks that message, or its answer.
func (w *world) wantAsSent(m *wire.Message) {
	w.Helper()
	w.want(m, avp.SessionID.ID(), spelt)
	w.want(m, avp.ProxyInfo.ID(), string(innerProxy()))
	if m.IsRequest() {
		w.want(m, avp.OriginHost.ID(), mme)
		w.want(m, avp.RouteRecord.ID(), secret, mme)
	}
}

func TestHiddenAndRestoredBothWays(t *testing.T) {
	inWorld(t, hidingEdge(dea), []string{mme, hss1, dea}, func(w *world) {
		w.sendAbroad()
		seen := w.answer(dea, wire.Success, avp.ErrorMessage.With("for "+nodeA))
		w.want(seen, avp.OriginHost.ID(), nodeA)
		w.want(seen, avp.RouteRecord.ID(), dra, nodeA)
		ans := w.result(mme, wire.Success)
		w.wantAsSent(ans)
		w.want(ans, avp.ErrorMessage.ID(), "for "+mme)

		// Another agent with the same table, which has seen none of this, takes the server's request.
		other := hidingEdge(dea)
		other.Peers = append(other.Peers, diamwire.Peer{Host: "*"})
		w.node = w.Start("dra2.elsewhere.example", other)
		w.attach(mme)
		w.attach(dea)
		w.sendAs(dea, rig.Command(gy, wire.CodeReAuth), avp.SessionID.WithBytes(seen.SessionID()), rig.ToRealm(home), rig.ToHost(nodeA))
		rar := w.answer(mme, wire.UnableToComply, avp.ErrorReportingHost.With(secret), avp.FailedAVP.With(avp.Append(nil, rig.ToHost(mme))))
		w.want(rar, avp.SessionID.ID(), spelt)
		w.want(rar, avp.DestinationHost.ID(), mme)
		raa := w.result(dea, wire.UnableToComply)
		w.want(raa, avp.SessionID.ID(), string(seen.SessionID()))
		w.want(raa, avp.OriginHost.ID(), nodeA)
	})
}

func TestHidingFollowsTheRequestFromPeerToPeer(t *testing.T) {
	redirect := func(w *world, from, to string) *wire.Message {
		return w.answer(from, wire.RedirectIndication, avp.RedirectHost.With("aaa://"+to))
	}
	for name, move := range map[string]func(w *world, from, to string) *wire.Message{
		"failover": func(w *world, from, _ string) *wire.Message { defer w.drop(from); return w.take(from) },
		"redirect": redirect,
		"retry":    func(w *world, from, _ string) *wire.Message { return w.answer(from, wire.TooBusy) },
	} {
		for _, peers := range [][]string{{dea, open}, {open, dea}, {dea, dea2}} {
			t.Run(name+" from "+peers[0]+" to "+peers[1], func(t *testing.T) {
				inWorld(t, hidingEdge(peers...), append(peers, mme, hss1), func(w *world) {
					w.sendAbroad()
					for i, seen := range []*wire.Message{move(w, peers[0], peers[1]), w.answer(peers[1], wire.Success)} {
						if peers[i] == open {
							w.wantAsSent(seen)
						} else {
							w.want(seen, avp.RouteRecord.ID(), dra, nodeA)
						}
					}
					w.wantAsSent(w.result(mme, wire.Success))
				})
			})
		}
	}
	inWorld(t, hidingEdge(dea), []string{mme, dea, open, dea2}, func(w *world) {
		w.sendAbroad()
		redirect(w, dea, open)
		w.wantAsSent(redirect(w, open, dea2))
		w.answer(dea2, wire.Success)
		w.wantAsSent(w.result(mme, wire.Success))
	})
}

// A request whose hiding loses nothing keeps no copy, and is restored from its link.
func TestSwappedRequestIsRestoredByTheTableThatHidIt(t *testing.T) {
	inWorld(t, hidingEdge(dea, open), []string{mme, dea, open}, func(w *world) {
		for _, id := range []string{";1", ";2"} {
			w.send(mme, session(mme+id), rig.ToRealm(partner), avp.RouteRecord.With(hss1))
		}
		first := w.take(dea)
		w.want(w.take(dea), avp.RouteRecord.ID(), nodeB, nodeA)
		rig.Must(w, w.node.SetHiding(diamwire.Hiding{Names: map[string]string{mme: nodeB, hss1: nodeA}}))
		w.peers[dea].Send(w.peers[dea].Answer(first, wire.Success))
		w.want(w.result(mme, wire.Success), avp.SessionID.ID(), mme+";1")
		w.drop(dea)
		second := w.serve(open, mme)
		w.want(second, avp.SessionID.ID(), mme+";2")
		w.want(second, avp.OriginHost.ID(), mme)
		w.want(second, avp.RouteRecord.ID(), hss1, mme)
	})
}

func TestSwappedRequestPassesAFullHiddenPeer(t *testing.T) {
	config := hidingEdge(dea, open)
	config.Limits.QueueRequests = 1
	inWorld(t, config, []string{mme, dea, open}, func(w *world) {
		w.send(mme, session(mme+";1"), rig.ToRealm(partner))
		first := w.take(dea)
		w.send(mme, session(mme+";2"), rig.ToRealm(partner))
		second := w.serve(open, mme)
		w.want(second, avp.SessionID.ID(), mme+";2")
		w.want(second, avp.RouteRecord.ID(), mme)
		w.peers[dea].Send(w.peers[dea].Answer(first, wire.Success))
		w.result(mme, wire.Success)
	})
}

func TestHostThatAHiddenPeerRedirectsToIsHiddenFromToo(t *testing.T) {
	config := hidingEdge(dea)
	config.Peers, config.Routes[0].DialHosts = config.Peers[:1], []string{"*." + partner}
	inWorld(t, config, []string{mme, dea}, func(w *world) {
		listener := rig.Listen(w, w.Network, rig.Address(dea2))
		w.sendAbroad()
		w.answer(dea, wire.RedirectIndication, avp.RedirectHost.With(rig.Address(dea2)))
		p := w.Accept(listener, dea2)
		p.Send(p.CEA(p.Receive(), gy))
		w.peers[dea2] = p
		w.want(w.serve(dea2, mme), avp.OriginHost.ID(), nodeA)
	})
}

func TestHostWithoutAPseudonymIsRefused(t *testing.T) {
	inWorld(t, hidingEdge(dea, open), []string{hss2, dea, open}, func(w *world) {
		w.send(hss2, session(hss2+";1"), rig.ToRealm(partner))
		w.want(w.result(hss2, wire.UnableToComply), avp.SessionID.ID(), hss2+";1")
		w.node.WantLogged("topology hiding", hss2)

		w.send(dea, session(dea+";1"), rig.ToRealm(home), rig.ToHost(hss2))
		w.answer(hss2, wire.Success)
		ans := w.result(dea, wire.UnableToComply)
		w.want(ans, avp.OriginHost.ID(), dra)
		w.want(ans, avp.SessionID.ID(), dea+";1")

		w.send(dea, session(secret+";1"), rig.ToRealm("nowhere.example"))
		w.want(w.result(dea, wire.UnableToComply), avp.SessionID.ID())
		rig.Equal(w, "refusals", w.node.Stats().Unhidden, 3)
	})
}

func TestTheAgentsOwnMessagesAreHidden(t *testing.T) {
	config := hidingEdge(dea)
	config.DuplicateWindow, config.RequestTimeout = time.Minute, time.Second
	config.Routes = append(config.Routes, route.Route{Realm: "moved.example", Action: route.Redirect, Peers: []string{hss1, secret}})
	blame := func(n *diamwire.Node) {
		n.Handle(rig.Command(s6a, ulr), func(_ context.Context, req, _ *wire.Message) error {
			return avp.Invalid(req.Find(avp.SessionID.ID()).Field())
		})
	}
	inWorld(t, config, []string{mme, hss1, dea}, func(w *world) {
		w.send(dea, rig.ToRealm("moved.example"))
		w.want(w.result(dea, wire.RedirectIndication), avp.RedirectHost.ID(), "aaa://"+nodeB, "aaa://"+dra)

		req := w.sendAs(dea, rig.Command(s6a, ulr), session(nodeA+";1"), rig.ToRealm(home))
		w.result(dea, wire.InvalidAVPValue)
		w.peers[dea].Send(req)
		w.want(w.result(dea, wire.InvalidAVPValue), avp.FailedAVP.ID(), string(avp.Append(nil, session(nodeA+";1"))))
		rig.Equal(w, "duplicates", w.node.Stats().Duplicates, 1)

		w.send(dea, session(nodeA+";2"), rig.ToRealm(home))
		w.take(hss1)
		w.want(w.result(dea, wire.UnableToDeliver), avp.SessionID.ID(), nodeA+";2")
		w.sendAbroad()
		w.take(dea)
		w.wantAsSent(w.result(mme, wire.UnableToDeliver))

		own := func(id string) (*wire.Message, error) {
			req := w.node.NewRequest(rig.Gy(), id)
			req.Add(rig.ToRealm(partner))
			return w.node.Do(w.Context(), req)
		}
		go func() { w.answer(dea, wire.Success) }()
		ans, err := own(spelt)
		rig.Must(w, err)
		w.want(ans, avp.SessionID.ID(), spelt)
		ans.Release()
		if _, err := own(secret + ";1"); err == nil {
			w.Error("a protected name without a pseudonym was sent")
		}
	}, blame)
}

func TestHooksSeeRealNamesAndCannotLetThemOut(t *testing.T) {
	config := hidingEdge(dea)
	config.Proxy.Request = func(_ context.Context, req *wire.Message) (diamwire.Verdict, error) {
		req.Add(avp.ProxyInfo.With(avp.Append(nil, avp.ProxyHost.With(dra), avp.ProxyState.With(req.SessionID()))))
		return diamwire.Verdict{}, nil
	}
	config.Proxy.Answer = func(_ context.Context, req, ans *wire.Message) error {
		if string(req.SessionID()) != spelt || string(ans.SessionID()) != spelt {
			return wire.UnknownSessionID
		}
		ans.Add(avp.ErrorMessage.With("by " + secret))
		return nil
	}
	inWorld(t, config, []string{mme, hss1, dea}, func(w *world) {
		w.sendAbroad()
		seen := w.answer(dea, wire.Success)
		w.wantAsSent(w.result(mme, wire.Success))
		w.send(dea, avp.SessionID.WithBytes(seen.SessionID()), rig.ToRealm(home))
		w.serve(hss1, dea)
	})
}

func TestLoopsAreDetectedThroughHiding(t *testing.T) {
	inWorld(t, hidingEdge(dea), []string{mme, hss1, dea}, func(w *world) {
		w.send(hss1, rig.ToRealm(partner))
		back := w.take(dea)
		looped := back.Clone()
		defer looped.Release()
		looped.Set(rig.ToRealm(home))
		w.peers[dea].Send(looped)
		w.result(dea, wire.UnableToDeliver) // its only server is on its Route-Record
		looped.Add(avp.RouteRecord.With(dra))
		w.peers[dea].Send(looped)
		w.result(dea, wire.LoopDetected)
		w.peers[dea].Send(w.peers[dea].Answer(back, wire.Success))
		w.result(hss1, wire.Success)
	})
}

func TestHidingChangesUnderARequest(t *testing.T) {
	inWorld(t, hidingEdge(open), []string{mme, dea, open}, func(w *world) {
		w.send(mme, session(spelt), rig.ToRealm(partner), rig.ToHost(dea))
		req := w.take(dea)
		rig.Must(w, w.node.SetHiding(diamwire.Hiding{Names: map[string]string{mme: nodeB}}))
		w.peers[dea].Send(w.peers[dea].Answer(req, wire.Success))
		w.want(w.result(mme, wire.Success), avp.SessionID.ID(), spelt)
		w.send(mme, rig.ToRealm(partner), rig.ToHost(dea))
		w.want(w.serve(dea, mme), avp.OriginHost.ID(), nodeB)

		// A peer that a pattern has admitted is hidden from without a new link.
		rig.Must(w, w.node.SetPeer(w.Context(), diamwire.Peer{Host: "*", Hide: true}))
		synctest.Wait()
		w.send(dea, session(mme+";1"), rig.ToRealm(partner))
		w.want(w.serve(open, dea), avp.SessionID.ID(), nodeB+";1")
	})
}

// Hidden requests are edited where they will be sent from, among others of the same read.
func TestHidingInOneRead(t *testing.T) {
	inWorld(t, hidingEdge(dea), []string{mme, dea, open}, func(w *world) {
		var all []byte
		for i := range 60 {
			req := w.peers[mme].Request(rig.Gy(), session([]string{spelt, spelt, secret}[i%3]), rig.ToRealm(partner), rig.ToHost([]string{dea, open}[i/4%2]))
			all = append(all, rig.PadTo(req, 200+i*64).Bytes()...)
		}
		go func() { _, _ = w.peers[mme].Conn.Write(all) }()
		refused := 0
		for i := range 60 {
			switch to := []string{dea, open}[i/4%2]; {
			case to == dea && i%3 == 2:
				refused++
			case len(w.answer(to, wire.Success).Find(avp.Class.ID())) < i*64:
				w.Fatalf("request %d is another's", i)
			}
		}
		for range 60 {
			ans := w.take(mme)
			if i := ans.EndToEnd() - 2; string(ans.SessionID()) != []string{spelt, spelt, secret}[i%3] {
				w.Errorf("answer %d has Session-Id %q", i, ans.SessionID())
			} else if ans.Result() == wire.UnableToComply {
				refused--
			}
		}
		rig.Equal(w, "refusals that are missing", refused, 0)
	})
}

func TestExplicitPathThroughHiding(t *testing.T) {
	pathOf := func(hosts ...string) avp.List {
		var list avp.List
		for _, host := range hosts {
			list = avp.Append(list, avp.ExplicitPathRecord.With(avp.Append(nil, avp.ExplicitProxyHost.With(host), avp.ExplicitProxyRealm.With(rig.RealmOf(host)))))
		}
		return list
	}
	config := hidingEdge(dea)
	config.ExplicitRouting = diamwire.JoinPaths
	inWorld(t, config, []string{mme, dea}, func(w *world) {
		w.send(mme, session(spelt), rig.ToRealm(partner), avp.ExplicitPath.With(pathOf(mme, secret)))
		seen := w.answer(dea, wire.Success, avp.ExplicitPath.With(pathOf(nodeA, dra, dea)))
		w.want(seen, avp.ExplicitPath.ID(), string(pathOf(nodeA, dra)))
		w.want(w.result(mme, wire.Success), avp.ExplicitPath.ID(), string(pathOf(mme, secret, dra, dea)))

		w.send(dea, rig.ToRealm(home), rig.ToHost(dra), avp.ExplicitPath.With(pathOf(dra, nodeA)))
		w.want(w.serve(mme, dea), avp.ExplicitPath.ID(), string(pathOf(mme)))
	})
}
