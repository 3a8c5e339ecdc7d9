package route

import (
	"slices"

	"github.com/diamwire/diamwire/internal/fold"
)

// Unreachable returns the index of the first route that others leave no request
// for, and of one of those others. It returns -1 for both if it finds none.
func (t *Table) Unreachable() (index, by int) {
	for _, r := range t.rules {
		rivals := []*group{r.group}
		if !r.rejects && !r.own {
			for _, g := range slices.Concat(t.rejects.realms[string(r.realm)], t.rejects.anyRealm) {
				if g.isFor(r.group.application) {
					rivals = append(rivals, g)
				}
			}
		}
		if by := t.takerOfAll(r, rivals); by != nil {
			return r.index, by.index
		}
	}
	return -1, -1
}

// takerOfAll returns a route that takes requests from r, if they are all taken.
// Each prefix of r's first kind may be taken by another.
func (t *Table) takerOfAll(r *rule, rivals []*group) (by *rule) {
	judged := make(map[*rule]bool)
	takes := func(other *rule) bool {
		verdict, known := judged[other]
		if !known {
			verdict = other.outranks(r)
			judged[other] = verdict
		}
		if verdict {
			by = other
		}
		return verdict
	}
	count := max(len(r.imsi), 1)
	listers := func(*group, int) []*rule { return nil }
	switch {
	case len(r.imsi) > 0:
		listers = func(g *group, i int) []*rule { return g.imsi.rivals(r.imsi[i], g != r.group) }
	case len(r.msisdn) > 0:
		count, listers = len(r.msisdn), func(g *group, i int) []*rule { return g.msisdn.rivals(r.msisdn[i], g != r.group) }
	case len(r.addresses) > 0:
		count, listers = len(r.addresses), func(g *group, i int) []*rule { return g.addresses.rivals(r.addresses[i], g != r.group) }
	}
	for _, g := range rivals {
		if g.plain >= 0 && takes(t.rules[g.plain]) || (g != r.group || r.kinds() == 0) && slices.ContainsFunc(g.unprefixed, takes) {
			return by
		}
	}
	for i := range count {
		if !slices.ContainsFunc(rivals, func(g *group) bool { return slices.ContainsFunc(listers(g, i), takes) }) {
			return nil
		}
	}
	return by
}

// outranks reports whether r gets each request that other matches, given that it
// matches the first kind of prefix that other has. A Reject route needs only to
// match; one of the same group must also be as specific, and earlier.
func (r *rule) outranks(other *rule) bool {
	g, wider := r.group, r.group != other.group
	if !wider && (r.index >= other.index || r.kinds() != other.kinds() || r.isPlain() != other.isPlain()) {
		return false
	}
	return covers(r.commands, other.commands, func() bool {
		return !slices.ContainsFunc(other.commands, func(code uint32) bool { return !slices.Contains(r.commands, code) })
	}) && covers(r.from, other.from, func() bool {
		return !slices.ContainsFunc(other.from, func(host string) bool { return !fold.Match(r.from, host) })
	}) && covers(r.imsi, other.imsi, func() bool { return true }) && covers(r.msisdn, other.msisdn, func() bool {
		return len(other.imsi) == 0 || g.msisdn.hasAll(r, other.msisdn, wider)
	}) && covers(r.addresses, other.addresses, func() bool {
		return len(other.imsi)+len(other.msisdn) == 0 || g.addresses.hasAll(r, other.addresses, wider)
	})
}

// covers reports whether one condition lets in all that another does. An empty one lets in anything.
func covers[T any](outer, inner []T, entryByEntry func() bool) bool {
	return len(outer) == 0 || len(inner) > 0 && entryByEntry()
}
