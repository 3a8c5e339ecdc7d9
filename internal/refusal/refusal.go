// Package refusal lists the reasons that a node gives for not serving a request:
// to a peer as an answer, and to the application as an error.
package refusal

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/wire"
)

// Error is one reason. They are made once, so refusing allocates nothing.
type Error struct {
	Result wire.Result
	Text   string
	kind   error
}

func (e *Error) Error() string { return "diamwire: " + e.Text }

// Unwrap returns the wider kind that e belongs to, if any.
func (e *Error) Unwrap() error { return e.kind }

// Because returns e with a cause, which its text then names.
func (e *Error) Because(cause error) *Error {
	return &Error{e.Result, fmt.Sprint(e.Text, ": ", cause), cause}
}

// WithResult returns e with another result, unless that is 0.
func (e *Error) WithResult(result wire.Result) *Error {
	other := *e
	other.Result = cmp.Or(result, e.Result)
	return &other
}

// The kinds that package diamwire exports, and describes.
var (
	ErrTimeout  error = &Error{wire.UnableToDeliver, "no answer in time", context.DeadlineExceeded}
	ErrNoRoute  error = &Error{wire.UnableToDeliver, "no route to the destination", nil}
	ErrPeerLost error = &Error{wire.UnableToDeliver, "the peer was lost, and no other can take the request", ErrNoRoute}
	ErrOverload error = &Error{wire.TooBusy, "overloaded", nil}
	ErrShutdown error = &Error{wire.TooBusy, "the node is shutting down", nil}
)

// Why there is no route.
var (
	ErrNoPeer       = &Error{wire.UnableToDeliver, "no peer for the destination is up and supports the application", ErrNoRoute}
	ErrNoneUp       = &Error{wire.UnableToDeliver, "no peer is up; WaitPeer waits for one, and says why it is not", ErrNoRoute}
	ErrNoneSupports = &Error{wire.UnableToDeliver, "no peer that is up advertises the request's application", ErrNoRoute}
	ErrNoneInRealm  = &Error{wire.UnableToDeliver, "the Destination-Realm has no route, and no peer that is up is in it or relays", ErrNoRoute}
	ErrNoRealm      = &Error{wire.UnableToDeliver, "the request has no Destination-Realm", ErrNoRoute}
	ErrKillsLinks   = &Error{wire.UnableToDeliver, "the request was given up, since links break when it is sent", ErrPeerLost}
	ErrOtherRealm   = &Error{wire.RealmNotServed, "this node does not serve the realm", ErrNoRoute}
)

// Kinds of overload. 5012 says that trying another path is no use (RFC 7683 section 8).
var (
	ErrThrottled      = &Error{wire.UnableToComply, "throttled at the server's request", ErrOverload}
	ErrHostBusy       = &Error{wire.UnableToComply, "the Destination-Host is overloaded", ErrOverload}
	ErrNoMemory       = &Error{wire.TooBusy, "the node is short of memory", ErrOverload}
	ErrTooManyLookups = &Error{wire.UnableToDeliver, "too many realms are being looked up", ErrOverload}
)

// ErrLeaving is for a peer that has been removed, or whose link is being replaced.
var ErrLeaving = &Error{wire.TooBusy, "this link is about to close", nil}

// What an edge agent stops.
var (
	ErrNotAllowed = &Error{wire.AuthorizationRejected, "the request is not allowed", nil}
	ErrOverRate   = &Error{wire.TooBusy, "too many requests from this peer", nil}
	ErrUnhidden   = &Error{wire.UnableToComply, "the message cannot be passed on", nil}
)

// Faults of a message.
var (
	ErrUnaddressed = &Error{wire.ApplicationUnsupported, "the request has no Destination-Realm, so it is not relayed", nil}
	ErrTooLarge    = &Error{wire.UnableToDeliver, "the message is too large for the next link", nil}
	ErrLargeAnswer = &Error{wire.UnableToDeliver, "the next hop's answer was too large", nil}
	ErrOrphan      = &Error{wire.UnableToDeliver, "the request's sender has gone", nil}
	ErrBadAnswer   = &Error{wire.UnableToDeliver, "the next hop's answer was malformed", nil}
)

// OfWait gives every kind of timeout one name, and leaves any other error as it is.
func OfWait(err error) error {
	if err != nil && (errors.Is(err, local.ErrTimeout) || errors.Is(err, context.DeadlineExceeded)) {
		return ErrTimeout
	}
	return err
}
