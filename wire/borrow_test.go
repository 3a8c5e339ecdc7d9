package wire_test

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/poison"
	"github.com/diamwire/diamwire/wire"
)

// lender returns a reader of requests with these Session-Ids, and the bytes of the last.
func lender(sessions ...string) (r *wire.Reader, last []byte) {
	var stream []byte
	for _, session := range sessions {
		m := wire.NewRequest(wire.Command{Code: 272})
		m.Add(avp.SessionID.With(session))
		stream, last = append(stream, m.Bytes()...), slices.Clone(m.Bytes())
		m.Release()
	}
	return wire.NewReader(bytes.NewReader(stream), wire.MaxSize), last
}

func borrow(t *testing.T, r *wire.Reader) *wire.Message {
	t.Helper()
	m, err := r.Borrow()
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func TestEditingABorrowedMessageSparesTheNext(t *testing.T) {
	long := strings.Repeat("x", 5000)
	for name, edit := range map[string]func(*wire.Message){
		"add":       func(m *wire.Message) { m.Add(avp.UserName.With("u")) },
		"lengthen":  func(m *wire.Message) { m.Set(avp.SessionID.With(long)) },
		"shorten":   func(m *wire.Message) { m.Set(avp.SessionID.With("s")); m.Add(avp.UserName.With("u")) },
		"remove":    func(m *wire.Message) { m.RemoveAll(avp.SessionID.ID()) },
		"move, add": func(m *wire.Message) { m.MoveTo(make([]byte, m.Len()+4)); m.Add(avp.UserName.With(long)) },
	} {
		r, second := lender("the first session's id", "second")
		m := borrow(t, r)
		want := m.Clone()
		edit(m)
		edit(want)
		kept := m.Own()
		next := borrow(t, r)
		if kept.Err() != nil || !bytes.Equal(kept.Bytes(), want.Bytes()) || !bytes.Equal(next.Bytes(), second) {
			t.Errorf("%s: got %x, then %x", name, kept.Bytes(), next.Bytes())
		}
		for _, m := range []*wire.Message{want, kept, next} {
			m.Release()
		}
	}
}

func TestMovedMessageIsEditedInItsRoom(t *testing.T) {
	r, _ := lender("session")
	m, room := borrow(t, r), make([]byte, 100)
	defer m.Release()
	if m.MoveTo(room[:m.Len()-1]); &m.Bytes()[0] == &room[0] {
		t.Fatal("it moved into too little room")
	}
	m.MoveTo(room)
	if m.Add(avp.UserName.With("user")); &m.Bytes()[0] != &room[0] || string(m.SessionID()) != "session" {
		t.Errorf("it is not in its room, or has changed: %x", m.Bytes())
	}
}

func TestViewOfABorrowedMessageIsPoisoned(t *testing.T) {
	r, _ := lender("first", "second")
	m := borrow(t, r)
	view := m.SessionID()
	m.Release()
	borrow(t, r).Release()
	if spoilt := bytes.Count(view, []byte{poison.Byte}) == len(view); spoilt != poison.Enabled {
		t.Errorf("the view reads %q, and poisoning is %t", view, poison.Enabled)
	}
}

func TestSkipPassesOverAMessagePastTheLimit(t *testing.T) {
	for _, size := range []int{200, 100_000} {
		r, last := lender(strings.Repeat("x", size), "last")
		r.SetLimit(100)
		r.SetBufferSize(1000)
		if _, err := r.Peek(); !errors.Is(err, wire.InvalidMessageLength) {
			t.Fatalf("peeking gave %v", err)
		}
		r.Skip()
		if stated, err := r.Peek(); stated != len(last) || err != nil {
			t.Fatalf("the next is of %d bytes: %v", stated, err)
		}
		m := borrow(t, r)
		if !bytes.Equal(m.Bytes(), last) {
			t.Errorf("got %x", m.Bytes())
		}
		m.Release()
	}
}
