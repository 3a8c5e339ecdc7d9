package route

import (
	"slices"
)

// A prefix is the start of a number or of an address.
type prefix[P any] interface {
	comparable
	Bits() int
	first(bits int) P
}

// prefixes says which routes list a prefix. A lookup costs one probe for each
// length in use, however many prefixes there are.
type prefixes[P prefix[P]] struct {
	routes  map[P][]*rule // in the table's order
	lengths []int         // longest first
}

func (x *prefixes[P]) add(list []P, r *rule) {
	alone := []*rule{r} // most prefixes have one route, and share this
	for _, p := range list {
		if p == *new(P) { // it could not be read
			continue
		}
		if x.routes == nil {
			x.routes = make(map[P][]*rule, len(list))
		}
		switch listed := x.routes[p]; {
		case listed == nil:
			x.routes[p] = alone
		case listed[len(listed)-1] != r:
			x.routes[p] = append(listed, r)
		}
		if at, found := slices.BinarySearchFunc(x.lengths, p.Bits(), func(a, b int) int { return b - a }); !found {
			x.lengths = slices.Insert(x.lengths, at, p.Bits())
		}
	}
}

// search shows s each route that lists a prefix of value, and could be its best.
func (x *prefixes[P]) search(s *search, g *group, value P) {
	for _, bits := range x.lengths {
		if bits > value.Bits() {
			continue
		}
		if bits < s.bits && !g.mixed {
			return
		}
		for _, r := range x.routes[value.first(bits)] {
			s.consider(g, r, bits)
		}
	}
}

// longest returns the length of r's longest prefix of value, or -1.
func (x *prefixes[P]) longest(r *rule, value P) int {
	for _, bits := range x.lengths {
		if bits <= value.Bits() && x.lists(r, value.first(bits)) {
			return bits
		}
	}
	return -1
}

func (x *prefixes[P]) lists(r *rule, p P) bool {
	_, found := slices.BinarySearchFunc(x.routes[p], r, func(a, b *rule) int { return a.index - b.index })
	return found
}

// hasAll reports whether r lists each of these or, if wider is set, a prefix of each.
func (x *prefixes[P]) hasAll(r *rule, list []P, wider bool) bool {
	return !slices.ContainsFunc(list, func(p P) bool { return !x.lists(r, p) && (!wider || x.longest(r, p) < 0) })
}

// rivals returns the routes that list p or, if wider is set, a prefix of it.
func (x *prefixes[P]) rivals(p P, wider bool) (all []*rule) {
	for _, bits := range x.lengths {
		if bits == p.Bits() || wider && bits < p.Bits() {
			all = append(all, x.routes[p.first(bits)]...)
		}
	}
	return all
}
