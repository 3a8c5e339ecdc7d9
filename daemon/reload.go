package daemon

import (
	"context"
	"errors"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/route"
)

const (
	// dialPatience is how long the old routes stay while new peers are dialled.
	dialPatience = 2 * time.Second
	// partingPatience is how long a reload waits for the links that it closes. They then go on without it.
	partingPatience = 3 * time.Second
)

// reload puts the file into effect, or none of it if it is bad.
func (d *Daemon) reload(ctx context.Context) {
	next, restart, err := d.file.Reload(d.path)
	if err == nil {
		err = d.hideFirst(ctx, &next.Node)
	}
	d.status.ReloadFailed.Store(err != nil)
	if err != nil {
		d.log.Error("reload refused; the old configuration stays", "reason", err)
		return
	}
	d.status.RestartNeeded.Store(len(restart) > 0)
	if len(restart) > 0 {
		d.log.Warn("these keys keep their old values until a restart", "keys", strings.Join(restart, ","))
	}
	logWarnings(d.log, next)
	change := comparePeers(d.file.Node.Peers, next.Node.Peers)
	change.routed = routedBy(d.file.Node.Routes)
	renewsTLS := next.RenewsTLS(d.file)
	d.file = next
	next.Publish()
	err = errors.Join(d.setTrace(next.Trace), d.setTLS(renewsTLS), d.apply(ctx, change))
	if d.options.OnReload != nil {
		d.options.OnReload()
	}
	if err != nil {
		d.status.ReloadFailed.Store(true)
		d.log.Error("reload incomplete", "reason", err)
		return
	}
	d.log.Info("reloaded", "added", hostsOf(change.added), "changed", hostsOf(change.changed), "removed", hostsOf(change.removed),
		"routes", len(next.Node.Routes))
}

// setTLS comes before the peers, which may need a new authority. Settings that
// have not changed are not set again: that would undo a product's Node.SetTLS.
func (d *Daemon) setTLS(renewed bool) error {
	if renewed {
		return d.node.SetTLS(d.file.Node.TLS)
	}
	if err := d.node.CheckCertificate(); err != nil {
		d.log.Warn("peers may refuse this node's certificate", "reason", err)
	}
	return nil
}

type peerChange struct {
	added, changed, removed []diamwire.Peer
	routed                  hostSet // by the old routes
}

// A hostSet has its hosts in lower case.
type hostSet map[string]bool

func (s hostSet) add(hosts ...string) {
	for _, host := range hosts {
		s[strings.ToLower(host)] = true
	}
}

func (s hostSet) has(host string) bool { return s[strings.ToLower(host)] }

func routedBy(routes []route.Route) hostSet {
	hosts := make(hostSet)
	for i := range routes {
		hosts.add(routes[i].Peers...)
		hosts.add(routes[i].Standby...)
	}
	return hosts
}

func isPattern(host string) bool { return strings.HasPrefix(host, "*") }

func comparePeers(before, after []diamwire.Peer) (c peerChange) {
	left := make(map[string]diamwire.Peer, len(before))
	for _, p := range before {
		left[strings.ToLower(p.Host)] = p
	}
	for _, p := range after {
		if old, ok := left[strings.ToLower(p.Host)]; !ok {
			c.added = append(c.added, p)
		} else if !reflect.DeepEqual(old, p) {
			c.changed = append(c.changed, p)
		}
		delete(left, strings.ToLower(p.Host))
	}
	c.removed = slices.DeleteFunc(slices.Clone(before), func(p diamwire.Peer) bool {
		_, gone := left[strings.ToLower(p.Host)]
		return !gone
	})
	return c
}

func hostsOf(peers []diamwire.Peer) (hosts []string) {
	for _, p := range peers {
		hosts = append(hosts, p.Host)
	}
	return hosts
}

