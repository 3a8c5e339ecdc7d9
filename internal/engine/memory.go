package engine

// A request's part in the memory budget. Only one that is put aside is counted
// here: a link counts those in its runs.

import (
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/budget"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/wire"
)

// What these take in memory, a message beside its buffer.
const transactionSize, messageSize, newAnswerSize = 512, 144, messageSize + 1024

// A charge is what a transaction counts for in its sender's account.
type charge struct {
	load     budget.Load
	priority avp.Priority
}

// account returns that of the request's sender.
func (t *transaction) account() *budget.Account {
	if t.From == nil {
		return t.engine.local.Own
	}
	return t.From.Account()
}

// hasRoom reports whether its sender may add the request to what it holds.
func (t *transaction) hasRoom(b *peer.Batch) bool {
	return t.engine.local.Budget.IsAmple() || t.hasShare(b)
}

// hasShare allows for a buffer of twice the request's size.
func (t *transaction) hasShare(b *peer.Batch) bool {
	return t.account().HasRoom(t.Priority, 2*t.req.Len()+b.Uncharged(t.Priority))
}

// isOrphan reports whether nobody is left to take the answer.
func (t *transaction) isOrphan() bool { return t.From != nil && t.From.IsClosed() }

// footprint returns the memory that the transaction holds beside its request.
func (t *transaction) footprint(req *wire.Message) uint32 {
	size := transactionSize
	if t.detour != nil { // it keeps a copy of the request, and an answer
		size += 2*req.Len() + 2*newAnswerSize
	}
	if t.handler != nil && t.handler.Later != nil {
		size += newAnswerSize
	}
	return uint32(size)
}

func (t *transaction) chargeHeld() {
	if t.held.load == 0 {
		t.held = charge{budget.LoadOf(1, messageSize+wire.HeaderSize+cap(t.req.AVPs())+int(t.footprint(t.req))), t.Priority}
		t.account().Charge(t.held.priority, t.held.load)
	}
}

func (t *transaction) discharge() {
	if t.held.load != 0 {
		t.account().Charge(t.held.priority, -t.held.load)
		t.held.load = 0
	}
}
