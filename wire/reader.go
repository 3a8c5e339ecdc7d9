package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/poison"
)

// A Reader starts small, and grows once reads fill its buffer.
const (
	firstReadSize = 4 << 10
	batchReadSize = 64 << 10
)

// FrameError is a fault in a message header, after which a stream cannot be
// followed any further (RFC 6733 section 2.1).
type FrameError struct {
	// Result is UnsupportedVersion or InvalidMessageLength.
	Result Result
	// Length is the size that the header states.
	Length int
	// Limit is the size limit that Length exceeds, or 0 for another fault.
	Limit int

	given  int
	header [HeaderSize]byte
}

// Error describes the fault.
func (e *FrameError) Error() string {
	switch {
	case e.Result == UnsupportedVersion:
		return fmt.Sprintf("message has version %d, not 1", e.header[0])
	case e.Limit != 0:
		return fmt.Sprintf("message of %d bytes exceeds the size limit of %d", e.Length, e.Limit)
	case e.given != 0:
		return fmt.Sprintf("message states a length of %d but has %d bytes", e.Length, e.given)
	}
	return fmt.Sprintf("message length %d is below 20 or not a multiple of 4", e.Length)
}

// Unwrap returns the Result.
func (e *FrameError) Unwrap() error { return e.Result }

// Answer returns the answer that host in realm gives before it closes the
// link, or nil if the header was cut short or not a request's. The caller owns it.
func (e *FrameError) Answer(host, realm string) *Message {
	req := &Message{buf: e.header[:], maxDepth: avp.MaxDepth}
	if !req.IsRequest() {
		return nil
	}
	ans := NewAnswer(req, host, realm)
	ans.SetResult(e.Result)
	return ans
}

// frameSize checks the header at the start of b.
func frameSize(b []byte, limit int) (int, error) {
	word := binary.BigEndian.Uint32(b)
	size := int(word & lengthMask)
	if word&^(lengthMask&^3) == version<<24 && size >= HeaderSize && size <= limit {
		return size, nil
	}
	err := &FrameError{Result: InvalidMessageLength, Length: size}
	err.header[0] = b[0]
	if len(b) >= HeaderSize { // else there are no identifiers to answer with
		err.header = [HeaderSize]byte(b)
	}
	if b[0] != version {
		err.Result = UnsupportedVersion
	} else if size > limit {
		err.Limit = limit
	}
	return 0, err
}

// Reader cuts a stream into messages, reading many at a time.
type Reader struct {
	src        io.Reader
	limit      int
	buf        []byte
	start, end int
	lost       error // why part of a large message was read and dropped
	fixed      bool  // buf keeps its size
	skip       int   // how much of a message has yet to be dropped
	lent       Message
	lentFrame  []byte // kept only for poisoning
}

// NewReader returns a reader that refuses messages of more than limit bytes.
func NewReader(src io.Reader, limit int) *Reader {
	return &Reader{src: src, limit: limit, buf: make([]byte, firstReadSize)}
}

// SetLimit changes the size limit.
func (r *Reader) SetLimit(limit int) { r.limit = limit }

// SetBufferSize sets how much one read may bring, which otherwise grows to 64 KiB.
// Larger messages can still be read. A borrowed message must have been released.
func (r *Reader) SetBufferSize(size int) {
	rest := r.Buffered()
	if r.fixed, size = true, max(size, len(rest), HeaderSize); size != len(r.buf) {
		r.buf = make([]byte, size)
		r.start, r.end = 0, copy(r.buf, rest)
	}
}

// Buffered returns a view of what has been read and not yet returned, valid
// until the next call.
func (r *Reader) Buffered() []byte { return r.buf[r.start:r.end] }

// Ready reports whether a whole message is buffered, so that [Reader.Next]
// will not read.
func (r *Reader) Ready() bool {
	b := r.buf[r.start:r.end]
	return len(b) >= HeaderSize && len(b) >= int(binary.BigEndian.Uint32(b)&lengthMask)
}

