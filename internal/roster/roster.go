// Package roster knows who a node's peers are: configured, admitted or dialled.
// It runs them, and the listeners that they connect to.
package roster

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/cache"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/life"
	"github.com/diamwire/diamwire/internal/lobby"
	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/internal/refusal"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

// Config is the roster's part of a node's configuration, which has been checked.
type Config struct {
	Listen []transport.URI
	Peers  []neighbour.Settings
	// Check fills in the defaults of a peer that comes later, and parses its
	// address. Its error names the fault under field.
	Check func(field string, settings *neighbour.Settings) (transport.URI, error)
	// Admit and OnPeer are the application's, and may be nil.
	Admit  func(host, realm string, address net.Addr) (neighbour.Settings, bool)
	OnPeer func(host string, state peer.State, reason error)
}

// Attacher returns the receiver for a neighbour's new link.
type Attacher func(*neighbour.Neighbour, *peer.Link) peer.Receiver

// Roster is safe for concurrent use. Finding a neighbour takes no lock.
type Roster struct {
	local  *local.Node
	config Config
	attach Attacher
	wanted func(host string) bool // see KeepWhile
	way    Way

	table     table
	lobby     lobby.Lobby
	admitting atomic.Int64 // calls of Config.Admit
	links     atomic.Int64 // that the neighbours have, or are about to
	watch     watch
	gone      *cache.Cache[bool]

	mu         sync.Mutex            // guards what follows, and changes to the table
	patterns   map[string]*pattern   // by suffix
	dropped    map[*pattern]struct{} // that still have members
	admittedBy map[*neighbour.Neighbour]*pattern
	departed   peer.Status // the counters of the dynamic peers that have gone
	dynamic    int
	started    bool
	listeners  []net.Listener
	addresses  []string
}

// New returns a roster that does nothing until [Roster.Start].
func New(node *local.Node, config Config, attach Attacher) (*Roster, error) {
	r := &Roster{local: node, config: config, attach: attach}
	r.patterns, r.admittedBy = make(map[string]*pattern), make(map[*neighbour.Neighbour]*pattern)
	r.dropped = make(map[*pattern]struct{})
	r.gone = cache.New[bool](node.CacheEntries, node.CacheBytes).In(node.Caches)
	r.table.init()
	r.watch.init()
	for _, settings := range config.Peers {
		nb, err := r.newNeighbour(settings, neighbour.Static, nil)
		switch {
		case err != nil:
			return nil, err
		case settings.IsPattern():
			r.setPattern(*nb.Settings())
		default:
			r.insert(nb)
		}
	}
	return r, nil
}

// Find returns the neighbour with this host, or nil.
func (r *Roster) Find(host []byte) *neighbour.Neighbour { return r.table.find(host) }

// Named is Find for a string.
func (r *Roster) Named(host string) *neighbour.Neighbour {
	var room [fold.MaxName]byte
	return r.Find(append(room[:0], host...))
}

// All returns every neighbour, those aside too, in a list that must not be changed.
func (r *Roster) All() []*neighbour.Neighbour { return r.table.all() }

// MayKnow reports whether a host is a peer, or could become one by connecting.
func (r *Roster) MayKnow(host string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.config.Admit != nil || r.Named(host) != nil || r.covering(host) != nil
}

// PatternFor returns the settings of the longest pattern that covers host, or none.
func (r *Roster) PatternFor(host string) (settings neighbour.Settings) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if p := r.covering(host); p != nil {
		settings = p.settings
	}
	return settings
}

// MayKnowAny is MayKnow for a host, or for any that a pattern covers.
func (r *Roster) MayKnowAny(pattern string) bool {
	covered := []string{pattern}
	if r.MayKnow(pattern) || slices.ContainsFunc(r.All(), func(nb *neighbour.Neighbour) bool { return fold.Match(covered, nb.Host) }) {
		return true
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, p := range r.patterns {
		if fold.Match(covered, p.settings.Host) {
			return true
		}
	}
	return false
}

// Check is Config.Check.
func (r *Roster) Check(field string, settings *neighbour.Settings) (transport.URI, error) {
	return r.config.Check(field, settings)
}

// Census shows each neighbour to visit, with the pattern that admitted it if any,
// and returns the sum of the dynamic ones that have gone. No neighbour is in both, or in neither.
func (r *Roster) Census(visit func(nb *neighbour.Neighbour, pattern string)) (departed peer.Status) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, nb := range r.All() {
		if p := r.admittedBy[nb]; p != nil {
			visit(nb, p.settings.Host)
		} else if !nb.IsAside() {
			visit(nb, "")
		}
	}
	departed.Add(r.departed)
	return departed
}

