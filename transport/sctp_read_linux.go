package transport

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/ishidawataru/sctp"
	"golang.org/x/sys/unix"
)

// leastSlot keeps a usual message in one piece when the buffer is small.
const leastSlot = 512

var errRestarted = errors.New("the peer restarted the association")

// sctpReader cuts its caller's buffer into slots, has the kernel put a message
// in each, and closes the gaps. A longer message goes on in the next slot.
type sctpReader struct {
	sctpTransfer
	head [4]byte // of the message that is arriving
	have int     // how many of its bytes have come

	unframed bool // an SCTP message may hold any part of the stream

	notice  [10]byte // the start of the notification that is arriving
	noticed int      // how much of that has come
}

func (r *sctpReader) receive(fd uintptr) bool {
	for r.done < len(r.buf) && r.err == nil {
		room := r.buf[r.done:]
		count := min(max(len(room)/leastSlot, 1), slotCount)
		size := len(room) / count
		for i := range count {
			r.setSlot(i, room[i*size:][:size])
		}
		n, errno := r.call(unix.SYS_RECVMMSG, fd, count, 0)
		if errno == unix.EAGAIN {
			return r.done > 0
		} else if errno != 0 {
			r.err = os.NewSyscallError("recvmmsg", errno)
		}
		for i := 0; i < n && r.err == nil; i++ {
			r.err = r.take(room[i*size:][:r.headers[i].size], r.headers[i].Flags)
		}
		if n < count && r.done > 0 {
			break
		}
	}
	if r.err != nil && errors.Is(r.err, errRestarted) {
		// The peer takes this for a new connection. An ABORT has it dial again at once.
		_ = unix.SetsockoptLinger(int(fd), unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1})
	}
	return true
}

// take passes a piece of a message on. It keeps back the piece that shows a
// wrong length, so that the caller never has the whole of such a message.
func (r *sctpReader) take(piece []byte, flags int32) error {
	if flags&sctp.MSG_NOTIFICATION != 0 {
		return r.note(piece, flags&unix.MSG_EOR != 0)
	}
	if len(piece) == 0 { // SCTP has no empty messages
		return io.EOF
	}
	if r.unframed {
		r.done += copy(r.buf[r.done:], piece)
		return nil
	}
	if r.have < len(r.head) {
		copy(r.head[r.have:], piece)
	}
	r.have += len(piece)
	stated, last := statedLength(r.head[:]), flags&unix.MSG_EOR != 0
	switch {
	case last && r.have < len(r.head):
		return fmt.Errorf("an SCTP message of %d bytes is too short for a Diameter header", r.have)
	case last && r.have != stated:
		return fmt.Errorf("an SCTP message of %d bytes states a Diameter length of %d", r.have, stated)
	case last:
		r.have = 0
	case r.have >= max(stated, len(r.head)):
		return fmt.Errorf("an SCTP message of more than %d bytes states a Diameter length of %d", r.have, stated)
	}
	r.done += copy(r.buf[r.done:], piece)
	return nil
}

// note takes a piece of a notification. A peer that comes back on the same ports
// restarts the association (RFC 9260 section 5.2.4): the socket stays open, but
// what was in flight is lost, and so is all that the peer knew of the link.
func (r *sctpReader) note(piece []byte, last bool) error {
	if r.noticed += copy(r.notice[r.noticed:], piece); !last {
		return nil
	}
	r.noticed = 0
	kind, state := binary.NativeEndian.Uint16(r.notice[:]), binary.NativeEndian.Uint16(r.notice[8:]) // struct sctp_assoc_change
	if kind == uint16(sctp.SCTP_ASSOC_CHANGE) && state == uint16(sctp.SCTP_RESTART) {
		return errRestarted
	}
	return nil
}
