package daemon

import (
	"context"
	"strings"

	"github.com/diamwire/diamwire"
)

// hideFirst puts the hiding that next adds in force before anything else of it,
// so that no new route or peer can let a name out meanwhile. It closes no link.
// A table that next drops stays, unused once no peer has Hide, until [Daemon.apply] ends.
func (d *Daemon) hideFirst(ctx context.Context, next *diamwire.Config) error {
	if len(next.Hiding.Hosts)+len(next.Hiding.Names) == 0 {
		return nil
	}
	err := d.node.SetHiding(next.Hiding)
	hidden := make(map[string]bool)
	for _, p := range next.Peers {
		hidden[strings.ToLower(p.Host)] = p.Hide
	}
	for _, p := range d.file.Node.Peers {
		if err == nil && !p.Hide && hidden[strings.ToLower(p.Host)] {
			p.Hide = true
			d.departures.finish([]string{p.Host})
			err = d.node.SetPeer(ctx, p)
		}
	}
	return err
}
