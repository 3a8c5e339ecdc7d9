package session

// The credit control client's API. credit_machine.go has the tables of RFC 8506
// section 7, credit_request.go sends and fails over, and credit_grant.go reads answers.

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict/cc"
	"github.com/diamwire/diamwire/wire"
)

// CreditConfig describes a [CreditClient]. Realm, ServiceContext and Notify are required.
//
// The callbacks of one [Credit] never run at once, so they may use its Value
// without a lock. They run on a link's reader, a timer or the caller of its
// methods, and must not block. They borrow their messages until they return.
// A panic in one is logged; in Fill it fails the request, and in OnReAuth the RAR.
type CreditConfig[T any] struct {
	// Realm is where the servers are, and ServiceContext the Service-Context-Id.
	Realm, ServiceContext string

	// Fill adds the product's AVPs to a request: the subscriber, and the units
	// that it has used and wants. The rest is in place.
	Fill func(c *Credit[T], req *wire.Message, why Trigger)
	// Notify is told what becomes of the user's service.
	Notify func(c *Credit[T], outcome Outcome)
	// OnReAuth, if set, sees each RAR before the update that it calls for.
	OnReAuth func(c *Credit[T], rar *wire.Message)
	// Store is given an event's request that must be kept, and later given to
	// [CreditClient.Replay]. Without it such a debit is Denied, and such a refund has Failed.
	Store func(c *Credit[T], req *wire.Message)

	// Tx is how long the user waits for an answer: 10 s. Timeout is how long a
	// request waits for a late one: three times Tx.
	Tx, Timeout time.Duration
	// These three hold until a server says otherwise. Failover is CC-Session-Failover.
	FailureHandling      cc.CreditControlFailureHandlingValue
	DebitFailureHandling cc.DirectDebitingFailureHandlingValue
	Failover             bool
	// Backup is the Destination-Host to fail over to. Without it, any other server of the realm will do.
	Backup string

	// Authorization, if set, is the AA-Request that carries each session's first
	// interrogation, in place of a CCR (section 5.2.2).
	Authorization wire.Command
	// Max is how many sessions and events there may be at once: 1,048,576.
	Max int
}

// Trigger is why a request is sent.
type Trigger uint8

// The triggers. Of those that wait for one update, it gets the last in this list.
const (
	Starting        Trigger = iota // the first interrogation
	RatingChanged                  // by [Credit.Update]
	UnitsUsed                      // by [Credit.Exhausted]
	ValidityElapsed                // a Validity-Time has
	ReAuthorizing                  // after an RAR
	Terminating                    // the final interrogation
	OneTime                        // by [CreditClient.Charge]
)

// Service is what a product must do about its user's service.
type Service uint8

// What it can be told.
const (
	Unchanged    Service = iota // nothing
	Granted                     // give it, within the answer's units
	Provisional                 // give it while a late answer is awaited
	Uncontrolled                // give it without credit control
	Denied                      // end it
	Failed                      // report an error: an enquiry or a refund did not succeed
)

// String returns the constant's name in lower case.
func (s Service) String() string {
	if names := [...]string{"unchanged", "granted", "provisional", "uncontrolled", "denied", "failed"}; int(s) < len(names) {
		return names[s]
	}
	return "unknown"
}

// Outcome is one piece of news about a [Credit].
type Outcome struct {
	Service Service
	// Answer is what brought it, or nil. Err is what went wrong, or nil.
	Answer *wire.Message
	Err    error
	// Last is set once: the session or event is over.
	Last bool
}

// Errors in an [Outcome], beside the node's and an answer's [wire.Message.Failure].
var (
	ErrTx         = fmt.Errorf("session: Tx has expired: %w", context.DeadlineExceeded)
	ErrRestarted  = errors.New("session: the server has restarted")
	ErrAborted    = errors.New("session: the server has aborted the session")
	ErrFinalUnits = errors.New("session: the final units are used up")
)

// CreditClient runs the client's state machines of RFC 8506 section 7. It is safe for concurrent use.
type CreditClient[T any] struct {
	node          *diamwire.Node
	config        CreditConfig[T]
	table         *Table[*Credit[T]]
	debitHandling atomic.Int32
}

