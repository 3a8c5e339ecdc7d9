package find

// Asking the resolvers.

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/transport"
)

const maxTargets = 16 // for one realm and application

// Resolver is diamwire.Resolver.
type Resolver interface {
	Resolve(ctx context.Context, realm string, application uint32) ([]transport.Target, error)
}

// earlyResolver is diamwire.EarlyResolver.
type earlyResolver interface {
	ResolveEarly(ctx context.Context, realm string, application uint32, found func([]transport.Target)) ([]transport.Target, error)
}

// lookUp returns the targets of the first resolver that has usable ones, and
// may pass some to early before. Its error matches [transport.ErrNoTargets] only
// if every resolver's does.
func (d *Finder[R]) lookUp(key Key, patience time.Duration, early func([]transport.Target)) (_ []transport.Target, failure error) {
	d.lookups.Add(1)
	var reasons []error
	deadline := time.Now().Add(patience)
	for i, resolver := range d.config.Resolvers {
		share := time.Until(deadline) / time.Duration(len(d.config.Resolvers)-i) // so that one that hangs leaves time for the rest
		ctx, cancel := context.WithTimeout(d.local.Life.Context, share)
		targets, err := d.resolve(ctx, resolver, key, early)
		if cancel(); err == nil {
			return targets, nil
		}
		if reasons = append(reasons, err); failure == nil || errors.Is(failure, transport.ErrNoTargets) {
			failure = err
		}
	}
	d.failedLookups.Add(1)
	d.local.Log.Warn("discovery failed", "realm", key.Realm, "application", key.Application, "reason", errors.Join(reasons...))
	return nil, failure
}

func (d *Finder[R]) resolve(ctx context.Context, resolver Resolver, key Key, early func([]transport.Target)) (targets []transport.Target, err error) {
	defer d.local.Life.Survive(&err)
	if quick, ok := resolver.(earlyResolver); ok && early != nil {
		targets, err = quick.ResolveEarly(ctx, key.Realm, key.Application, func(some []transport.Target) {
			if some, err := d.usable(some); err == nil {
				early(some)
			}
		})
	} else {
		targets, err = resolver.Resolve(ctx, key.Realm, key.Application)
	}
	if err != nil {
		return nil, err
	}
	return d.usable(targets)
}

// usable returns copies of the targets that the node can use, best first.
func (d *Finder[R]) usable(targets []transport.Target) (usable []transport.Target, err error) {
	targets = slices.Clone(targets)
	slices.SortStableFunc(targets, func(a, b transport.Target) int { return cmp.Compare(a.Rank, b.Rank) })
	for _, target := range targets {
		if fault := d.checkTarget(target); fault != nil {
			err = cmp.Or(err, fmt.Errorf("%.255q at %v cannot be used: %w", target.Host, target.URI, fault))
		} else if len(usable) < maxTargets {
			target.URI.Hosts, target.Names = slices.Clone(target.URI.Hosts), slices.Clone(target.Names)
			usable = append(usable, target)
		}
	}
	if len(usable) == 0 {
		return nil, cmp.Or(err, fmt.Errorf("the realm has %w", transport.ErrNoTargets))
	}
	return usable, nil
}

func (d *Finder[R]) checkTarget(target transport.Target) error {
	settings := d.settingsFor(target)
	if d.local.TLS() != nil && !d.isProtected(target) && !d.config.AllowClearText {
		return errors.New("it has no TLS, and clear text is not allowed")
	}
	if !fold.ValidName(target.Host) {
		return errors.New("that is not a host name")
	}
	_, err := d.peers.Check("Target", &settings)
	return err
}

func (d *Finder[R]) isProtected(target transport.Target) bool {
	return target.URI.TLS || d.config.Peer.InbandTLS
}

func (d *Finder[R]) settingsFor(target transport.Target) neighbour.Settings {
	settings := d.config.Peer
	settings.Host, settings.Connect = target.Host, target.URI.String()
	return settings
}
