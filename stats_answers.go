package diamwire

import (
	"cmp"
	"slices"

	"github.com/diamwire/diamwire/wire"
)

// AnswerCount counts the answers of one command with one result, in one
// direction. Watchdogs and the other messages that keep a link are left out.
type AnswerCount struct {
	Application, Command uint32
	// Result is 0 for an answer without one. Vendor is 0 unless it is an Experimental-Result.
	Result wire.Result
	Vendor uint32
	// Sent is set for answers to peers, and clear for those from them.
	Sent bool
	// Other is set, and the numbers above are 0, for the sum of all that found no
	// room. There is room for 1,024 counts, of which commands that have never
	// succeeded get 256.
	Other bool
	Count uint64
}

func (n *Node) answerCounts() (counts []AnswerCount) {
	if n.engine.Answers == nil {
		return nil
	}
	for k, count := range n.engine.Answers.All {
		counts = append(counts, AnswerCount{k.Application, k.Command, k.Result, k.Vendor, k.Sent, k.Other, count})
	}
	rank := func(c AnswerCount) (r int) {
		if c.Sent {
			r++
		}
		if c.Other {
			r += 2
		}
		return r
	}
	slices.SortFunc(counts, func(a, b AnswerCount) int {
		return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(a.Application, b.Application), cmp.Compare(a.Command, b.Command),
			cmp.Compare(a.Vendor, b.Vendor), cmp.Compare(a.Result, b.Result))
	})
	return counts
}
