package wire

import (
	"errors"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/poison"
)

var errNotAVPs = errors.New("wire: AddEncoded was not given whole AVPs with their padding")

// AddEncoded appends size bytes of AVPs to the message, or to the group that is
// open. It is for the methods that dict/structgen writes.
//
// write must fill all of b with whole AVPs, each with its padding, and must not
// change m. It returns where the last AVP that routing reads ends; len(b) is
// always right. Lengths are checked only that far, except with the tag
// diamwire_poison. After an error nothing is added, and [Message.Err] has it.
func (m *Message) AddEncoded(size int, write func(b []byte) (routed int, err error)) {
	off := len(m.buf)
	if m.err != nil || uint(size) > uint(MaxSize-off) {
		m.fail(errTooLong)
		return
	}
	m.reserve(off + size)
	b := m.buf[: off+size : off+size]
	routed, err := write(b[off:])
	switch {
	case err != nil:
		m.fail(err)
	case size%4 != 0 || uint(routed) > uint(size) || poison.Enabled && avp.List(b[off:]).Check() != nil:
		m.fail(errNotAVPs)
	case m.depth != 0 && avp.List(b[off:off+routed]).Check() == nil:
		m.buf = m.buf[:len(b)]
	case m.depth == 0 && m.indexFrom(b[:off+routed], off):
		m.buf = m.buf[:len(b)]
		m.setLength()
	default:
		for s, at := range &m.index {
			if int(at) >= off {
				m.index[s] = 0
			}
		}
		m.fail(errNotAVPs)
	}
}
