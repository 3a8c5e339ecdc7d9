//go:build linux || darwin

package transport

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// sharePort lets a socket dial from a port that an earlier connection, a link
// to another peer or a listener has. A listener gets it only once it is bound,
// so that a second node on its port is still refused.
func sharePort(fd uintptr) error {
	return os.NewSyscallError("setsockopt", errors.Join(
		unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_REUSEADDR, 1),
		unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_REUSEPORT, 1)))
}
