package budget

import "testing"

type link struct{ holding Holding }

func (l *link) Holding() Holding { return l.holding }
func (l *link) Evict()           { l.holding.Closing = true }

func TestEnoughAreClosedAtOnceAndOnlyThoseToBlame(t *testing.T) {
	const limit, each = 128 << 20, 128 << 10
	b := New(limit)
	server, passing := &link{Holding{Unfinished: 2 << 20}}, &link{Holding{Unread: 2 << 20}}
	b.Enrol(server)
	b.Enrol(passing)
	b.Large.Add(2 << 20)
	for range 1200 {
		b.Enrol(&link{Holding{Unread: each, UnreadWaits: true}})
	}
	b.Add(2<<20 + 1200*each)
	if left := b.Room() + int64(b.Closed())*each; left != b.reserve() {
		t.Errorf("closing %d links leaves %d bytes", b.Closed(), left)
	}
	if server.holding.Closing || passing.holding.Closing {
		t.Errorf("closed: the server whose answer is arriving, %t; the client that reads, %t", server.holding.Closing, passing.holding.Closing)
	}
}

func TestSenderThatHoldsNothingIsServedPastTheLimit(t *testing.T) {
	b := New(128 << 20)
	b.Add(129 << 20)
	if a := b.NewAccount(); !a.HasRoom(10, 1<<10) || a.HasRoom(10, 1<<20) {
		t.Error("want room for a small request only")
	}
}