// NewCreditClient has node answer the RAR and ASR of credit control, and so advertise it.
func NewCreditClient[T any](node *diamwire.Node, config CreditConfig[T]) (*CreditClient[T], error) {
	config.Tx = cmp.Or(config.Tx, 10*time.Second) // section 13
	config.Timeout = cmp.Or(config.Timeout, 3*config.Tx)
	switch {
	case checkName(avp.DestinationRealm, []byte(config.Realm)) != nil:
		return nil, fmt.Errorf("session: Realm: %q is not a realm", config.Realm)
	case config.Backup != "" && checkName(avp.DestinationHost, []byte(config.Backup)) != nil:
		return nil, fmt.Errorf("session: Backup: %q is not a host's name", config.Backup)
	case config.ServiceContext == "":
		return nil, errors.New("session: ServiceContext is missing")
	case config.Notify == nil:
		return nil, errors.New("session: Notify is missing")
	case config.Tx < 0 || config.Timeout < config.Tx:
		return nil, fmt.Errorf("session: Tx, %v, must be positive and at most Timeout, %v", config.Tx, config.Timeout)
	}
	client := &CreditClient[T]{node: node, config: config}
	client.debitHandling.Store(int32(config.DebitFailureHandling))
	client.table = NewTable(node, Config[*Credit[T]]{Max: config.Max, OnEnd: func(s *Session[*Credit[T]], reason Reason) {
		if reason == Restarted {
			s.Value.post(event{kind: serverRestarted})
		}
	}})
	node.HandleLater(cc.ReAuth, client.handler(reAuthReceived))
	node.HandleLater(cc.AbortSession, client.handler(abortReceived))
	return client, nil
}

// handler answers later, which puts its answer ahead of the CCR that follows.
func (client *CreditClient[T]) handler(kind eventKind) diamwire.LaterHandler {
	return func(_ context.Context, req, _ *wire.Message, reply diamwire.Reply) {
		if s, err := client.table.Find(req); err != nil {
			reply.Send(err)
		} else {
			s.Value.post(event{kind: kind, message: req, reply: reply})
		}
	}
}

// Len returns how many sessions and events are under way.
func (client *CreditClient[T]) Len() int { return client.table.Len() }

// Start begins a session with its first interrogation. Notify may be called before it returns.
func (client *CreditClient[T]) Start(value T) (*Credit[T], error) {
	return client.begin(value, event{kind: serviceRequested})
}

// Charge sends a one-time event (section 6). Notify may be called before it returns.
func (client *CreditClient[T]) Charge(action cc.RequestedActionValue, value T) error {
	_, err := client.begin(value, event{kind: eventRequested, action: action})
	return err
}

func (client *CreditClient[T]) begin(value T, first event) (_ *Credit[T], err error) {
	config := &client.config
	c := &Credit[T]{Value: value, client: client, handling: config.FailureHandling, mayFailOver: config.Failover}
	if c.session, err = client.table.Open(cc.Application, config.Realm, c); err != nil {
		return nil, err
	}
	c.done = func(ans *wire.Message, err error) { c.post(event{kind: requestEnded, message: ans, err: err}) }
	c.post(first)
	return c, nil
}

// Replay sends the bytes of a request that Store was given, and waits. It reports
// whether to keep the request for another try. The error is the answer's failure, or why none came.
func (client *CreditClient[T]) Replay(ctx context.Context, stored []byte) (keep bool, err error) {
	req, err := wire.Parse(stored)
	if err != nil {
		return false, fmt.Errorf("session: the stored request cannot be read: %w", err)
	}
	if !req.IsRequest() {
		req.Release()
		return false, errors.New("session: what was stored is not a request")
	}
	req.SetFlags(req.Flags() | wire.FlagRetransmitted)
	ans, err := client.node.DoWith(ctx, req, diamwire.Options{Timeout: client.config.Timeout})
	if err != nil {
		return true, err
	}
	defer ans.Release()
	return classify(ans) == temporaryError, ans.Failure()
}

// Credit is one credit control session, or one event. Its methods are safe for
// concurrent use, may be called from its callbacks, and do nothing once it is over.
type Credit[T any] struct {
	Value T

	client  *CreditClient[T]
	session *Session[*Credit[T]]
	done    func(*wire.Message, error) // for its requests, bound once
	mailbox

	// The rest is for whoever empties the mailbox.
	state       state
	handling    cc.CreditControlFailureHandlingValue
	mayFailOver bool
	action      cc.RequestedActionValue
	number      uint32 // of the next request
	queued      queued
	request     pendingRequest
	grants      grants
	timer       *time.Timer // Tx while a request is pending, and otherwise Validity-Time
	alarm       time.Time   // when that is due, or zero
}

// ID returns the Session-Id.
func (c *Credit[T]) ID() string { return c.session.ID() }

// Update reports a change in rating conditions. If an answer is awaited, it follows that.
func (c *Credit[T]) Update() { c.post(event{kind: ratingChanged}) }

// Exhausted reports that the granted units are used up. It asks for more, or
// terminates if every service has had its final units with the action TERMINATE.
func (c *Credit[T]) Exhausted() { c.post(event{kind: unitsElapsed}) }

// Terminate ends the session with its final interrogation. If an answer is awaited, it follows that.
func (c *Credit[T]) Terminate(cause avp.TerminationReason) {
	c.post(event{kind: serviceTerminated, cause: cause})
}
