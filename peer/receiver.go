package peer

import (
	"context"
	"encoding/binary"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/wire"
)

// Receiver is given what one link brings. No call may block. It takes over each
// message, which is borrowed (see [wire.Reader.Borrow]) and may have its Err set.
//
// Each request that the link was sent comes back by exactly one call, of
// Answered or of Failed.
type Receiver interface {
	// Opened runs once the link is open and secure, before its first request. It may run twice.
	Opened()
	// Request runs on the link's reader. The request must get one [Link.Reply].
	Request(b *Batch, req *wire.Message)
	// Answered runs on the link's reader.
	Answered(b *Batch, req Sent, ans *wire.Message)
	// Flush runs on the link's reader when a batch is over, before its runs are pushed.
	Flush()
	// Failed says why a request will get no answer here. It runs on any goroutine.
	Failed(req Sent, err error)
	// IsCovered reports whether other peers can take the link's load, and FollowsLoss
	// whether an earlier peer of its name was lost. Both run on the peer's goroutine.
	IsCovered() bool
	FollowsLoss() bool
}

// Stub is what stays beside a request's bytes while a link has it.
type Stub struct {
	Terms
	HopByHop uint32 // as it came
	Marks    uint8  // for the receiver's own use
	// Done takes the answer to the node's own request.
	Done func(*wire.Message, error)
	// State is whatever else the receiver must remember. Most requests have none.
	State any
	// StateHolds is the memory that State holds for this request alone.
	StateHolds uint32
}

// Terms are the part of a [Stub] that the requests of one run share.
type Terms struct {
	From     *Link        // nil for the node's own request
	Priority avp.Priority // from 0 to 15
	// Began is where its latency counts from.
	Began local.Tick
	// It fails at its Deadline, or when its Context ends, if it has one.
	Deadline local.Tick
	Context  context.Context
}

// Sent is a request that a link gives back. It is valid during that call.
type Sent struct {
	run   *run
	entry *entry
	// Written is set if it may have reached the peer.
	Written bool
}

// State returns its stub's State.
func (s Sent) State() any { return s.entry.state }

// Restore fills in the stub that it was sent with, but for its State.
func (s Sent) Restore(stub *Stub) {
	stub.Terms, stub.HopByHop, stub.Marks, stub.Done = s.run.terms, s.entry.hopByHop, s.entry.marks, s.entry.done
}

// Code returns its command code.
func (s Sent) Code() uint32 {
	return binary.BigEndian.Uint32(s.run.buf[s.entry.offset+4:]) & (1<<24 - 1)
}

// Destination returns a view of its Destination-Realm, and its application.
func (s Sent) Destination() (realm []byte, application uint32) {
	bytes := s.run.bytes(s.entry)
	realm, _, _ = avp.DestinationRealm.Find(avp.List(bytes[wire.HeaderSize:]))
	return realm, binary.BigEndian.Uint32(bytes[8:])
}

// Message returns a copy that the caller owns, since the run may still be being written.
func (s Sent) Message() *wire.Message {
	bytes := s.run.bytes(s.entry)
	m, err := wire.Parse(bytes)
	if err != nil { // the application wrote into a view, and broke its AVPs
		header := [wire.HeaderSize]byte(bytes)
		binary.BigEndian.PutUint32(header[:], 1<<24|wire.HeaderSize)
		m, _ = wire.Parse(header[:])
	}
	return m
}
