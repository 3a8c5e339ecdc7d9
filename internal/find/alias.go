package find

// Targets whose name is not their peer's Origin-Host. Such a host is dialled
// once under the name that was found, and from then on under its own.

import (
	"errors"
	"maps"
	"slices"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/transport"
)

// wayTo needs r.mu. The certificate must still be valid for the name that was found.
func (r *realm[R]) wayTo(target transport.Target) way {
	host, aliased := r.aliases[fold.Lower(target.Host)]
	if !aliased || !target.MayBeAlias {
		return way{Target: target}
	}
	return r.renamed(target, host)
}

func (d *Finder[R]) renamed(target transport.Target, host string) way {
	if !slices.Contains(target.Names, target.Host) {
		target.Names = append(slices.Clip(target.Names), target.Host)
	}
	target.Host = host
	return way{target, !d.isProtected(target)}
}

func (r *realm[R]) setAlias(target transport.Target, host string) {
	if r.aliases == nil {
		r.aliases = make(map[string]string)
	}
	if name := fold.Lower(target.Host); fold.Equal(name, host) {
		delete(r.aliases, name)
	} else {
		r.aliases[name] = host
		r.local.Log.Info("discovered host has another Origin-Host", "realm", r.key.Realm, "target", target.Host, "peer", host)
	}
}

// presumeAliases forgets the names that are no longer listed, and spares a new
// one its dial if its address has a link already. It needs r.mu.
func (r *realm[R]) presumeAliases() {
	maps.DeleteFunc(r.aliases, func(name, _ string) bool {
		return !slices.ContainsFunc(r.targets, func(target transport.Target) bool { return fold.Equal(target.Host, name) })
	})
	for _, target := range r.targets {
		if target.MayBeAlias && r.peers.Named(r.wayTo(target).Host) == nil {
			if host := r.hostAt(target); host != "" {
				r.setAlias(target, host)
			}
		}
	}
}

// hostAt returns the peer that has a link to a target's address, and a certificate
// for it, or "". A server takes one link from us, so it would refuse a dial.
func (d *Finder[R]) hostAt(target transport.Target) string {
	for _, nb := range d.peers.All() {
		if link := nb.Peer.Link(); link != nil && nb.Settings().Connect != "" {
			if w := d.renamed(target, nb.Host); w.lists(addressOf(nb)) && d.isProtected(target) == link.IsTLS() && link.VerifyNames(w.Names) == nil {
				return nb.Host
			}
		}
	}
	return ""
}

// learnAliases takes up what failed dials have shown.
func (r *realm[R]) learnAliases() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.ended {
		return
	}
	var misnamed []*neighbour.Neighbour
	for _, target := range r.targets {
		w := r.wayTo(target)
		nb := r.peers.Named(w.Host)
		if !target.MayBeAlias || nb == nil || nb.Origin != neighbour.Dialled || nb.Peer.Link() != nil || !w.lists(addressOf(nb)) {
			continue
		}
		if host := r.hostBehind(target, nb.Peer.Status().Err); host != "" && !fold.Equal(host, w.Host) && r.mayRename() {
			r.setAlias(target, host)
			misnamed = append(misnamed, nb)
		}
	}
	if misnamed == nil {
		return
	}
	r.publish()
	for _, nb := range misnamed {
		if !r.isListed(nb.Host) {
			nb.StopUsing()
			r.local.Life.Spawn(func() { nb.RetireSoon(avp.DoNotWantToTalkToYou) })
		}
	}
	r.peers.Nudge()
}

// mayRename bounds the dials of a server that gives another name each time.
func (r *realm[R]) mayRename() bool {
	r.renames++
	return r.renames <= 2*len(r.targets)
}

// hostBehind returns the Origin-Host that a failed dial of a target points to, or "".
func (r *realm[R]) hostBehind(target transport.Target, failure error) string {
	wrong, answered := errors.AsType[*peer.WrongHostError](failure)
	switch {
	case failure == nil:
		return ""
	case !answered:
		return r.hostAt(target)
	case r.mayClaim(r.renamed(target, wrong.Answered)):
		return wrong.Answered
	}
	return ""
}

// mayClaim reports whether a server may be dialled under the name that it gave.
// With TLS its certificate will have to bear that out. Without, it can take the
// place of no other peer, and of no host in the node's own realm.
func (r *realm[R]) mayClaim(w way) bool {
	if r.checkTarget(w.Target) != nil {
		return false
	}
	if !w.hearsay {
		return true
	}
	if nb := r.peers.Named(w.Host); nb != nil { // a configured one is only used, where it is
		return nb.Origin == neighbour.Static || nb.Origin == neighbour.Dialled && (w.lists(addressOf(nb)) || !r.isListedAt(nb, true))
	}
	isIn := func(realm string) bool { return fold.Match([]string{realm, "*." + realm}, w.Host) }
	return isIn(r.key.Realm) && len(r.key.Realm) >= len(r.local.Realm) || !isIn(r.local.Realm)
}
