package peers

import (
	"context"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

const (
	cer = wire.CodeCapabilitiesExchange
	dwr = wire.CodeDeviceWatchdog
	dpr = wire.CodeDisconnectPeer
	ccr = 272

	tw = 30 * time.Second
	tc = 30 * time.Second
)

// A world is a lab in which requests go to the realm "home".
type world struct{ rig.Lab }

func simulate(t *testing.T, script func(*world)) { rig.InLab(t, func(l rig.Lab) { script(&world{l}) }) }

func simulateAs(t *testing.T, name string, script func(*world)) {
	t.Run(name, func(t *testing.T) { simulate(t, script) })
}

func (w *world) elapsed(what string, since time.Time, least, most time.Duration) {
	w.Helper()
	if took := time.Since(since); took < least || took > most {
		w.Errorf("%s after %v, want %v to %v", what, took, least, most)
	}
}

func (w *world) within(limit time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	w.Cleanup(cancel)
	return ctx
}

func anyone() []diamwire.Peer { return []diamwire.Peer{{Host: "*"}} }

func dialled(hosts ...string) (peers []diamwire.Peer) {
	for _, host := range hosts {
		peers = append(peers, diamwire.Peer{Host: host, Connect: rig.Address(host)})
	}
	return peers
}

func (w *world) node(host string, config diamwire.Config, setup ...func(*diamwire.Node)) *rig.Node {
	w.Helper()
	if config.Applications == nil {
		config.Applications = []wire.Application{rig.Gy().Application}
	}
	return w.Start(host, config, setup...)
}

func handle(h diamwire.Handler) func(*diamwire.Node) {
	return func(n *diamwire.Node) { n.Handle(rig.Gy(), h) }
}

func takes(d time.Duration) diamwire.Handler {
	return func(ctx context.Context, _, _ *wire.Message) error {
		select {
		case <-time.After(d):
			return nil
		case <-ctx.Done():
			return wire.TooBusy
		}
	}
}

func (w *world) server(host string, h diamwire.Handler) *rig.Node {
	return w.node(host, diamwire.Config{Peers: anyone()}, handle(h))
}

// client returns a node whose peers are up.
func (w *world) client(host string, peers []diamwire.Peer, routes ...route.Route) *rig.Node {
	w.Helper()
	n := w.node(host, diamwire.Config{Peers: peers, Routes: routes})
	for _, p := range peers {
		n.Await(p.Host)
	}
	return n
}

func primaryAndStandby(primary, standby string) []route.Route {
	return []route.Route{{Realm: "home", Peers: []string{primary}, Standby: []string{standby}}}
}

// A host is a scripted peer that nodes dial.
type host struct {
	w        *world
	name     string
	listener net.Listener
}

func (w *world) host(name string) host {
	return host{w, name, rig.Listen(w, w.Network, rig.Address(name))}
}

func (h host) accept() *peertest.Peer {
	h.w.Helper()
	return h.w.Accept(h.listener, h.name)
}

func (h host) open() *peertest.Peer { h.w.Helper(); return h.openFor(4) }

func (h host) openFor(application uint32) *peertest.Peer {
	h.w.Helper()
	p := h.accept()
	p.Send(p.CEA(p.Expect(cer), application))
	synctest.Wait()
	return p
}

func answerWatchdogs(p *peertest.Peer, count int) {
	for range count {
		p.Send(p.Answer(p.Expect(dwr), wire.Success))
	}
	synctest.Wait()
}

func toHome() avp.Field { return avp.DestinationRealm.With("home") }

func disconnect(p *peertest.Peer, cause avp.DisconnectReason) *wire.Message {
	return p.Exchange(p.Request(wire.Command{Code: dpr}, avp.DisconnectCause.With(cause)))
}

// wantSilence checks that the link lives, and that nothing is waiting on it.
func (w *world) wantSilence(p *peertest.Peer) {
	w.Helper()
	synctest.Wait()
	p.Send(p.Request(wire.Command{Code: dwr}))
	rig.Equal(w, "the next command", p.Receive().Code(), dwr)
}

func (w *world) wantState(n *rig.Node, host string, want peer.State) {
	w.Helper()
	rig.Equal(w, "the state of "+host, n.Status(host).State, want)
}

// An outcome is how a request ended.
type outcome struct {
	by     string
	result wire.Result
	err    error
}

func servedBy(host string) outcome { return outcome{by: host, result: wire.Success} }

func request(n *rig.Node, session string, fields ...avp.Field) *wire.Message {
	req := n.NewRequest(rig.Gy(), session)
	req.Add(toHome())
	for _, f := range fields {
		req.Add(f)
	}
	return req
}

func send(ctx context.Context, n *rig.Node, req *wire.Message) <-chan outcome {
	ended := make(chan outcome, 1)
	err := n.Send(ctx, req, func(ans *wire.Message, err error) {
		o := outcome{err: err}
		if err == nil {
			o.by, o.result = string(ans.OriginHost()), ans.Result()
			ans.Release()
		}
		ended <- o
		close(ended) // so that a second end panics
	})
	if err != nil {
		ended <- outcome{err: err}
	}
	return ended
}

// ask sends a request that outlasts any watchdog.
func (w *world) ask(n *rig.Node, fields ...avp.Field) <-chan outcome {
	return send(w.within(5*time.Minute), n, request(n, "session", fields...))
}
