package daemon

import (
	"context"
	"errors"
	"reflect"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/peer"
)

const (
	// dialPatience is how long a reload waits for the peers that it has dialled.
	dialPatience = 10 * time.Second
	dialPoll     = 10 * time.Millisecond
)

// reload puts the file into effect, or none of it if it is bad.
func (d *Daemon) reload(ctx context.Context) {
	next, restart, err := d.file.Reload(d.path)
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
	d.file = next
	if err := d.apply(ctx, change); err != nil {
		d.status.ReloadFailed.Store(true)
		d.log.Error("reload incomplete", "reason", err)
		return
	}
	d.log.Info("reloaded", "added", hostsOf(change.added), "changed", hostsOf(change.changed), "removed", hostsOf(change.removed),
		"routes", len(next.Node.Routes))
}

type peerChange struct{ added, changed, removed []diamwire.Peer }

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

// apply makes before it breaks: new peers are up before a route names them,
// changed ones reconnect one at a time, and old ones leave when no route does.
func (d *Daemon) apply(ctx context.Context, change peerChange) error {
	d.node.SetReduction(d.file.Reduction)
	var err error
	if d.file.Node.TLS != nil { // first, since a new peer may need a new authority
		err = d.node.SetTLS(d.file.Node.TLS)
	}
	err = errors.Join(err, d.setPeers(ctx, change.added...), d.node.SetRoutes(d.file.Node.Routes))
	for _, p := range change.changed {
		if ctx.Err() == nil { // a shutdown need not wait for the rest
			err = errors.Join(err, d.setPeers(ctx, p))
		}
	}
	if len(change.changed) > 0 { // a redirect route quotes its peers' ports
		err = errors.Join(err, d.node.SetRoutes(d.file.Node.Routes))
	}
	grace, cancel := d.grace(ctx)
	defer cancel()
	var leaving sync.WaitGroup
	for _, p := range change.removed {
		leaving.Go(func() {
			if err := d.node.RemovePeer(grace, p.Host); err != nil {
				d.log.Warn("requests were cut short", "peer", p.Host, "reason", err)
			}
		})
	}
	leaving.Wait()
	return err
}

// grace bounds the wait for the requests on a link that is to close.
func (d *Daemon) grace(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(ctx), d.file.ShutdownTimeout)
}

// setPeers returns when each peer that is dialled is up, or has failed to be.
func (d *Daemon) setPeers(ctx context.Context, peers ...diamwire.Peer) (err error) {
	grace, cancel := d.grace(ctx)
	defer cancel()
	dialled := make(map[string]bool)
	for _, p := range peers {
		err = errors.Join(err, d.node.SetPeer(grace, p))
		dialled[p.Host] = p.Connect != ""
	}
	coming := func(p diamwire.PeerStats) bool { return dialled[p.Host] && p.State != peer.Up && p.Err == nil }
	for end := time.Now().Add(dialPatience); ctx.Err() == nil && time.Now().Before(end) && slices.ContainsFunc(d.node.Stats().Peers, coming); {
		time.Sleep(dialPoll)
	}
	return err
}
