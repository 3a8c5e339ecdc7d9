package engine

// The node's own answers are built from the request as it was received. Only what
// they echo is noted, only around a hook, and it is kept only if the hook changed it.

import (
	"bytes"
	"encoding/binary"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/wire"
)

// maxEchoedRoom is the most that a pooled transaction holds on to.
const maxEchoedRoom = 4 << 10

// asReceived returns a request that has all that an answer echoes.
func (t *transaction) asReceived() *wire.Message {
	if t.received != nil {
		return t.received
	}
	return t.recall()
}

// watchEchoed comes before code that may edit the request.
func (t *transaction) watchEchoed(req *wire.Message) {
	if cap(t.echoed) > maxEchoedRoom {
		t.echoed = nil
	}
	t.echoed = appendEchoed(t.echoed[:0], req)
}

// keepEchoed comes after it.
func (t *transaction) keepEchoed() {
	if t.received != nil {
		return
	}
	size := len(t.echoed)
	if t.req.Err() == nil {
		if t.echoed = appendEchoed(t.echoed, t.req); bytes.Equal(t.echoed[:size], t.echoed[size:]) {
			return
		}
	}
	if t.received, _ = wire.Parse(t.echoed[:size]); t.received != nil {
		t.received.SetMaxDepth(t.engine.local.GroupDepth)
	}
}

// appendEchoed appends a message with req's header, and those of its AVPs that an answer may echo.
func appendEchoed(dst []byte, req *wire.Message) []byte {
	start := len(dst)
	dst = append(dst, req.Bytes()[:wire.HeaderSize]...)
	for a, err := range req.AVPs().All() {
		if err != nil {
			break
		}
		if id := a.ID(); isRequired(id) || id == avp.SessionID.ID() || id == avp.ProxyInfo.ID() {
			dst = append(append(dst, a...), "\x00\x00\x00"[:-len(a)&3]...)
		}
	}
	binary.BigEndian.PutUint32(dst[start:], 1<<24|uint32(len(dst)-start))
	return dst
}
