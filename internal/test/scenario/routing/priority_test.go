package routing

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

func drmp(p avp.Priority) avp.Field { return avp.DRMP.With(p) }

// labelled returns the fields of a request whose Session-Id is label. A number
// that starts the label is its DRMP.
func labelled(label string) []avp.Field {
	fields := []avp.Field{session(label), rig.ToRealm(r2)}
	var p avp.Priority
	if _, err := fmt.Sscanf(label, "%d", &p); err == nil {
		fields = append(fields, drmp(p))
	}
	return fields
}

func (w *world) sendAll(labels string) {
	for label := range strings.FieldsSeq(labels) {
		w.send(labelled(label)...)
		synctest.Wait()
	}
}

// wantOrder calls next for each of the labels, and compares the Session-Ids.
func wantOrder(t *testing.T, labels string, next func() *wire.Message) {
	t.Helper()
	var got []string
	for range strings.FieldsSeq(labels) {
		got = append(got, string(next().SessionID()))
	}
	rig.Equal(t, "order", strings.Join(got, " "), labels)
}

// plug is more than a link holds, so the writer blocks until its peer reads.
func plug() avp.Field { return avp.Class.With(make([]byte, 256<<10)) }

func TestRequestsAreQueuedByPriority(t *testing.T) {
	for name, c := range map[string]struct {
		byDefault *avp.Priority
		client    diamwire.Peer
		want      string
	}{
		"default 10": {nil, trusting(cli), "0 2a 2b 9 none 10 16 -1 11 15"},
		"default 1":  {new(avp.Priority(1)), trusting(cli), "0 none 16 -1 2a 2b 9 10 11 15"},
		"untrusted":  {nil, diamwire.Peer{Host: cli}, "15 11 none 2a 10 16 9 -1 2b 0"},
	} {
		t.Run(name, func(t *testing.T) {
			config := viaOCS()
			config.DefaultPriority, config.Peers = c.byDefault, []diamwire.Peer{c.client}
			inWorld(t, config, []string{ocs}, func(t *testing.T, w *world) {
				w.send(rig.ToRealm(r2), plug())
				synctest.Wait()
				w.sendAll("15 11 none 2a 10 16 9 -1 2b 0")
				rig.Equal(t, "a DRMP was written", w.serve(ocs).Has(avp.DRMP.ID()), false)
				wantOrder(t, c.want, func() *wire.Message { return w.serve(ocs) })
			})
		})
	}
}

func TestOwnRequestsAreQueuedByPriority(t *testing.T) {
	inWorld(t, originator(route.PathPolicy{}), []string{ocs}, func(t *testing.T, w *world) {
		answers := []func(wire.Result) *wire.Message{w.own(rig.ToRealm(r2), plug())}
		synctest.Wait()
		for _, label := range []string{"12", "none", "3"} {
			answers = append(answers, w.own(labelled(label)...))
		}
		w.answer(ocs, wire.Success)
		wantOrder(t, "3 none 12", func() *wire.Message {
			req := w.answer(ocs, wire.Success)
			rig.Equal(t, "a DRMP", req.Has(avp.DRMP.ID()), string(req.SessionID()) != "none")
			return req
		})
		for _, await := range answers {
			await(wire.Success)
		}
	})
}

func TestAnswersAreQueuedByPriority(t *testing.T) {
	for server, want := range map[route.Trust]string{route.TrustAll: "14 3 none 12 1", route.TrustNone: "1 3 none 12 14"} {
		config := viaOCS()
		config.Peers = []diamwire.Peer{trusting(cli), {Host: ocs, Priority: route.PriorityPolicy{Trust: server}}}
		inWorld(t, config, []string{ocs}, func(t *testing.T, w *world) {
			w.send(rig.ToRealm(r2))
			w.answer(ocs, wire.Success, plug())
			synctest.Wait()
			own := map[string][]avp.Field{"1": {drmp(15)}, "14": {drmp(0)}, "3": {drmp(99)}}
			for _, label := range []string{"12", "1", "none", "3", "14"} {
				w.sendAll(label)
				w.answer(ocs, wire.Success, own[label]...)
				synctest.Wait()
			}
			w.result(wire.Success)
			wantOrder(t, want, func() *wire.Message {
				ans := w.result(wire.Success)
				rig.Equal(t, "a DRMP", ans.Has(avp.DRMP.ID()), server == route.TrustAll && own[string(ans.SessionID())] != nil)
				return ans
			})
		})
	}
}

func TestUrgentRequestPushesOutALessUrgentOne(t *testing.T) {
	config := viaOCS()
	config.Peers, config.Limits.QueueRequests = []diamwire.Peer{trusting(cli)}, 4
	inWorld(t, config, []string{ocs}, func(t *testing.T, w *world) {
		w.send(rig.ToRealm(r2), plug())
		synctest.Wait()
		w.sendAll("12 none 14 15 2 3")
		wantOrder(t, "15 14 12", func() *wire.Message { return w.result(wire.TooBusy) })
		w.serve(ocs)
		wantOrder(t, "2 3 none", func() *wire.Message { return w.serve(ocs) })
	})
}

