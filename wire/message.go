// Package wire holds one Diameter message (RFC 6733 section 3) in a pooled
// buffer, and reads, builds and edits it in place.
//
// A [Message] has one owner at a time, who either hands it on or calls
// [Message.Release]. Everything read from it is a view of its bytes: valid
// until the message is edited, released or handed on. Appending with
// [Message.Add] leaves views valid for reading.
//
// Building and editing keep their first error in [Message.Err], which a node
// checks when the message is sent.
//
// With the build tag diamwire_poison, released messages are overwritten and a
// second release panics. Use it in tests.
package wire

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/diamwire/diamwire/avp"
)

var errOpenGroup = errors.New("wire: a group was begun and not ended")

// Message is a Diameter message. Get one from [NewRequest], [NewAnswer],
// [Parse] or a [Reader]; the zero value is not usable.
//
// What its methods call a view is valid until the message is edited, released
// or handed on. Copy what you keep. A message is not safe for concurrent use.
type Message struct {
	buf   []byte
	index index
	err   error

	// While a group is open, its length field holds its parent's offset.
	innermost, outermost uint32
	depth, maxDepth      uint16

	repeated uint16 // a bit for each slot of the index whose AVP may occur again

	class    uint8
	borrowed bool // buf is not this message's, and neither goes to the pool
	released bool
	outgrown *Message // holds earlier buffers, so that views of them stay valid
}

// NewRequest returns a proxiable request without AVPs, with zero identifiers.
func NewRequest(cmd Command) *Message {
	m := take(buildSize)
	m.buf = m.buf[:HeaderSize]
	binary.BigEndian.PutUint32(m.buf[4:], uint32(FlagRequest|FlagProxiable)<<24|cmd.Code&lengthMask)
	binary.BigEndian.PutUint32(m.buf[8:], cmd.Application.ID)
	binary.BigEndian.PutUint64(m.buf[12:], 0)
	m.setLength()
	return m
}

// NewAnswer returns the start of the answer that host in realm gives to req:
// its header, Session-Id, origin and Proxy-Info (RFC 6733 section 6.2).
func NewAnswer(req *Message, host, realm string) *Message {
	m := take(buildSize)
	m.buf = append(m.buf, req.buf[:HeaderSize]...)
	m.maxDepth = req.maxDepth
	m.setLength()
	m.SetFlags(req.Flags() & FlagProxiable)
	if session := req.data(slotSessionID); session != nil {
		m.Add(avp.SessionID.WithBytes(session))
	}
	m.Add(avp.OriginHost.With(host))
	m.Add(avp.OriginRealm.With(realm))
	if req.index[slotProxyInfo] == 0 {
		return m
	}
	for a, err := range req.From(avp.ProxyInfo.ID()).All() {
		if err == nil && a.ID() == avp.ProxyInfo.ID() {
			m.Add(a.Field())
		}
	}
	return m
}

// Parse copies b, which must be exactly one message, and checks the lengths of
// its top-level AVPs. The error is a [*FrameError] or an [*avp.Error].
func Parse(b []byte) (*Message, error) {
	if len(b) < HeaderSize {
		return nil, &FrameError{Result: InvalidMessageLength, Length: len(b)}
	}
	size, err := frameSize(b, MaxSize)
	if err != nil {
		return nil, err
	}
	if size != len(b) {
		return nil, &FrameError{Result: InvalidMessageLength, Length: size, given: len(b), header: [HeaderSize]byte(b)}
	}
	m := load(b)
	if err := m.err; err != nil {
		m.Release()
		return nil, err
	}
	return m, nil
}

func load(frame []byte) *Message {
	m := take(len(frame) + tailRoom)
	m.buf = append(m.buf, frame...)
	m.scan(frame)
	return m
}

// Clone returns a copy that the caller owns.
func (m *Message) Clone() *Message {
	c := take(len(m.buf) + tailRoom)
	buf, class := append(c.buf, m.buf...), c.class
	*c = *m
	c.buf, c.class, c.borrowed, c.outgrown = buf, class, false, nil
	return c
}

// Bytes returns the message as it goes on the wire, if [Message.Err] is nil.
// It is a view, and must not be written to.
func (m *Message) Bytes() []byte { return m.buf[:len(m.buf):len(m.buf)] }

// Len returns the message's size in bytes.
func (m *Message) Len() int { return len(m.buf) }

// String sums up the header, so that printing a message shows no subscriber's
// data. The layout may change. Package dict prints the AVPs too.
func (m *Message) String() string {
	kind := "answer"
	if m.IsRequest() {
		kind = "request"
	}
	return fmt.Sprintf("%s %d of application %d, end-to-end 0x%08x, %d bytes", kind, m.Code(), m.Application(), m.EndToEnd(), m.Len())
}

// AVPs returns a view of the top-level AVPs, up to any group that is still open.
func (m *Message) AVPs() avp.List {
	if m.depth != 0 {
		return m.buf[HeaderSize:m.outermost]
	}
	return m.buf[HeaderSize:]
}

// Err returns the first error met in building, editing or receiving m.
func (m *Message) Err() error {
	if m.err == nil && m.depth != 0 {
		return errOpenGroup
	}
	return m.err
}

// SetMaxDepth changes how deep building and editing may descend into groups,
// from [avp.MaxDepth]. Answers and clones inherit it.
func (m *Message) SetMaxDepth(depth int) { m.maxDepth = uint16(min(max(depth, 1), 1<<16-1)) }

func (m *Message) fail(err error) {
	if m.err == nil {
		m.err = err
	}
}
