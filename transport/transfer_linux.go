package transport

import (
	"cmp"
	"sync/atomic"
)

// A transfer is one direction of a non-blocking socket on the runtime's poller.
type transfer struct {
	// try moves what it can, and reports false if it must wait for the socket.
	// It is made once, since a closure for each call would be allocated.
	try func(fd uintptr) bool

	buf  []byte // the caller's
	done int    // how much of buf has been moved
	err  error  // why nothing more can be

	// moved grows as a write that has had to wait gets on.
	moved   atomic.Uint64
	counted int
	waited  bool
}

// mustWait is what a write's try returns when the socket is full.
func (t *transfer) mustWait() bool {
	t.moved.Add(uint64(t.done - t.counted))
	t.counted, t.waited = t.done, true
	return false
}

// run moves buf, with poll as a syscall.RawConn's Read or Write.
func (t *transfer) run(poll func(try func(uintptr) bool) error, buf []byte) (int, error) {
	if t.err != nil || len(buf) == 0 {
		return 0, t.err
	}
	t.buf, t.done = buf, 0
	err := poll(t.try)
	if t.buf = nil; t.waited {
		t.moved.Add(uint64(t.done - t.counted))
		t.counted, t.waited = 0, false
	}
	return t.done, cmp.Or(t.err, err)
}
