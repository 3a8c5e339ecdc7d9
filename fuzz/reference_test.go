// Package fuzz checks the codec against a slow decoder that shares no code with it.
package fuzz

import (
	"bytes"
	"slices"
	"testing"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/fixture"
	"github.com/diamwire/diamwire/internal/test/fixture/captures"
	"github.com/diamwire/diamwire/wire"
)

// A node is an AVP in a tree. It keeps enough to be encoded as it arrived.
type node struct {
	code, vendor uint32
	flags        byte
	data         []byte
	padding      []byte // as received, which may be too little
	// An opened node is encoded from its members instead of its data.
	opened  bool
	members []*node
}

func (n *node) id() avp.ID { return avp.ID{Code: n.code, Vendor: n.vendor} }

func number(b []byte) (n uint32) {
	for _, c := range b {
		n = n*256 + uint32(c)
	}
	return n
}

func digits(n uint32, count int) []byte {
	return []byte{byte(n >> 24), byte(n >> 16), byte(n >> 8), byte(n)}[4-count:]
}

func zeroPad(b []byte) []byte {
	for len(b)%4 != 0 {
		b = append(b, 0)
	}
	return b
}

// headerFault returns the Result-Code for a header's first four bytes, or 0.
func headerFault(b []byte, limit int) wire.Result {
	length := int(number(b[1:4]))
	switch {
	case b[0] != 1:
		return 5011
	case length < 20 || length%4 != 0 || length > limit:
		return 5015
	}
	return 0
}

// decode returns the AVPs in b up to the first broken one, and the bytes from there on.
func decode(b []byte) (nodes []*node, rest []byte) {
	for len(b) >= 8 {
		n := &node{code: number(b[:4]), flags: b[4]}
		length, header := int(number(b[5:8])), 8
		if n.flags >= 0x80 {
			header = 12
		}
		if length < header || length > len(b) {
			break
		}
		n.vendor, n.data = number(b[8:header]), slices.Clone(b[header:length])
		for ; length%4 != 0 && length < len(b); length++ {
			n.padding = append(n.padding, b[length])
		}
		nodes, b = append(nodes, n), b[length:]
	}
	return nodes, b
}

// encode returns the AVP without its padding.
func (n *node) encode() []byte {
	body := n.data
	if n.opened {
		body = encodeList(n.members)
	}
	if n.flags >= 0x80 {
		body = slices.Concat(digits(n.vendor, 4), body)
	}
	return slices.Concat(digits(n.code, 4), []byte{n.flags}, digits(uint32(8+len(body)), 3), body)
}

func encodeList(nodes []*node) (b []byte) {
	for _, n := range nodes {
		b = zeroPad(append(append(b, n.encode()...), n.padding...))
	}
	return b
}

// open makes n a group, if its data is a list of AVPs.
func (n *node) open() bool {
	if n.opened {
		return true
	}
	members, rest := decode(n.data)
	if len(rest) != 0 {
		return false
	}
	if len(members) > 0 {
		// What n's length left out of the last member's padding was n's own.
		last := members[len(members)-1]
		last.padding = append(last.padding, n.padding...)
	}
	n.opened, n.members, n.padding = true, members, nil
	return true
}

// ids are those that the fuzzer writes and looks for: all that a message
// indexes, their codes under another vendor, and some that it does not index.
var ids = []avp.ID{
	{Code: 263}, {Code: 264}, {Code: 296}, {Code: 293}, {Code: 283}, {Code: 1}, {Code: 282}, {Code: 284},
	{Code: 268}, {Code: 297}, {Code: 301}, {Code: 621}, {Code: 623}, {Code: 35003, Vendor: 2011},
	{Code: 263, Vendor: 10415}, {Code: 282, Vendor: 10415}, {Code: 35003}, {Code: 443}, {Code: 456}, {},
}

func first(nodes []*node, id avp.ID) int {
	return slices.IndexFunc(nodes, func(n *node) bool { return n.id() == id })
}

// checkFind compares m's look-ups with nodes, which the bytes rest follow.
func checkFind(t *testing.T, m *wire.Message, nodes []*node, rest []byte) {
	t.Helper()
	for _, id := range ids {
		var want, from []byte
		if i := first(nodes, id); i >= 0 {
			want, from = nodes[i].encode(), append(encodeList(nodes[i:]), rest...)
		}
		if !bytes.Equal(m.Find(id), want) || !bytes.Equal(m.From(id), from) || m.Has(id) != (want != nil) {
			t.Fatalf("%v: found %x, want %x\nin %x", id, m.Find(id), want, m.Bytes())
		}
	}
}

func message(header, body []byte) []byte {
	return slices.Concat([]byte{1}, digits(uint32(20+len(body)), 3), header[4:20], body)
}

// seeds returns well-formed messages: the CCR, some oddities, and the captures.
func seeds(f *testing.F) [][]byte {
	ccr := fixture.CCR()
	all := [][]byte{
		ccr,
		message(ccr, nil),
		// The V bit with vendor 0, and padding that is not zero.
		message(ccr, []byte("\x00\x00\x01\x07\xc0\x00\x00\x0d\x00\x00\x00\x00s\xff\xff\xff")),
		// Two groups whose lengths leave out the last member's padding.
		message(ccr, []byte("\x00\x00\x01\x1c\x40\x00\x00\x19\x00\x00\x01\xc8\x40\x00\x00\x11\x00\x00\x00\x01\x40\x00\x00\x09u\x01\x02\x03")),
	}
	for _, c := range captures.Available(f) {
		all = append(all, c.Bytes)
	}
	return all
}
