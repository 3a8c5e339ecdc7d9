package diamwire

import (
	"context"

	"github.com/diamwire/diamwire/internal/find"
	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/transport"
)

// Resolver finds the peers of a realm. Package transport/discover has one for
// DNS; a product can use its own registry.
type Resolver interface {
	// Resolve may block until ctx ends, and is called concurrently.
	Resolve(ctx context.Context, realm string, application uint32) ([]transport.Target, error)
}

// Discovery finds peers for the requests that no configured peer can take
// (RFC 6733 section 5.2). It is off without a Resolver.
type Discovery struct {
	// Resolver is asked for each realm's peers. The node caches what it finds.
	Resolver Resolver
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
	return find.Config{Resolver: d.Resolver, Realms: d.Realms, Relay: d.Relay, AllowClearText: d.AllowClearText, Peer: neighbour.Settings(d.Peer)}
}
