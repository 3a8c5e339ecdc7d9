package overload

import (
	"context"
	"errors"
	"math"
	"sync/atomic"
	"testing"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// A host's realm is its name after the first dot.
const (
	cli, dra, ocs, ocs2 = "cli.r0.example", "dra.r1.example", "ocs.r2.example", "ocs2.r2.example"
	realm               = "r2.example"
)

var (
	off       = diamwire.Overload{}
	reacting  = diamwire.Overload{React: true}
	reporting = diamwire.Overload{Report: true}
	trusted   = route.OverloadPolicy{Trust: route.TrustAll, Receives: true}
	toOCS     = avp.DestinationHost.With(ocs)
	support   = avp.OCSupportedFeatures.With(avp.Append(nil, avp.OCFeatureVector.With(1)))
)

func olr(kind avp.ReportType, sequence uint64, percent, seconds uint32) avp.Field {
	return avp.OCOLR.With(avp.Append(nil, avp.OCSequenceNumber.With(sequence), avp.OCReportType.With(kind),
		avp.OCReductionPercentage.With(percent), avp.OCValidityDuration.With(seconds)))
}

// A world is a lab of nodes.
type world struct{ rig.Lab }

func inWorld(t *testing.T, test func(*testing.T, world)) {
	t.Helper()
	rig.InLab(t, func(l rig.Lab) { test(l.T, world{l}) })
}

type node struct {
	*rig.Node
	host   string
	served atomic.Int64
}

// start starts a node that dials the next ones, and gives every peer one policy.
func (w world) start(host string, config diamwire.Config, policy route.OverloadPolicy, next ...*node) *node {
	config.Applications = []wire.Application{rig.Gy().Application}
	peer := diamwire.Peer{Host: "*", Overload: policy, Priority: route.PriorityPolicy{Trust: route.TrustAll}}
	config.Peers = append(config.Peers, peer)
	for _, n := range next {
		peer.Host, peer.Connect = n.host, n.Address()
		config.Peers = append(config.Peers, peer)
	}
	started := &node{Node: w.Start(host, config), host: host}
	for _, n := range next {
		started.Await(n.host)
		n.Await(host)
	}
	return started
}

// server answers 2001, with the fields.
func (w world) server(host string, overload diamwire.Overload, fields ...avp.Field) *node {
	n := w.start(host, diamwire.Config{Overload: overload}, trusted)
	n.answerWith(fields...)
	return n
}

func (n *node) answerWith(fields ...avp.Field) {
	n.HandleInline(rig.Gy(), func(_ context.Context, _, ans *wire.Message) error {
		n.served.Add(1)
		for _, f := range fields {
			ans.Add(f)
		}
		return nil
	})
}

func (w world) relay(overload diamwire.Overload, policy route.OverloadPolicy, servers ...*node) *node {
	all := route.Route{Realm: "*", Action: route.Relay}
	for _, n := range servers {
		all.Peers = append(all.Peers, n.host)
	}
	return w.start(dra, diamwire.Config{Overload: overload, Routes: []route.Route{all}}, policy, servers...)
}

func (w world) client(overload diamwire.Overload, next *node) *node {
	return w.start(cli, diamwire.Config{
		Overload: overload, Routes: []route.Route{{Realm: "*", Action: route.Send, Peers: []string{next.host}}},
	}, trusted, next)
}

func (n *node) request(fields ...avp.Field) *wire.Message {
	req := n.NewRequest(rig.Gy(), "")
	req.Add(avp.DestinationRealm.With(realm))
	for _, f := range fields {
		req.Set(f)
	}
	return req
}

// ask returns the answer to one request.
func (n *node) ask(t *testing.T, fields ...avp.Field) *wire.Message {
	t.Helper()
	ans, err := n.Do(t.Context(), n.request(fields...))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(ans.Release)
	return ans
}

// refused stands, among results, for a request that its own node throttled.
const refused wire.Result = 0

func (n *node) try(t *testing.T, fields ...avp.Field) wire.Result {
	ans, err := n.Do(t.Context(), n.request(fields...))
	if errors.Is(err, diamwire.ErrOverload) {
		return refused
	} else if err != nil {
		t.Fatal(err)
	}
	defer ans.Release()
	return ans.Result()
}

const batch = 400

// wantAbated sends a batch. percent of it must end in result, and the rest in 2001.
func (n *node) wantAbated(t *testing.T, percent float64, result wire.Result, fields ...avp.Field) (count uint64) {
	t.Helper()
	for range batch {
		switch got := n.try(t, fields...); got {
		case result:
			count++
		case wire.Success:
		default:
			t.Fatalf("result %d, want %d or 2001", got, result)
		}
	}
	if got := 100 * float64(count) / batch; math.Abs(got-percent) > 1 || percent == 0 && count > 0 {
		t.Errorf("%v%% ended in %d, want %v%%", got, result, percent)
	}
	return count
}

func wantAVPs(t *testing.T, m *wire.Message, announcement, report bool) {
	t.Helper()
	if a, r := m.Has(avp.OCSupportedFeatures.ID()), m.Has(avp.OCOLR.ID()); a != announcement || r != report {
		t.Errorf("OC-Supported-Features: %t, OC-OLR: %t; want %t and %t", a, r, announcement, report)
	}
}
