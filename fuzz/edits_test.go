package fuzz

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/wire"
)

// FuzzEdits makes the edits that script chooses, both to a message and to a
// tree, and compares the two after each.
func FuzzEdits(f *testing.F) {
	random := rand.NewChaCha8([32]byte{})
	for i, b := range seeds(f) {
		for range max(1, 20-i) {
			script := make([]byte, 200)
			_, _ = random.Read(script)
			f.Add(b[20:], script)
		}
	}
	f.Fuzz(func(t *testing.T, body, script []byte) {
		// Dropping what is broken keeps every input useful.
		nodes, _ := decode(body)
		header := make([]byte, 20)
		m, err := wire.Parse(message(header, encodeList(nodes)))
		if err != nil {
			t.Fatal(err)
		}
		e := &editor{m: m, top: nodes, script: script}
		defer func() { e.m.Release() }()
		for step := 0; step < 64 && len(e.script) > 0 && e.m.Len() < 64<<10; step++ {
			e.edit()
			if want := message(header, encodeList(e.top)); e.m.Err() != nil || !bytes.Equal(e.m.Bytes(), want) {
				t.Fatalf("step %d: error %v\n got %x\nwant %x", step, e.m.Err(), e.m.Bytes(), want)
			}
			checkFind(t, e.m, e.top, nil)
		}
	})
}

type editor struct {
	m      *wire.Message
	top    []*node
	script []byte
}

// choose returns a number below n.
func (e *editor) choose(n int) int {
	if len(e.script) == 0 {
		return 0
	}
	c := int(e.script[0])
	e.script = e.script[1:]
	return c % n
}

func (e *editor) edit() {
	f, n := e.value()
	op := e.choose(10)
	switch {
	case op == 0 || len(e.top) == 0:
		e.m.Add(f)
		e.top = append(e.top, n)
	case op == 1:
		e.m.Set(f)
		if i := first(e.top, n.id()); i >= 0 {
			e.top[i] = n
		} else {
			e.top = append(e.top, n)
		}
	case op == 2:
		e.m.RemoveAll(n.id())
		e.top = slices.DeleteFunc(e.top, func(other *node) bool { return other.id() == n.id() })
	case op == 3:
		e.top = append(e.top, e.build(e.choose(4), f, n))
	case op == 4:
		old := e.m
		e.m = old.Clone()
		old.Release()
	default:
		e.editWithin(&e.top, e.m.AVPs(), 1, f, n)
	}
}

// build adds f inside depth new groups.
func (e *editor) build(depth int, f avp.Field, n *node) *node {
	if depth == 0 {
		e.m.Add(f)
		return n
	}
	group := e.header()
	e.m.Begin(avp.Group{Code: group.code, Vendor: group.vendor, Flags: avp.Flags(group.flags)})
	group.opened, group.members = true, []*node{e.build(depth-1, f, n)}
	e.m.End()
	return group
}

// editWithin edits one of nodes, which must not be empty, or something inside it.
func (e *editor) editWithin(nodes *[]*node, l avp.List, depth int, f avp.Field, n *node) {
	i := e.choose(len(*nodes))
	target, view := (*nodes)[i], nth(l, i)
	switch op := e.choose(8); {
	case op >= 3 && depth < avp.MaxDepth && target.open():
		if op == 3 || len(target.members) == 0 {
			e.m.AddTo(view, f)
			target.members = append(target.members, n)
		} else {
			e.editWithin(&target.members, view.List(), depth+1, f, n)
		}
	case op%3 == 0:
		e.m.Replace(view, f)
		(*nodes)[i] = n
	case op%3 == 1:
		e.m.Insert(view, f)
		*nodes = slices.Insert(*nodes, i, n)
	default:
		e.m.Remove(view)
		*nodes = slices.Delete(*nodes, i, i+1)
	}
}

func nth(l avp.List, i int) avp.AVP {
	for a, err := range l.All() {
		if i--; i < 0 && err == nil {
			return a
		}
	}
	return nil
}

func (e *editor) header() *node {
	id := ids[e.choose(len(ids))]
	n := &node{code: id.Code, vendor: id.Vendor, flags: byte(e.choose(256))}
	if n.vendor != 0 {
		n.flags |= 0x80
	}
	return n
}

// value returns one new AVP in both forms.
func (e *editor) value() (avp.Field, *node) {
	n := e.header()
	key := avp.Key{Code: n.code, Vendor: n.vendor, Flags: avp.Flags(n.flags)}
	if n.vendor != 0 {
		key.Flags &^= avp.VendorSpecific // the codec must add it
	}
	size := e.choose(256)
	switch e.choose(8) {
	case 0:
		n.data = digits(uint32(size), 4)
		return avp.Uint32(key).With(uint32(size)), n
	case 1: // large enough to change the size class
		n.data = bytes.Repeat([]byte{byte(size)}, size*9)
	case 2, 3: // borrowed from the message itself
		own := e.m.AVPs()
		own = own[len(own)*e.choose(256)/256:]
		own = own[:min(size, len(own))]
		n.data = slices.Clone(own)
		return avp.Bytes(key).With(own), n
	case 4: // a group with a copy of a top-level AVP, without its padding
		if len(e.top) > 0 {
			i := size % len(e.top)
			n.data = zeroPad(e.top[i].encode())
			return avp.Group(key).With(avp.List(nth(e.m.AVPs(), i))), n
		}
	default:
		n.data = []byte("abcdefghijklmnop")[:size%17]
	}
	return avp.String(key).With(string(n.data)), n
}
