package budget

import "github.com/diamwire/diamwire/avp"

// Account is the memory that one sender's requests hold, anywhere in the node.
// A sender is a link, or the node itself. It is safe for concurrent use.
//
// Where room is short, a sender gets more only while it holds less than the room
// that is left. So however many take all that they can, there is some for the next.
// Only its requests of the same priority and above count, so that an urgent one finds room.
type Account struct {
	// Sender tells it from the node's other accounts.
	Sender uint32

	budget     *Budget
	byPriority [16]SharedLoad
}

// NewAccount returns an empty one. It needs no closing.
func (b *Budget) NewAccount() *Account { return &Account{Sender: b.senders.Add(1), budget: b} }

// Charge counts requests, with the memory that they hold. A negative load takes that back.
func (a *Account) Charge(priority avp.Priority, load Load) {
	a.byPriority[priority&15].Add(load)
	if load < 0 {
		a.budget.Add(-(-load).Bytes())
	} else {
		a.budget.Add(load.Bytes())
	}
}

func (a *Account) holds(priority avp.Priority) (sum Load) {
	for p := range priority&15 + 1 {
		sum += a.byPriority[p].Get()
	}
	return sum
}

// HasRoom reports whether the node has memory for the sender to hold so many bytes more.
// It always has a little, since answers can take it past its limit for a moment.
func (a *Account) HasRoom(priority avp.Priority, more int) bool {
	b := a.budget
	return a.holds(priority).Bytes()+int64(more) < max(3*min(b.Spare(), b.limit/3), b.Room()/64, b.limit>>14)
}

// MayExceed reports whether the sender may bring a total past its limit, which
// it never may beyond double. more is what it adds, and has yet to be charged.
func (a *Account) MayExceed(priority avp.Priority, more, total, limit Load) bool {
	held := a.holds(priority) + more
	return held.Count() <= 2*limit.Count()-total.Count() && held.Bytes() <= 2*limit.Bytes()-total.Bytes()
}