// apply makes before it breaks: new peers are up before a route names them, and
// old ones leave as soon as no route does.
func (d *Daemon) apply(ctx context.Context, change peerChange) error {
	d.node.SetReduction(d.file.Reduction)
	d.node.SetApplications(d.file.Node.Applications)
	d.node.SetOriginStateID(d.file.Node.OriginStateID)
	d.departures.finish(hostsOf(slices.Concat(change.added, change.changed, change.removed)))
	err := d.setPeers(slices.Concat(change.added, change.changed))
	gone, failed := d.removePatterns(change)
	for _, host := range gone {
		if !change.routed.has(host) {
			d.removePeer(host)
		}
	}
	d.awaitDials(ctx, change.added)
	err = errors.Join(err, failed, d.node.SetRoutes(d.file.Node.Routes))
	for _, host := range gone {
		if change.routed.has(host) {
			d.removePeer(host)
		}
	}
	parting, cancel := context.WithTimeout(ctx, partingPatience)
	defer cancel()
	if d.departures.wait(parting); len(change.changed) > 0 { // a redirect route quotes its peers' ports
		err = errors.Join(err, d.node.SetRoutes(d.file.Node.Routes))
	}
	return errors.Join(err, d.node.SetHiding(d.file.Node.Hiding))
}

// setPeers does not wait for those that may have a link to close first.
func (d *Daemon) setPeers(peers []diamwire.Peer) (err error) {
	present := make(hostSet)
	for _, p := range d.node.Stats().Peers {
		present.add(p.Host)
	}
	for _, p := range peers {
		if !present.has(p.Host) {
			ctx, cancel := context.WithTimeout(context.Background(), d.file.ShutdownTimeout)
			err = errors.Join(err, d.node.SetPeer(ctx, p))
			cancel()
			continue
		}
		d.departures.start(p.Host, d.file.ShutdownTimeout, func(ctx context.Context) {
			if err := d.node.SetPeer(ctx, p); err != nil && !errors.Is(err, diamwire.ErrShutdown) {
				d.status.ReloadFailed.Store(true)
				d.log.Error("reload incomplete", "peer", p.Host, "reason", err)
			}
		})
	}
	return err
}

// removePatterns returns the hosts that must go: those removed by name, and
// those that only a removed pattern admits.
func (d *Daemon) removePatterns(change peerChange) (gone []string, err error) {
	patterns, added := make(hostSet), make(hostSet)
	added.add(hostsOf(change.added)...)
	for _, p := range change.removed {
		if !isPattern(p.Host) {
			gone = append(gone, p.Host)
			continue
		}
		patterns.add(p.Host)
		err = errors.Join(err, d.node.RemovePeer(context.Background(), p.Host))
	}
	if len(patterns) > 0 {
		for _, p := range d.node.Stats().Peers {
			if patterns.has(p.Pattern) && !added.has(p.Host) {
				gone = append(gone, p.Host)
			}
		}
		d.departures.finish(gone)
	}
	return gone, err
}

func (d *Daemon) removePeer(host string) {
	d.departures.start(host, d.file.ShutdownTimeout, func(ctx context.Context) {
		// Any other error means that it has gone already.
		if err := d.node.RemovePeer(ctx, host); err != nil && ctx.Err() != nil {
			d.log.Warn("requests were cut short", "peer", host, "reason", err)
		}
	})
}

// awaitDials returns when each peer that is dialled is up, or has failed to be.
func (d *Daemon) awaitDials(ctx context.Context, peers []diamwire.Peer) {
	dialled := make(map[string]bool)
	for _, p := range peers {
		dialled[p.Host] = p.Connect != ""
	}
	coming := func(p diamwire.PeerStats) bool { return dialled[p.Host] && p.State != peer.Up && p.Err == nil }
	ctx, cancel := context.WithTimeout(ctx, dialPatience)
	defer cancel()
	// The pause doubles, since each look visits every peer.
	for pause := time.Millisecond; slices.ContainsFunc(d.node.Stats().Peers, coming); pause *= 2 {
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return
		}
	}
}
