package diamwire

import (
	"context"
	"errors"

	"github.com/diamwire/diamwire/wire"
)

// Why a request got no answer. Tell them apart with [errors.Is]. A request
// can also end with its context's error, or with its message's.
var (
	// ErrTimeout means that its deadline passed. It also matches [context.DeadlineExceeded].
	ErrTimeout error = &refusal{wire.UnableToDeliver, "no answer in time", context.DeadlineExceeded}
	// ErrNoRoute means that no peer could take it.
	ErrNoRoute error = &refusal{wire.UnableToDeliver, "no route to the destination", nil}
	// ErrPeerLost means that its peer was lost, perhaps after processing it, and
	// that no other could take it. It also matches ErrNoRoute.
	ErrPeerLost error = &refusal{wire.UnableToDeliver, "the peer was lost, and no other can take the request", ErrNoRoute}
	// ErrOverload means that it was shed to protect this node or its peers.
	ErrOverload error = &refusal{wire.TooBusy, "overloaded", nil}
	// ErrShutdown means that the node is stopping, or has stopped.
	ErrShutdown error = &refusal{wire.TooBusy, "the node is shutting down", nil}
)

var (
	errNoPeer       = &refusal{wire.UnableToDeliver, "no peer for the destination is up and supports the application", ErrNoRoute}
	errNoneUp       = &refusal{wire.UnableToDeliver, "no peer is up; WaitPeer waits for one, and says why it is not", ErrNoRoute}
	errNoneSupports = &refusal{wire.UnableToDeliver, "no peer that is up advertises the request's application", ErrNoRoute}
	errNoneInRealm  = &refusal{wire.UnableToDeliver, "the Destination-Realm has no route, and no peer that is up is in it or relays", ErrNoRoute}
	errUnaddressed  = &refusal{wire.ApplicationUnsupported, "the request has no Destination-Realm, so it is not relayed", nil}
	errNoRealm      = &refusal{wire.UnableToDeliver, "the request has no Destination-Realm", ErrNoRoute}
	errOtherRealm   = &refusal{wire.RealmNotServed, "this node does not serve the realm", ErrNoRoute}
	errTooLarge     = &refusal{wire.UnableToDeliver, "the message is too large for the next link", nil}
	errNoCallback   = errors.New("diamwire: Send needs a function to call with the answer")
	errBadAnswer    = &refusal{wire.UnableToDeliver, "the next hop's answer was malformed", nil}
	errNotStarted   = errors.New("diamwire: the node has not been started")
	errNotARequest  = errors.New("diamwire: the message to send is not a request")
	errErrorBit     = errors.New("diamwire: a request may not have the E bit")
)

// A refusal is a reason that the node gives: to a peer as an answer, and to
// the application as an error. They are made once, so refusing allocates nothing.
type refusal struct {
	result wire.Result
	text   string
	kind   error
}

func (r *refusal) Error() string { return "diamwire: " + r.text }
func (r *refusal) Unwrap() error { return r.kind }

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