// Wait blocks until at least one byte is buffered.
func (r *Reader) Wait() error { return r.fill(1) }

// Peek waits until the next message's header is buffered, and returns the size that it states.
func (r *Reader) Peek() (size int, err error) {
	if r.end-r.start < HeaderSize {
		if err := r.fillHeader(); err != nil {
			return 0, err
		}
	}
	return frameSize(r.Buffered(), r.limit)
}

// Skip drops the message whose header is buffered, such as one past the size
// limit. The next read passes over the rest of it, without keeping it.
func (r *Reader) Skip() {
	if b := r.Buffered(); len(b) >= HeaderSize {
		size := max(int(binary.BigEndian.Uint32(b)&lengthMask), HeaderSize)
		r.start, r.skip = r.start+min(size, len(b)), max(size-len(b), 0)
	}
}

// Next returns the next message, which the caller owns. A message with a broken
// AVP is returned too, with the fault in [Message.Err], since it can be answered
// and the stream goes on. A stream that ends between messages gives [io.EOF].
//
// A read error in a message too large for the buffer is final.
func (r *Reader) Next() (*Message, error) {
	m, err := r.Borrow()
	if err != nil {
		return nil, err
	}
	return m.Own(), nil
}

// Borrow is [Reader.Next] without the copy: the message lies in the reader's
// buffer. Release it, or keep it with [Message.Own], before the reader reads on.
func (r *Reader) Borrow() (*Message, error) {
	if poison.Enabled {
		poison.Spoil(r.lentFrame)
		r.lentFrame = nil
	}
	size, err := r.Peek()
	if err != nil {
		return nil, err
	}
	if r.end-r.start < size {
		if size > len(r.buf) {
			return r.nextLarge(size)
		}
		if err := r.fill(size); err != nil {
			return nil, err
		}
	}
	frame := r.buf[r.start : r.start+size : r.start+size]
	r.start += size
	if poison.Enabled {
		r.lentFrame = frame
	}
	return r.lent.lend(frame), nil
}

// fillHeader reads a header, but does not wait for more than its first word
// states: a sender of 8 bytes that say so may never send the other 12.
func (r *Reader) fillHeader() error {
	if err := r.fill(4); err != nil {
		return err
	}
	err := r.fill(min(HeaderSize, int(binary.BigEndian.Uint32(r.Buffered())&lengthMask)))
	if err != nil {
		// The first word already tells a broken header from a cut one.
		if _, broken := frameSize(r.Buffered(), r.limit); broken != nil {
			return broken
		}
	}
	return err
}

// fill reads until need bytes are buffered.
func (r *Reader) fill(need int) error {
	if r.lost != nil {
		return r.lost
	}
	for r.skip > 0 {
		n, err := r.src.Read(r.buf[:min(r.skip, len(r.buf))])
		if r.skip, r.lentFrame = r.skip-n, nil; err != nil && r.skip > 0 {
			return cutShort(err)
		}
	}
	rest := r.Buffered()
	if len(rest) >= need {
		return nil
	}
	if r.end == len(r.buf) && len(r.buf) < batchReadSize && !r.fixed {
		r.buf = make([]byte, batchReadSize)
	}
	r.start, r.end, r.lentFrame = 0, copy(r.buf, rest), nil
	n, err := io.ReadAtLeast(r.src, r.buf[r.end:], need-r.end)
	r.end += n
	if r.end > 0 {
		return cutShort(err)
	}
	return err
}

// nextLarge reads a message that outgrows the buffer straight into its own.
func (r *Reader) nextLarge(size int) (*Message, error) {
	m := take(size + tailRoom)
	m.buf = m.buf[:size]
	have := copy(m.buf, r.Buffered())
	r.start = r.end
	if _, err := io.ReadFull(r.src, m.buf[have:]); err != nil {
		m.Release()
		r.lost = cutShort(err)
		return nil, r.lost
	}
	m.scan(m.buf)
	return m, nil
}

func cutShort(err error) error {
	if err != nil && errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}
