package wire

import (
	"bytes"
	"io"
	"testing"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/poison"
)

func TestSizeClasses(t *testing.T) {
	for size, want := range map[int]int{1: 1024, 1024: 1024, 1025: 2048, 1<<20 + 1: 2 << 20} {
		m := take(size)
		if cap(m.buf) != want {
			t.Errorf("%d bytes got a buffer of %d, want %d", size, cap(m.buf), want)
		}
		m.Release()
	}
}

func TestReuseStartsClean(t *testing.T) {
	for range 20 {
		m := NewRequest(testCommand)
		wantAVPs(t, m)
		m.Add(nested(2, leaf.With(nil)))
		m.Remove(at(m, 0, 0, 0))
		wantAVPs(t, m, group(inner, group(inner)))

		m.SetHopByHop(1)
		m.SetMaxDepth(1)
		m.Add(avp.SessionID.With("s"))
		m.Begin(outer)
		m.Begin(outer)
		m.Release()
	}
}

func TestSecondRelease(t *testing.T) {
	var none *Message
	none.Release()

	m := NewRequest(testCommand)
	m.Release()
	func() {
		defer func() {
			if panicked := recover() != nil; panicked != poison.Enabled {
				t.Errorf("panicked: %t, with poison: %t", panicked, poison.Enabled)
			}
		}()
		m.Release()
	}()
	a, b := NewRequest(testCommand), NewRequest(testCommand)
	if a == b {
		t.Fatal("the pool gave one message to two owners")
	}
	a.Release()
	b.Release()
}

func needPoison(t *testing.T) {
	if !poison.Enabled {
		t.Skip("needs -tags diamwire_poison")
	}
}

func TestReleasePoisonsEveryView(t *testing.T) {
	needPoison(t)
	m := NewRequest(testCommand)
	m.Add(avp.SessionID.With("session"))
	outgrown := m.SessionID()
	m.Add(leaf.With(make([]byte, 5000)))
	current, removed := m.SessionID(), m.Find(leaf.ID())
	m.RemoveAll(leaf.ID())
	m.Release()
	for name, view := range map[string][]byte{"outgrown": outgrown, "current": current, "removed": removed} {
		if !bytes.Equal(view, bytes.Repeat([]byte{poison.Byte}, len(view))) {
			t.Errorf("the %s view still reads %.20x", name, view)
		}
	}
}

func TestNothingLeaks(t *testing.T) {
	needPoison(t)
	before := poison.Live.Load()
	m := NewRequest(testCommand)
	if live := poison.Live.Load() - before; live != 1 {
		t.Errorf("%d messages are counted, want 1", live)
	}
	for range 10 {
		m.Add(leaf.With(make([]byte, 1000)))
	}
	m.Clone().Release()
	wantMessages(t, NewReader(bytes.NewReader(m.Bytes()[:9000]), MaxSize), nil, io.ErrUnexpectedEOF)
	m.Release()
	_, err := Parse(frame(make([]byte, 8)))
	wantError(t, err, "invalid length")
	if live := poison.Live.Load() - before; live != 0 {
		t.Errorf("%d messages leaked", live)
	}
}
