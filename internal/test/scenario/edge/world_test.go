package edge

import (
	"bytes"
	"regexp"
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
	home, partner      = "home.example", "partner.example"
	dra                = "dra.home.example"
	mme, nodeA         = "mme7.home.example", "node-a.home.example"
	hss1, nodeB        = "hss1.home.example", "node-b.home.example"
	hss2, hss3, secret = "hss2.home.example", "hss3.home.example", "db.home.example" // these have no pseudonym
	dea, dea2, open    = "dea.partner.example", "dea2.partner.example", "open.partner.example"
	gy, gx, s6a        = 4, 16777238, 16777251
	ccr, ulr, clr      = 272, 316, 317
)

func session(id string) avp.Field { return avp.SessionID.With(id) }
func stage(kind int32) avp.Field  { return avp.Enum[int32]{Code: 416}.With(kind) }

func subscriber(imsi string) avp.Field {
	return avp.Group{Code: 443}.With(avp.Append(nil, avp.Enum[int32]{Code: 450}.With(1), avp.String{Code: 444}.With(imsi)))
}

// hidingEdge hides the home network from dea and dea2, and relays the partner's realm to these peers.
func hidingEdge(peers ...string) diamwire.Config {
	abroad := rig.RelayTo(partner, peers[0])
	abroad.Standby = peers[1:]
	return diamwire.Config{
		Peers:  []diamwire.Peer{{Host: dea, Hide: true}, {Host: dea2, Hide: true}},
		Hiding: diamwire.Hiding{Hosts: []string{"*." + home}, Names: map[string]string{mme: nodeA, hss1: nodeB}},
		Routes: []route.Route{abroad, rig.RelayTo(home, hss1)},
	}
}

// world is the agent among scripted peers, on a network in memory and a synctest clock.
type world struct {
	rig.Lab
	node  *rig.Node
	peers map[string]*peertest.Peer
	hides bool // from dea and dea2
}

func inWorld(t *testing.T, config diamwire.Config, hosts []string, test func(*world), setup ...func(*diamwire.Node)) {
	t.Helper()
	rig.InLab(t, func(l rig.Lab) {
		config.Peers = append(slices.Clip(config.Peers), diamwire.Peer{Host: "*"})
		w := &world{l, l.Start(dra, config, setup...), make(map[string]*peertest.Peer), config.Peers[0].Hide}
		for _, host := range hosts {
			w.attach(host)
		}
		test(w)
		w.node.WantIdle()
	})
}

func (w *world) attach(host string) { w.peers[host] = w.Attach(w.node, host, wire.RelayApplication) }

func (w *world) drop(host string) {
	_ = w.peers[host].Conn.Close()
	synctest.Wait()
}

// send has a peer send a CCR. Each field replaces the one that is there, if any.
func (w *world) send(from string, fields ...avp.Field) *wire.Message {
	return w.sendAs(from, rig.Gy(), fields...)
}

func (w *world) sendAs(from string, cmd wire.Command, fields ...avp.Field) *wire.Message {
	req := w.peers[from].Request(cmd)
	for _, f := range fields {
		req.Set(f)
	}
	w.peers[from].Send(req)
	return req
}

// take returns a peer's next message. A hidden peer's must have no protected name.
func (w *world) take(host string) *wire.Message {
	w.Helper()
	m := w.peers[host].Receive()
	if w.hides && (host == dea || host == dea2) {
		for _, name := range regexp.MustCompile(`[\w-]*\.home\.example`).FindAll(bytes.ToLower(m.Bytes()), -1) {
			if !slices.ContainsFunc([]string{dra, nodeA, nodeB}, func(allowed string) bool { return bytes.HasSuffix(name, []byte(allowed)) }) {
				w.Errorf("%s was shown %q, in %q", host, name, m.AVPs())
			}
		}
	}
	return m
}

// answer has a peer answer its next request, and returns that.
func (w *world) answer(host string, result wire.Result, fields ...avp.Field) *wire.Message {
	w.Helper()
	req := w.take(host)
	w.peers[host].Send(w.peers[host].Answer(req, result, fields...))
	return req
}

// result returns a peer's next answer, which must have this result.
func (w *world) result(host string, want wire.Result) *wire.Message {
	w.Helper()
	ans := w.take(host)
	rig.WantResult(w, ans, want)
	return ans
}

// serve has server answer 2001, which must reach client, and returns the request.
func (w *world) serve(server, client string) *wire.Message {
	w.Helper()
	req := w.answer(server, wire.Success)
	w.result(client, wire.Success)
	return req
}

// want checks the data of each top-level AVP with an id.
func (w *world) want(m *wire.Message, id avp.ID, values ...string) {
	w.Helper()
	if got := rig.Values(m, id); !slices.Equal(got, values) {
		w.Errorf("%v is %q, want %q", id, got, values)
	}
}
