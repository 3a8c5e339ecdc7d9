// Package neighbour has the word that the rooms share: a peer, with what the
// node knows about it. Which neighbours there are is for package roster.
package neighbour

import (
	"cmp"
	"context"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/internal/choose/health"
	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/transport"
)

// Settings is diamwire.Peer, which describes its fields.
type Settings struct {
	Host         string
	Connect      string
	Bind         []netip.Addr
	BindPort     uint16
	SCTP         transport.SCTPTimers
	Weight       int
	AlwaysRedial bool
	RequireTLS   bool
	InbandTLS    bool
	TLSOverSCTP  bool
	Priority     route.PriorityPolicy
	Overload     route.OverloadPolicy

	OriginRealms []string
	Rate         int
	Hide         bool
}

// MaxWeight is the greatest Settings.Weight.
const MaxWeight = 65535

// IsPattern reports whether Host stands for many hosts.
func (s *Settings) IsPattern() bool { return strings.HasPrefix(s.Host, "*") }

// IsScreened reports whether its requests are held to realms or to a rate.
func (s *Settings) IsScreened() bool { return len(s.OriginRealms) > 0 || s.Rate != 0 }

// Inherit holds a host that a redirect names to the limits of the peer that sent
// it, if any. Otherwise a partner could redirect its way past them.
func (s *Settings) Inherit(from *Neighbour) {
	if from != nil {
		s.GuardLike(from.Settings())
	}
}

// GuardLike adds the hiding and screening that s lacks.
func (s *Settings) GuardLike(theirs *Settings) {
	s.Hide, s.Rate = s.Hide || theirs.Hide, cmp.Or(s.Rate, theirs.Rate)
	if len(s.OriginRealms) == 0 {
		s.OriginRealms = theirs.OriginRealms
	}
}

// ConnectsLike reports whether one link suits both.
func (s *Settings) ConnectsLike(other *Settings) bool {
	return s.Connect == other.Connect && slices.Equal(s.Bind, other.Bind) && s.RequireTLS == other.RequireTLS && s.InbandTLS == other.InbandTLS &&
		s.BindPort == other.BindPort && s.SCTP == other.SCTP && s.TLSOverSCTP == other.TLSOverSCTP
}

// Origin is how a neighbour came to be known.
type Origin uint8

// The origins.
const (
	Static   Origin = iota
	Admitted        // it connected, and lasts as long as its link
	Dialled         // a redirect or a lookup named it, and it expires
)

// Neighbour is safe for concurrent use. Its exported fields never change.
type Neighbour struct {
	Host    string
	Name    []byte // Host, for comparing with messages
	Origin  Origin
	Names   []string // that its certificate must have, beside Host
	Peer    *peer.Peer
	Context context.Context // for handlers of its requests
	Health  health.Machine

	local    *local.Node
	watcher  Watcher
	settings atomic.Pointer[Settings]
	meter    meter
	tenure
}

// Watcher is told what a neighbour's peer does, as a [peer.Handler] is.
type Watcher interface {
	Attach(nb *Neighbour, link *peer.Link) peer.Receiver
	Changed(nb *Neighbour, state peer.State, reason error)
	// Expired is [peer.Config.Expired], for a neighbour that is not configured.
	Expired(nb *Neighbour, at time.Time)
}

// Directory finds a neighbour by its host, or returns nil.
type Directory interface {
	Find(host []byte) *Neighbour
	Named(host string) *Neighbour
}

// New takes settings that have been checked, with their Connect parsed.
func New(node *local.Node, settings Settings, connect transport.URI, origin Origin, certificateNames []string, watcher Watcher) *Neighbour {
	nb := &Neighbour{Host: settings.Host, Name: []byte(settings.Host), Origin: origin, Names: certificateNames, local: node, watcher: watcher}
	nb.Context, nb.ended = context.WithValue(node.Life.Context, contextKey{}, nb), make(chan struct{})
	nb.settings.Store(&settings)
	nb.Health.Init(node, nb.Host)
	config := peer.Config{
		Host: settings.Host, Connect: connect, Bind: settings.Bind,
		RequireTLS: settings.RequireTLS, InbandTLS: settings.InbandTLS,
		CertificateNames: certificateNames, Transient: origin == Admitted,
		AlwaysRedial: func() bool { return nb.Settings().AlwaysRedial },
	}
	if origin != Static {
		config.Expired = func(at time.Time) { watcher.Expired(nb, at) }
	}
	nb.Peer = peer.New(node, config, nb)
	return nb
}

// Settings returns the ones in force, which must not be changed.
func (nb *Neighbour) Settings() *Settings { return nb.settings.Load() }

// Reconfigure puts in force settings that connect like the present ones.
func (nb *Neighbour) Reconfigure(settings *Settings) { nb.settings.Store(settings) }

// Attach implements [peer.Handler].
func (nb *Neighbour) Attach(link *peer.Link) peer.Receiver { return nb.watcher.Attach(nb, link) }

// Changed implements [peer.Handler].
func (nb *Neighbour) Changed(state peer.State, reason error) {
	if reason != nil {
		nb.firstDial.Store(false)
	}
	if state == peer.Down {
		nb.Health.Disconnected()
	}
	nb.watcher.Changed(nb, state, reason)
}

// HasFailed reports whether it is not worth a request's wait. One that only
// awaits a reason to be redialled is given it.
func (nb *Neighbour) HasFailed() bool {
	status := nb.Peer.Status()
	out := status.State == peer.Down || status.State == peer.Suspect || status.State == peer.Reopening && nb.Peer.Link() == nil
	return status.Err != nil && out && !nb.Peer.Demand()
}

type contextKey struct{}

// Of returns the neighbour whose request a handler's or hook's context belongs to, or nil.
func Of(ctx context.Context) *Neighbour {
	nb, _ := ctx.Value(contextKey{}).(*Neighbour)
	return nb
}

// IsHandling reports whether ctx is that of one of node's handlers or hooks,
// which would wait for itself if it waited for requests to finish.
func IsHandling(ctx context.Context, node *local.Node) bool {
	nb := Of(ctx)
	return nb != nil && nb.local == node
}
