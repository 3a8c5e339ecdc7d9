package wire

import (
	"math/bits"
	"sync"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/poison"
)

const (
	smallestShift = 10   // the size classes are 1 KiB, 2 KiB and so on
	buildSize     = 1024 // most messages are built without growing
	tailRoom      = 128  // a Route-Record fits without moving the message
)

// pools has a class past MaxSize, for tail room and for an edit's scratch space.
var pools [27 - smallestShift]sync.Pool

// take returns an empty message with room for size bytes.
func take(size int) *Message {
	class := bits.Len(uint(size-1) >> smallestShift)
	m, _ := pools[class].Get().(*Message)
	if m == nil {
		m = &Message{buf: make([]byte, 0, 1<<(class+smallestShift))}
	}
	m.class, m.released = uint8(class), false
	m.depth, m.maxDepth = 0, avp.MaxDepth
	m.index, m.repeated = index{}, 0
	if poison.Enabled {
		poison.Live.Add(1)
	}
	return m
}

// Release returns m to the pool. Neither m nor any view of it may be used
// afterwards. Releasing a nil message does nothing.
func (m *Message) Release() {
	for m != nil {
		if m.released {
			if poison.Enabled {
				panic("wire: message released twice")
			}
			return
		}
		if poison.Enabled {
			poison.Live.Add(-1)
			if !m.borrowed { // else its lender does that
				poison.Spoil(m.buf[:cap(m.buf)])
			}
		}
		next := m.outgrown
		m.buf, m.err, m.outgrown, m.released = m.buf[:0], nil, nil, true
		if !m.borrowed {
			pools[m.class].Put(m)
		}
		m = next
	}
}

// grow moves the message to a buffer with room for size bytes.
func (m *Message) grow(size int) {
	other := take(size)
	moved := append(other.buf, m.buf...)
	if !m.borrowed { // else it borrows the new buffer in turn
		other.buf = m.buf
		m.class, other.class = other.class, m.class
	}
	m.buf = moved
	m.outgrown, other.outgrown = other, m.outgrown
}
