package session

import (
	"errors"
	"log/slog"
	"runtime/debug"
)

var errPanicked = errors.New("session: a callback panicked")

// survive runs a product's callback. A panic must not leave a machine or the
// sweep half way, which would strand their sessions.
func survive(callback func()) (err error) {
	defer func() {
		if value := recover(); value != nil {
			slog.Error("a session's callback panicked", "panic", value, "stack", string(debug.Stack()))
			err = errPanicked
		}
	}()
	callback()
	return nil
}
