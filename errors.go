package diamwire

import "github.com/diamwire/diamwire/internal/refusal"

// Why a request got no answer. Tell them apart with [errors.Is]. A request
// can also end with its context's error, or with its message's.
var (
	// ErrTimeout means that its deadline passed. It also matches [context.DeadlineExceeded].
	ErrTimeout = refusal.ErrTimeout
	// ErrNoRoute means that no peer could take it.
	ErrNoRoute = refusal.ErrNoRoute
	// ErrPeerLost means that its peer was lost, perhaps after processing it, and
	// that no other could take it. It also matches ErrNoRoute.
	ErrPeerLost = refusal.ErrPeerLost
	// ErrOverload means that it was shed to protect this node or its peers.
	ErrOverload = refusal.ErrOverload
	// ErrShutdown means that the node is stopping, or has stopped.
	ErrShutdown = refusal.ErrShutdown
)

// ConfigError says which part of a [Config] is wrong.
type ConfigError struct {
	// Field is a path such as "Watchdog" or "Peers[1].Connect".
	Field string
	Err   error
}

// Error names the field and its fault.
func (e *ConfigError) Error() string { return "diamwire: " + e.Field + ": " + e.Err.Error() }

// Unwrap returns Err.
func (e *ConfigError) Unwrap() error { return e.Err }
