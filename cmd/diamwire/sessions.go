package main

import (
	"fmt"
	"math/rand/v2"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/wire"
)

// sessions puts a node's Session-Ids into requests that were read from a file.
// A node counts from the clock, so two commands that start together as one host
// would count alike. The optional value of RFC 6733 section 8.8 tells them apart.
type sessions struct {
	node     *diamwire.Node
	optional string
	buffer   []byte
}

func newSessions(node *diamwire.Node) *sessions {
	return &sessions{node: node, optional: fmt.Sprintf(";%08x", rand.Uint32())}
}

// assign gives req a new Session-Id, in place of its own or else first.
func (s *sessions) assign(req *wire.Message) {
	opening := s.node.NewSession(wire.Command{})
	s.buffer = append(append(s.buffer[:0], opening.SessionID()...), s.optional...)
	opening.Release()

	id := avp.SessionID.WithBytes(s.buffer)
	if req.Has(avp.SessionID.ID()) {
		req.Set(id)
		return
	}
	for first, err := range req.AVPs().All() {
		if err == nil {
			req.Insert(first, id)
		}
		return
	}
}
