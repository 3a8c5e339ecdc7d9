package routing

import (
	"context"
	"fmt"
	"testing"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// onSockets starts a node on loopback TCP that dials the next ones, and answers
// CCRs if it has a handler.
func onSockets(t *testing.T, host string, config diamwire.Config, h diamwire.Handler, next map[string]*rig.Node) *rig.Node {
	config.Peers = append(config.Peers, diamwire.Peer{Host: "*"})
	for name, n := range next {
		config.Peers = append(config.Peers, diamwire.Peer{Host: name, Connect: n.Address()})
	}
	node := rig.OnLoopback(t).Start(host, config, func(n *diamwire.Node) {
		if h != nil {
			n.HandleInline(rig.Gy(), h)
		}
	})
	for name := range next {
		node.Await(name)
	}
	return node
}

func do(t *testing.T, client *rig.Node, id string, fields ...avp.Field) *wire.Message {
	t.Helper()
	req := client.NewRequest(rig.Gy(), id)
	for _, f := range fields {
		req.Add(f)
	}
	ans, err := client.Do(t.Context(), req)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(ans.Release)
	rig.WantResult(t, ans, wire.Success)
	return ans
}

func discovering(peers ...string) diamwire.Config {
	return diamwire.Config{
		Applications: []wire.Application{{ID: gy}},
		Routes:       []route.Route{{Realm: "*", Peers: peers, Path: route.PathPolicy{Discover: true}}},
	}
}

// TestFigure1 runs RFC 6159 section 5. A relay that knows nothing of explicit
// routing stands between each two participants, and shows what passed it.
func TestFigure1(t *testing.T) {
	rig.CheckBuffers(t)
	const o, d = "o.r1.example", "d.r2.example"
	requests, answers := make(chan *wire.Message, 8), make(chan *wire.Message, 8)
	watch := diamwire.Proxy{Answer: func(_ context.Context, req, ans *wire.Message) error {
		requests <- req.Clone()
		answers <- ans.Clone()
		return nil
	}}
	next, node := d, onSockets(t, d, diamwire.Config{ExplicitRouting: diamwire.JoinPaths}, rig.Succeed, nil)
	for i, host := range []string{"relay3.r2.example", p2, "relay2.r1.example", p1, "relay1.r1.example"} {
		config := diamwire.Config{Routes: []route.Route{rig.RelayTo("*", next)}}
		if i%2 == 0 {
			config.Proxy = watch
		} else {
			config.ExplicitRouting = diamwire.JoinPaths
		}
		next, node = host, onSockets(t, host, config, nil, map[string]*rig.Node{next: node})
	}
	client := onSockets(t, o, discovering(next), nil, map[string]*rig.Node{next: node})

	// The relays report as the answer passes, so the last hop comes first.
	wantHop := func(host string, path, answered []string) {
		t.Helper()
		req, ans := <-requests, <-answers
		defer req.Release()
		defer ans.Release()
		wantAddress(t, req, host, rig.RealmOf(host))
		wantPath(t, req, path...)
		wantPath(t, ans, answered...)
	}
	whole := []string{o, p1, p2, d}
	wantPath(t, do(t, client, "s", rig.ToHost(d), rig.ToRealm(r2), stage(initial)), whole...)
	wantHop(d, whole[:3], whole)
	wantHop(d, whole[:2], whole)
	wantHop(d, whole[:1], whole)
	for _, kind := range []int32{ongoing, final} {
		wantPath(t, do(t, client, "s", rig.ToHost(d), rig.ToRealm(r2), stage(kind)))
		wantHop(d, whole[3:], nil)
		wantHop(p2, whole[2:], nil)
		wantHop(p1, whole[1:], nil)
	}
	rig.Equal(t, "sessions", client.Stats().PathSessions, 0)
}

func TestSessionStaysOnItsProxy(t *testing.T) {
	for discover, want := range map[bool]int{false: 2, true: 1} {
		t.Run(fmt.Sprint("discover=", discover), func(t *testing.T) {
			rig.CheckBuffers(t)
			server := onSockets(t, ocs, diamwire.Config{ExplicitRouting: diamwire.JoinPaths}, func(ctx context.Context, _, ans *wire.Message) error {
				ans.Add(avp.Class.WithString(diamwire.PeerHost(ctx)))
				return nil
			}, nil)
			proxies := map[string]*rig.Node{}
			for _, host := range []string{p2, "q.r2.example"} {
				proxies[host] = onSockets(t, host, proxyWith(diamwire.JoinPaths), nil, map[string]*rig.Node{ocs: server})
			}
			relay := onSockets(t, dra, diamwire.Config{Routes: []route.Route{rig.RelayTo(r2, p2, "q.r2.example")}}, nil, proxies)
			config := discovering(dra)
			config.Routes[0].Path.Discover = discover
			client := onSockets(t, cli, config, nil, map[string]*rig.Node{dra: relay})

			everUsed := map[string]bool{}
			for _, id := range []string{"a", "b"} {
				used := map[string]bool{}
				for _, kind := range []int32{initial, ongoing, ongoing, ongoing, final} {
					proxy := rig.Values(do(t, client, id, rig.ToRealm(r2), stage(kind)), avp.Class.ID())[0]
					used[proxy], everUsed[proxy] = true, true
				}
				rig.Equal(t, "proxies that one session passed", len(used), want)
			}
			rig.Equal(t, "proxies that the sessions passed", len(everUsed), 2)
		})
	}
}
