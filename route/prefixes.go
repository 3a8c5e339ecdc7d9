package route

import (
	"slices"
)

// A prefix is the start of a number or of an address.
type prefix[P any] interface {
	comparable
	Bits() int
	// first also returns a hash of its result.
	first(bits int) (P, uint64)
}

// prefixes says which routes list a prefix. A lookup costs one probe for each
// length in use, however many prefixes there are.
type prefixes[P prefix[P]] struct {
	routes  map[P][]*rule // in the table's order
	lengths []int         // longest first
	// sieve has a bit for the hash of each prefix, which spares most probes that would fail.
	sieve []uint64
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

// finish follows the last add.
func (x *prefixes[P]) finish() {
	x.sieve = make([]uint64, len(x.routes)/4+1)
	for p := range x.routes {
		_, hash := p.first(p.Bits())
		word, bit := x.sifted(hash)
		*word |= bit
	}
}

func (x *prefixes[P]) sifted(hash uint64) (word *uint64, bit uint64) {
	return &x.sieve[hash>>32*uint64(len(x.sieve))>>32], 1 << (hash >> 26 % 64)
}

// search shows s each route that lists a prefix of value, and could be its best.
func (x *prefixes[P]) search(s *search, g *group, value P) {
	longest := value.Bits()
	for _, bits := range x.lengths {
		if bits > longest {
			continue
		}
		if bits < s.bits && !g.mixed {
			return
		}
		p, hash := value.first(bits)
		if word, bit := x.sifted(hash); *word&bit == 0 {
			continue
		}
		for _, r := range x.routes[p] {
			s.consider(g, r, bits)
		}
	}
}

// longest returns the length of r's longest prefix of value, or -1.
func (x *prefixes[P]) longest(r *rule, value P) int {
	for _, bits := range x.lengths {
		if bits > value.Bits() {
			continue
		}
		if p, _ := value.first(bits); x.lists(r, p) {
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
			start, _ := p.first(bits)
			all = append(all, x.routes[start]...)
		}
	}
	return all
}
