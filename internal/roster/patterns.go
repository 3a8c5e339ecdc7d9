package roster

// Patterns, and the peers that they have admitted. All of it needs r.mu.

import (
	"maps"
	"slices"
	"strings"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/route"
)

// A pattern is the longest that covers each of its members.
type pattern struct {
	settings neighbour.Settings
	members  map[*neighbour.Neighbour]struct{}
}

// suffixOf returns a pattern's key: ".example.net" for "*.example.net", and "" for "*".
func suffixOf(host string) string { return fold.Lower(strings.TrimPrefix(host, "*")) }

// covering returns the longest pattern whose suffix is shorter than name, and ends it.
func (r *Roster) covering(name string) *pattern {
	name = fold.Lower(name)
	for i := 1; i <= len(name); i++ {
		if i < len(name) && name[i] != '.' {
			continue
		}
		if p := r.patterns[name[i:]]; p != nil {
			return p
		}
	}
	return nil
}

func (r *Roster) setPattern(settings neighbour.Settings) {
	suffix := suffixOf(settings.Host)
	p := r.patterns[suffix]
	donors := []*pattern{p}
	if p == nil {
		if donors[0] = r.covering(suffix); donors[0] == nil {
			donors = slices.Collect(maps.Keys(r.dropped))
		}
		p = &pattern{members: make(map[*neighbour.Neighbour]struct{})}
		r.patterns[suffix] = p
	}
	p.settings = settings
	for _, donor := range donors {
		for nb := range donor.members {
			if fold.Match([]string{settings.Host}, nb.Host) {
				r.govern(nb, p)
			}
		}
	}
}

// dropPattern hands a pattern's members to the next that covers them. Without
// one they keep their links, and are trusted no more.
func (r *Roster) dropPattern(host string) (found bool) {
	suffix := suffixOf(host)
	p := r.patterns[suffix]
	if p == nil || !fold.Equal(p.settings.Host, host) {
		return false
	}
	delete(r.patterns, suffix)
	wider := r.covering(suffix)
	if wider == nil && len(p.members) > 0 {
		r.dropped[p] = struct{}{}
		p.settings.Priority = route.PriorityPolicy{Assign: p.settings.Priority.Assign}
		p.settings.Overload = route.OverloadPolicy{}
		wider = p
	}
	for nb := range p.members {
		r.govern(nb, wider)
	}
	return true
}

// govern gives an admitted neighbour a pattern's settings. If those refuse its
// link, it leaves, and may connect again as they ask.
func (r *Roster) govern(nb *neighbour.Neighbour, p *pattern) {
	r.enrol(nb, p)
	settings := p.settings
	settings.Host = nb.Host
	_, _ = r.Check("Peer", &settings) // for a copy of its own; the pattern has passed
	link := nb.Peer.Link()
	refused := (settings.RequireTLS || settings.InbandTLS) && !nb.Settings().ConnectsLike(&settings) && (link == nil || !link.IsTLS())
	if nb.Reconfigure(&settings); refused && !nb.IsRetired() {
		nb.StopUsing()
		r.local.Life.Spawn(func() { nb.RetireSoon(avp.Rebooting) })
	}
}

// enrol makes nb a member of p alone, or of none if p is nil.
func (r *Roster) enrol(nb *neighbour.Neighbour, p *pattern) {
	if before := r.admittedBy[nb]; before != nil && before != p {
		if delete(before.members, nb); len(before.members) == 0 {
			delete(r.dropped, before)
		}
		delete(r.admittedBy, nb)
	}
	if p != nil {
		r.admittedBy[nb], p.members[nb] = p, struct{}{}
	}
}
