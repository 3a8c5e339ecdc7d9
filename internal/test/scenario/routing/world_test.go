package routing

import (
	"context"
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

// A host's realm is its name after the first dot.
const (
	cli, dra         = "cli.r0.example", "dra.r1.example"
	ocs, ocs2, ocs3  = "ocs.r2.example", "ocs2.r2.example", "ocs3.r2.example"
	p1, p2           = "p.r1.example", "p.r2.example"
	in3, in4         = "ocs.r3.example", "ocs.r4.example"
	r1, r2, r3, r4   = "r1.example", "r2.example", "r3.example", "r4.example"
	gy, gx, ccr      = 4, 16777238, 272
	initial, ongoing = 1, 2
	final            = 3
)

func session(id string) avp.Field { return avp.SessionID.With(id) }
func stage(kind int32) avp.Field  { return avp.Enum[int32]{Code: 416}.With(kind) }

func pathOf(hosts ...string) avp.Field {
	var list avp.List
	for _, host := range hosts {
		members := avp.Append(nil, avp.ExplicitProxyHost.With(host), avp.ExplicitProxyRealm.With(rig.RealmOf(host)))
		list = avp.Append(list, avp.ExplicitPathRecord.With(members))
	}
	return avp.ExplicitPath.With(list)
}

func trusting(host string) diamwire.Peer {
	return diamwire.Peer{Host: host, Priority: route.PriorityPolicy{Trust: route.TrustAll}}
}

// wantPath checks m's Explicit-Path byte for byte. No hosts stands for no path.
func wantPath(t *testing.T, m *wire.Message, hosts ...string) {
	t.Helper()
	var want []byte
	if len(hosts) > 0 {
		want = avp.Append(nil, pathOf(hosts...))
	}
	if got := m.Find(avp.ExplicitPath.ID()); string(got) != string(want) {
		t.Errorf("the path is %q, want %v", got, hosts)
	}
}

func wantAddress(t *testing.T, m *wire.Message, host, realm string) {
	t.Helper()
	if string(m.DestinationHost()) != host || !slices.Equal(rig.Values(m, avp.DestinationRealm.ID()), []string{realm}) {
		t.Errorf("it is addressed to %q in %q, want %q in %q", m.DestinationHost(), m.DestinationRealm(), host, realm)
	}
}

// world is one node among scripted peers, on a network in memory and a synctest clock.
type world struct {
	rig.Lab
	node  *rig.Node
	peers map[string]*peertest.Peer
}

// inWorld attaches cli and the hosts to a node, which is dra unless config says
// otherwise. It also checks that no request is left over.
func inWorld(t *testing.T, config diamwire.Config, hosts []string, test func(*testing.T, *world)) {
	t.Helper()
	rig.InLab(t, func(l rig.Lab) {
		w := &world{Lab: l, peers: make(map[string]*peertest.Peer)}
		if config.Host == "" {
			config.Host = dra
		}
		config.Applications = []wire.Application{{ID: gy}, {ID: gx}}
		config.Peers = append(slices.Clip(config.Peers), diamwire.Peer{Host: "*"})
		w.node = l.Start(config.Host, config)
		for _, host := range append([]string{cli}, hosts...) {
			if host != config.Host {
				w.attach(host)
			}
		}
		test(l.T, w)
		w.node.WantIdle()
	})
}

func (w *world) attach(host string) {
	w.peers[host] = w.Attach(w.node, host, wire.RelayApplication)
}

func (w *world) drop(host string) {
	_ = w.peers[host].Conn.Close()
	synctest.Wait()
}

// send has cli send a CCR.
func (w *world) send(fields ...avp.Field) *wire.Message { return w.sendIn(gy, fields...) }

func (w *world) sendIn(application uint32, fields ...avp.Field) *wire.Message {
	req := w.peers[cli].Request(rig.Command(application, ccr), fields...)
	w.peers[cli].Send(req)
	return req
}

// answer has host take the next CCR and answer it, and returns the CCR.
func (w *world) answer(host string, result wire.Result, fields ...avp.Field) *wire.Message {
	w.Helper()
	p := w.peers[host]
	req := p.Expect(ccr)
	p.Send(p.Answer(req, result, fields...))
	return req
}

// result returns cli's next answer, which must have this result.
func (w *world) result(want wire.Result) *wire.Message {
	w.Helper()
	ans := w.peers[cli].Expect(ccr)
	rig.WantResult(w, ans, want)
	return ans
}

// serve has host answer 2001, which must reach cli, and returns the CCR.
func (w *world) serve(host string, fields ...avp.Field) *wire.Message {
	w.Helper()
	req := w.answer(host, wire.Success, fields...)
	w.result(wire.Success)
	return req
}

// own has the node send a CCR, and returns a function that waits for its answer.
func (w *world) own(fields ...avp.Field) (await func(want wire.Result) *wire.Message) {
	w.Helper()
	req, ended := w.node.NewRequest(rig.Gy(), ""), make(chan *wire.Message, 1)
	for _, f := range fields {
		req.Add(f)
	}
	if err := w.node.Send(context.Background(), req, func(ans *wire.Message, _ error) { ended <- ans }); err != nil {
		w.Fatal(err)
	}
	return func(want wire.Result) *wire.Message {
		w.Helper()
		ans := <-ended
		if ans == nil {
			w.Fatal("the request got no answer")
		}
		w.Cleanup(ans.Release)
		rig.WantResult(w, ans, want)
		return ans
	}
}
