package transport

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/diamwire/diamwire/wire"
)

var errPartMessage = errors.New("a write over SCTP must hold whole Diameter messages")

// sctpWriter sends each message of a batch as an SCTP message of its own.
type sctpWriter struct {
	sctpTransfer
	records bool // the messages are TLS records (RFC 3436 section 3.2)
}

const recordHeaderSize = 5

// firstSize returns the size of the message that b starts with, or 0 if it has no header.
func (w *sctpWriter) firstSize(b []byte) int {
	switch {
	case w.records && len(b) >= recordHeaderSize:
		return recordHeaderSize + int(binary.BigEndian.Uint16(b[3:]))
	case len(b) >= wire.HeaderSize && statedLength(b) >= wire.HeaderSize:
		return statedLength(b)
	}
	return 0
}

// Progress is for [Conn.Progress].
func (c *sctpConn) Progress() uint64 { return c.out.moved.Load() }

func (w *sctpWriter) send(fd uintptr) bool {
	for w.done < len(w.buf) && w.err == nil {
		count := w.fillSlots()
		if count == 0 {
			w.err = errPartMessage
			break
		}
		n, errno := w.call(unix.SYS_SENDMMSG, fd, count, unix.MSG_NOSIGNAL)
		if errno == unix.EMSGSIZE {
			n, errno = w.sendLarge(fd)
		}
		for i := range n {
			w.done += int(w.slots[i].Len)
		}
		switch errno {
		case 0:
		case unix.EAGAIN:
			return w.mustWait()
		case unix.EMSGSIZE:
			w.err = fmt.Errorf("%w: its %d bytes do not fit the send buffer; set the sysctl net.core.wmem_max to at least that", errno, w.slots[0].Len)
		default:
			w.err = os.NewSyscallError("sendmmsg", errno)
		}
	}
	return true
}

// fillSlots points the slots at the next messages, and returns how many there are.
func (w *sctpWriter) fillSlots() (count int) {
	for rest := w.buf[w.done:]; count < slotCount; count++ {
		size := w.firstSize(rest)
		if size == 0 || size > len(rest) {
			break
		}
		w.setSlot(count, rest[:size])
		rest = rest[size:]
	}
	return count
}

// sendLarge sends the first slot's message, which Linux takes only whole and so
// only into a send buffer as large. The buffer then shrinks again, to keep a
// backlog out of the kernel, where priority cannot reorder it.
func (w *sctpWriter) sendLarge(fd uintptr) (int, unix.Errno) {
	usual, err := unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_SNDBUF)
	if err != nil {
		return 0, unix.EMSGSIZE
	}
	setBuffer(int(fd), unix.SO_SNDBUFFORCE, unix.SO_SNDBUF, int(w.slots[0].Len))
	defer setBuffer(int(fd), unix.SO_SNDBUFFORCE, unix.SO_SNDBUF, usual/2)
	return w.call(unix.SYS_SENDMMSG, fd, 1, unix.MSG_NOSIGNAL)
}

// largestMessage finds how far the send buffer may grow. Call it before writing.
func (c *sctpConn) largestMessage() int {
	largest := wire.MaxSize
	if c.forTLS { // which cuts a message into records
		return largest
	}
	_ = c.raw.Control(func(fd uintptr) { // a socket that has failed says so at the next write
		usual, err := unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_SNDBUF)
		if err != nil {
			return
		}
		setBuffer(int(fd), unix.SO_SNDBUFFORCE, unix.SO_SNDBUF, wire.MaxSize)
		defer setBuffer(int(fd), unix.SO_SNDBUFFORCE, unix.SO_SNDBUF, usual/2)
		if most, err := unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_SNDBUF); err == nil {
			largest = min(largest, most)
		}
	})
	return largest
}
