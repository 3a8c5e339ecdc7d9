package discovery

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

// A host's realm is its name after the first dot.
const (
	self         = "dra.home.example"
	north, south = "north.far.example", "south.far.example"
	a, b, s      = "a." + north, "b." + north, "s." + south
	ttl          = 20 * time.Second
	grace        = 10 * time.Minute // for an idle realm, and for one whose lookups fail
)

func at(host, address string) transport.Target {
	uri, err := transport.ParseURI(address)
	if err != nil {
		panic(err)
	}
	return transport.Target{Host: host, URI: uri, TTL: ttl, Names: []string{rig.RealmOf(host)}}
}

func anyRealm() []route.Route { return []route.Route{{Realm: "*", Action: route.Local}} }

func ranked(rank int, target transport.Target) transport.Target {
	target.Rank = rank
	return target
}

// registry is a Resolver that a test fills.
type registry struct {
	mu      sync.Mutex
	targets map[string][]transport.Target // "*" has those of any other realm
	delay   time.Duration
	failure error
	cached  bool // TTLs count down, from each multiple of ttl
	lookups int
}

func (r *registry) Resolve(ctx context.Context, realm string, _ uint32) ([]transport.Target, error) {
	r.mu.Lock()
	r.lookups++
	targets, known := r.targets[realm]
	if !known {
		targets = r.targets["*"]
	}
	delay, failure := r.delay, r.failure
	if r.cached {
		targets = slices.Clone(targets)
		for i := range targets {
			targets[i].TTL = (ttl - time.Since(time.Now().Truncate(ttl))).Truncate(time.Second)
		}
	}
	r.mu.Unlock()
	select {
	case <-time.After(delay):
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if failure != nil {
		return nil, failure
	}
	if targets == nil {
		return nil, fmt.Errorf("the realm has %w", transport.ErrNoTargets)
	}
	return targets, nil
}

func (r *registry) set(realm string, targets ...transport.Target) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.targets == nil {
		r.targets = make(map[string][]transport.Target)
	}
	r.targets[realm] = targets
}

func (r *registry) slow(delay time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.delay = delay
}

func (r *registry) fail(failure error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.failure = failure
}

// world is a node with discovery, on a network in memory and a synctest clock.
type world struct {
	rig.Lab
	registry
	node *rig.Node
}

// inWorld also checks that no request is left over. The registry comes after any resolver in config.
func inWorld(t *testing.T, config diamwire.Config, test func(*world)) {
	t.Helper()
	rig.InLab(t, func(l rig.Lab) {
		w := &world{Lab: l}
		config.Applications = []wire.Application{rig.Gy().Application}
		if config.Discovery.Realms = []string{"*.far.example"}; config.Discovery.Resolver == nil {
			config.Discovery.Resolver = &w.registry
		} else {
			config.Discovery.Fallbacks = []diamwire.Resolver{&w.registry}
		}
		w.node = l.Start(self, config)
		test(w)
		w.node.WantIdle()
	})
}

// serve starts a server. It answers with its address as Error-Message, after as
// many seconds as the request's Session-Timeout.
func (w *world) serve(host, address string, edits ...func(*diamwire.Config)) transport.Target {
	w.serveWith(host, address, func(_ context.Context, req, ans *wire.Message) error {
		seconds, _ := avp.SessionTimeout.Get(req.AVPs())
		time.Sleep(time.Duration(seconds) * time.Second)
		ans.Add(avp.ErrorMessage.With(address))
		return nil
	}, edits...)
	return at(host, address)
}

func (w *world) serveWith(host, address string, handler diamwire.Handler, edits ...func(*diamwire.Config)) *rig.Node {
	config := diamwire.Config{
		Host: host, Realm: rig.RealmOf(host), Listen: []string{address}, Network: w.Network,
		Peers: []diamwire.Peer{{Host: self}}, Routes: anyRealm(),
	}
	for _, edit := range edits {
		edit(&config)
	}
	return rig.Start(w, config, func(n *diamwire.Node) { n.Handle(rig.Gy(), handler) })
}

// An outcome is the address of the server that answered, or else an error.
type outcome struct {
	address string
	err     error
	took    time.Duration
}

func (w *world) send(ctx context.Context, realm string, fields ...avp.Field) <-chan outcome {
	req, ended, began := w.node.NewRequest(rig.Gy(), ""), make(chan outcome, 1), time.Now()
	for _, f := range append(fields, avp.DestinationRealm.With(realm)) {
		req.Add(f)
	}
	done := func(ans *wire.Message, err error) {
		o := outcome{err: err, took: time.Since(began)}
		if err == nil {
			if o.address = string(ans.Find(avp.ErrorMessage.ID()).Data()); ans.Result() != wire.Success {
				o.err = ans.Result()
			}
			ans.Release()
		}
		ended <- o
	}
	if err := w.node.Send(ctx, req, done); err != nil {
		done(nil, err)
	}
	return ended
}

func (w *world) ask(realm string, fields ...avp.Field) outcome {
	return <-w.send(context.Background(), realm, fields...)
}

func (w *world) wantFrom(o outcome, target transport.Target) {
	w.Helper()
	if got, _ := transport.ParseURI(o.address); o.err != nil || got.String() != target.URI.String() {
		w.Fatalf("got %q, %v after %v; want an answer from %v", o.address, o.err, o.took, target.URI)
	}
}

func (w *world) wantError(o outcome, want error) {
	w.Helper()
	if !errors.Is(o.err, want) {
		w.Fatalf("got %q, %v after %v; want %v", o.address, o.err, o.took, want)
	}
}

func (w *world) wantTook(o outcome, least, most time.Duration) {
	w.Helper()
	if o.took < least || o.took > cmp.Or(most, least) {
		w.Errorf("it took %v, want %v to %v", o.took, least, most)
	}
}

func (w *world) wantLookups(want int) {
	w.Helper()
	synctest.Wait()
	w.mu.Lock()
	defer w.mu.Unlock()
	if counted := w.node.Stats().Lookups; w.lookups != want || counted != uint64(want) {
		w.Errorf("%d lookups, counted as %d; want %d", w.lookups, counted, want)
	}
}
