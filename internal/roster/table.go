package roster

import (
	"hash/maphash"
	"sync/atomic"

	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/neighbour"
)

// A table finds neighbours by host, without a lock or an allocation. It has one
// writer at a time, to whom a change costs the same whatever the table's size.
//
// While a peer moves, its host has more than one neighbour. All but one are aside.
type table struct {
	seed    maphash.Seed
	buckets atomic.Pointer[[]chain]
	size    int
	// listed is the same as a list. A change leaves a fresh blank, for a reader to fill.
	listed atomic.Pointer[listing]
}

type chain = atomic.Pointer[entry]

type entry struct {
	host      string // in lower case
	neighbour *neighbour.Neighbour
	next      chain
}

type listing struct {
	all    []*neighbour.Neighbour
	filled bool
}

func (t *table) init() {
	t.seed = maphash.MakeSeed()
	t.buckets.Store(new(make([]chain, 16)))
	t.listed.Store(new(listing))
}

func (t *table) find(host []byte) *neighbour.Neighbour {
	if len(host) == 0 || len(host) > fold.MaxName {
		return nil
	}
	if nb := t.findLower(host); nb != nil || !fold.HasUpper(host) {
		return nb
	}
	var room [fold.MaxName]byte
	return t.findLower(fold.Append(room[:0], host))
}

func (t *table) findLower(host []byte) *neighbour.Neighbour {
	for {
		buckets := t.buckets.Load()
		for e := (*buckets)[maphash.Bytes(t.seed, host)&uint64(len(*buckets)-1)].Load(); e != nil; e = e.next.Load() {
			if e.host == string(host) && !e.neighbour.IsAside() {
				return e.neighbour
			}
		}
		if t.buckets.Load() == buckets { // or else the host's successor may be only in the larger table
			return nil
		}
	}
}

func (t *table) all() []*neighbour.Neighbour {
	blank := t.listed.Load()
	if blank.filled {
		return blank.all
	}
	list := &listing{filled: true}
	for e := range t.entries {
		list.all = append(list.all, e.neighbour)
	}
	t.listed.CompareAndSwap(blank, list) // unless there has been another change
	return list.all
}

func (t *table) entries(yield func(*entry) bool) {
	buckets := *t.buckets.Load()
	for i := range buckets {
		for e := buckets[i].Load(); e != nil; e = e.next.Load() {
			if !yield(e) {
				return
			}
		}
	}
}

// add puts nb behind any other with its host, so that a reader who passes over that one finds it.
func (t *table) add(nb *neighbour.Neighbour) {
	if t.size++; t.size > len(*t.buckets.Load()) {
		larger := make([]chain, 2*len(*t.buckets.Load()))
		for e := range t.entries {
			t.linkTo(larger, e.host, nil).Store(&entry{host: e.host, neighbour: e.neighbour})
		}
		t.buckets.Store(&larger)
	}
	host := fold.Lower(nb.Host)
	t.linkTo(*t.buckets.Load(), host, nil).Store(&entry{host: host, neighbour: nb})
	t.listed.Store(new(listing))
}

// remove leaves the entry's own link alone, for a reader that stands on it.
func (t *table) remove(nb *neighbour.Neighbour) {
	link := t.linkTo(*t.buckets.Load(), fold.Lower(nb.Host), nb)
	link.Store(link.Load().next.Load())
	t.size--
	t.listed.Store(new(listing))
}

// linkTo returns the link that leads to nb, or else the last of its host's chain.
func (t *table) linkTo(buckets []chain, host string, nb *neighbour.Neighbour) *chain {
	link := &buckets[maphash.String(t.seed, host)&uint64(len(buckets)-1)]
	for e := link.Load(); e != nil && e.neighbour != nb; e = link.Load() {
		link = &e.next
	}
	return link
}