func TestRequestsAreHandledAndShedByPriority(t *testing.T) {
	config := diamwire.Config{Host: ocs, Peers: []diamwire.Peer{trusting(cli)}, Limits: diamwire.Limits{Workers: 1, Backlog: 4}}
	inWorld(t, config, nil, func(t *testing.T, w *world) {
		turn := make(chan struct{})
		w.node.Handle(rig.Gy(), func(context.Context, *wire.Message, *wire.Message) error {
			<-turn
			return nil
		})
		w.sendAll("first 12 none 14 5a 15 5b 2")
		wantOrder(t, "15 14 12", func() *wire.Message { return w.result(wire.TooBusy) })
		wantOrder(t, "first 2 5a 5b none", func() *wire.Message {
			turn <- struct{}{}
			ans := w.result(wire.Success)
			rig.Equal(t, "a DRMP was written", ans.Has(avp.DRMP.ID()), false)
			return ans
		})
	})
}

func priorities(m *wire.Message) (all []avp.Priority) {
	for p, err := range avp.DRMP.All(m.AVPs()) {
		if err != nil {
			p = -1
		}
		all = append(all, p)
	}
	return all
}

func TestTrustAndRemapping(t *testing.T) {
	remap := map[avp.Priority]avp.Priority{2: 7}
	for name, c := range map[string]struct {
		policy               route.PriorityPolicy
		own, relayed, absent string
	}{
		"none":     {route.PriorityPolicy{}, "[]", "[]", "[]"},
		"adjacent": {route.PriorityPolicy{Trust: route.TrustAdjacent}, "[2 0]", "[]", "[]"},
		"all":      {route.PriorityPolicy{Trust: route.TrustAll}, "[2 0]", "[2 0]", "[]"},
		"remap":    {route.PriorityPolicy{Trust: route.TrustAdjacent, Remap: remap}, "[7]", "[]", "[]"},
		"assign":   {route.PriorityPolicy{Assign: new(avp.Priority(12))}, "[12]", "[12]", "[12]"},
	} {
		t.Run(name, func(t *testing.T) {
			config := viaOCS()
			config.Peers = []diamwire.Peer{{Host: cli, Priority: c.policy}, {Host: ocs, Priority: c.policy}}
			inWorld(t, config, []string{ocs}, func(t *testing.T, w *world) {
				pass := func(origin, want string, fields ...avp.Field) {
					t.Helper()
					client, server := w.peers[cli], w.peers[ocs]
					req := client.Request(rig.Gy(), append(fields, rig.ToRealm(r2))...)
					req.Set(avp.OriginHost.With(cmp.Or(origin, cli)))
					client.Send(req)
					req = server.Expect(ccr)
					rig.Equal(t, "the request's", fmt.Sprint(priorities(req)), want)

					ans := server.Answer(req, wire.Success, fields...)
					ans.Set(avp.OriginHost.With(cmp.Or(origin, ocs)))
					if server.Send(ans); c.policy.Assign != nil {
						want = "[]" // it inherits its request's
					}
					rig.Equal(t, "the answer's", fmt.Sprint(priorities(w.result(wire.Success))), want)
				}
				pass("", c.own, drmp(2), drmp(0))
				pass("far.example", c.relayed, drmp(2), drmp(0))
				pass("", c.absent)
			})
		})
	}
}

func TestOverloadReportThrottlesTheLeastUrgent(t *testing.T) {
	config := viaOCS()
	config.Overload.React = true
	config.Peers = []diamwire.Peer{trusting(cli), {Host: ocs, Overload: route.OverloadPolicy{Trust: route.TrustAll}}}
	inWorld(t, config, nil, func(t *testing.T, w *world) {
		server := rig.Start(t, diamwire.Config{
			Host: ocs, Realm: r2, Network: w.Network, Overload: diamwire.Overload{Report: true, ForRealm: true},
			Peers: []diamwire.Peer{{Host: dra, Connect: w.node.Address(), Overload: route.OverloadPolicy{Receives: true}}},
		}, func(n *diamwire.Node) { n.HandleInline(rig.Gy(), rig.Succeed) })
		w.node.Await(ocs)
		server.SetReduction(25)
		const settling, counted = 1000, 400
		throttled := map[avp.Priority]int{}
		for i := range settling + counted {
			p := []avp.Priority{2, 12}[i%2]
			w.send(rig.ToRealm(r2), rig.ToHost(ocs), drmp(p))
			if w.peers[cli].Expect(ccr).Result() != wire.Success && i >= settling {
				throttled[p]++
			}
		}
		if throttled[2] != 0 || throttled[12] < counted/8 {
			t.Errorf("of %d requests, these were throttled: %v", counted, throttled)
		}
	})
}
