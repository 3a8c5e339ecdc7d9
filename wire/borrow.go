package wire

// A borrowed message lies in bytes that are not its own. It is read and edited
// like any other, and moves to a pooled buffer if an edit needs more room.

import (
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/poison"
)

// lend makes m a message that lies in frame.
func (m *Message) lend(frame []byte) *Message {
	m.buf, m.borrowed, m.released = frame, true, false
	m.depth, m.maxDepth = 0, avp.MaxDepth
	m.index, m.repeated = index{}, 0
	if poison.Enabled {
		poison.Live.Add(1)
	}
	m.scan(frame)
	return m
}

// Own takes over m, and returns it in a pooled buffer that suits its length.
// Use it to keep a message from [Reader.Borrow], or one that edits have made
// much smaller. Earlier views become invalid.
func (m *Message) Own() *Message {
	if room := cap(m.buf); !m.borrowed && (room <= 4<<10 || room <= 4*len(m.buf)) {
		return m
	}
	moved := m.Clone()
	m.Release()
	return moved
}

// MoveTo copies a message from [Reader.Borrow] to the start of room, and has it
// borrow that instead, so that it can be edited where it will be sent from. It
// does nothing if room is too short, or if m has a buffer of its own.
func (m *Message) MoveTo(room []byte) {
	if m.borrowed && len(m.buf) <= len(room) {
		m.buf = room[:copy(room, m.buf):len(room)]
	}
}
