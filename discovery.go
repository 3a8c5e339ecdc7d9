package diamwire

import (
	"context"

	"github.com/diamwire/diamwire/internal/find"
	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/transport"
)

// Resolver finds the peers of a realm. Package transport/discover has one for
// DNS, and transport/slp one for SLP; a product can use its own registry.
type Resolver interface {
	// Resolve may block until ctx ends, and is called concurrently. For a realm
	// without peers it returns none, or an error that matches [transport.ErrNoTargets].
	// After any other error the node keeps the peers that it has, for a while.
	Resolve(ctx context.Context, realm string, application uint32) ([]transport.Target, error)
}

// EarlyResolver is a Resolver that can name some peers before it knows them all.
type EarlyResolver interface {
	Resolver
	// ResolveEarly is Resolve, but until it returns it may call found with all
	// the targets so far, which the node dials and uses at once.
	ResolveEarly(ctx context.Context, realm string, application uint32, found func([]transport.Target)) ([]transport.Target, error)
}

// Discovery finds peers for the requests that no configured peer can take
// (RFC 6733 section 5.2). It is off without a Resolver.
type Discovery struct {
	// Resolver is asked for each realm's peers. The node caches what it finds.
	Resolver Resolver
	// Fallbacks are asked in turn when Resolver fails, or names no peer that the
	// node can use. RFC 3588 section 5.2 puts SLP before DNS.
	Fallbacks []Resolver
	// Realms are the only realms that are looked up: names, or patterns such as
	// "*.example.net". They are also where a discovered peer's 3011 may lead.
	Realms []string
	// Relay serves other nodes' requests too, and makes the node a relay agent.
	Relay bool
	// AllowClearText lets a node with TLS settings use targets without TLS, which
	// a forged answer could name. A node without them can use no others.
	AllowClearText bool
	// Peer has the settings of each discovered peer, but for Host, Connect and Weight.
	Peer Peer
}

func (d *Discovery) forEngine() find.Config {
	config := find.Config{Realms: d.Realms, Relay: d.Relay, AllowClearText: d.AllowClearText, Peer: neighbour.Settings(d.Peer)}
	if d.Resolver != nil {
		for _, resolver := range append([]Resolver{d.Resolver}, d.Fallbacks...) {
			config.Resolvers = append(config.Resolvers, resolver)
		}
	}
	return config
}