// Start opens the listeners, has the node enter its running phase, and begins to dial.
func (r *Roster) Start() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.phase() != life.Configured {
		return errors.New("a node can be started only once")
	}
	accepters, err := r.listen()
	if err != nil {
		return err
	}
	r.startEvents()
	r.started = true
	r.local.Life.Enter(life.Running)
	for _, accept := range accepters {
		r.local.Life.Go(accept)
	}
	for _, nb := range r.All() {
		r.run(nb)
	}
	return nil
}

// Drain has the node enter its draining phase, in which no peer can connect.
func (r *Roster) Drain() {
	r.mu.Lock()
	r.local.Life.Enter(life.Draining)
	r.closeListeners()
	r.mu.Unlock()
	r.lobby.Trim(0, refusal.ErrShutdown)
}

// Stop disconnects every neighbour of a node that has stopped, and waits for that.
func (r *Roster) Stop() {
	var leaving sync.WaitGroup
	r.mu.Lock()
	if r.started {
		for _, nb := range r.All() {
			leaving.Go(func() { nb.Leave(avp.Rebooting) })
		}
	}
	r.mu.Unlock()
	leaving.Wait()
	r.stopEvents()
}

func (r *Roster) phase() life.Phase { return r.local.Life.Phase() }

func (r *Roster) newNeighbour(settings neighbour.Settings, origin neighbour.Origin, certificateNames []string) (*neighbour.Neighbour, error) {
	connect, err := r.Check("Peer", &settings)
	if err != nil {
		return nil, err
	}
	nb := neighbour.New(r.local, settings, connect, origin, certificateNames, r)
	nb.KeepWhile(r.wanted)
	return nb, nil
}

// addDynamic returns the neighbour with this host, adding it if there is none.
func (r *Roster) addDynamic(settings neighbour.Settings, origin neighbour.Origin, certificateNames []string) (*neighbour.Neighbour, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.addDynamicLocked(settings, origin, certificateNames)
}

func (r *Roster) addDynamicLocked(settings neighbour.Settings, origin neighbour.Origin, certificateNames []string) (*neighbour.Neighbour, error) {
	if existing := r.Named(settings.Host); existing != nil {
		return existing, nil
	}
	switch {
	case r.phase() > life.Draining:
		return nil, wire.TooBusy
	case r.dynamic >= r.local.DynamicPeers:
		return nil, fmt.Errorf("%w: there are %d dynamic peers already (Limits.DynamicPeers)", wire.TooBusy, r.dynamic)
	case r.spareDescriptors() <= 0:
		return nil, fmt.Errorf("%w: %w", wire.TooBusy, errFewDescriptors)
	}
	nb, err := r.newNeighbour(settings, origin, certificateNames)
	if err == nil {
		r.insert(nb)
	}
	return nb, err
}

// insert and forget need r.mu.
func (r *Roster) insert(nb *neighbour.Neighbour) {
	r.table.add(nb)
	if nb.Origin != neighbour.Static {
		r.dynamic++
		r.links.Add(1)
	}
	if r.started {
		r.run(nb)
	}
}

func (r *Roster) forget(nb *neighbour.Neighbour) {
	nb.StopUsing()
	if next := nb.Latest(); next != nb && !nb.IsAside() && r.phase() <= life.Draining {
		r.promote(next)
	}
	r.noteGone(nb)
	r.table.remove(nb)
	r.enrol(nb, nil)
	if nb.Origin != neighbour.Static {
		r.dynamic--
		r.links.Add(-1)
		r.departed.Add(nb.Peer.Status())
	}
	nb.End()
	r.watch.wake(nb.Host)
}

func (r *Roster) run(nb *neighbour.Neighbour) {
	r.local.Life.Go(func() {
		nb.Peer.Run(context.Background())
		r.mu.Lock()
		defer r.mu.Unlock()
		r.forget(nb)
	})
}
