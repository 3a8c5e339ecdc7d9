package session

// The client's state machines: tables 2 to 5 of RFC 8506 section 7.

import (
	"sync"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict/cc"
	"github.com/diamwire/diamwire/wire"
)

type state uint8

const (
	idle state = iota
	pendingI
	open
	pendingU
	pendingT
	pendingE
)

type eventKind uint8

const (
	serviceRequested eventKind = iota
	eventRequested
	ratingChanged
	unitsElapsed
	serviceTerminated
	timerFired
	requestEnded
	reAuthReceived
	abortReceived
	serverRestarted
)

type event struct {
	kind    eventKind
	action  cc.RequestedActionValue
	cause   avp.TerminationReason
	message *wire.Message // an answer that it owns, or a request that it borrows until reply
	err     error
	reply   diamwire.Reply
}

// queued are the events that came while an answer was awaited.
type queued struct {
	update, termination bool
	trigger             Trigger
	cause               avp.TerminationReason
}

// A mailbox has one goroutine at a time run the machine, without one of its own:
// whoever finds it idle empties it.
type mailbox struct {
	mu      sync.Mutex
	events  []event
	running bool
}

func (c *Credit[T]) post(e event) {
	c.mu.Lock()
	if c.running {
		c.events = append(c.events, e)
		c.mu.Unlock()
		return
	}
	for c.running = true; c.running; {
		c.mu.Unlock()
		c.step(e)
		c.mu.Lock()
		if c.running = len(c.events) > 0; c.running {
			e = c.events[0]
			last := copy(c.events, c.events[1:])
			c.events[last], c.events = event{}, c.events[:last]
		}
	}
	c.mu.Unlock()
}

func (c *Credit[T]) step(e event) {
	switch e.kind {
	case serviceRequested:
		c.interrogate(pendingI, Starting)
	case eventRequested:
		c.action = e.action
		c.interrogate(pendingE, OneTime)
	case ratingChanged:
		c.queueUpdate(RatingChanged)
	case unitsElapsed:
		c.unitsElapsed()
	case serviceTerminated:
		c.queueTermination(e.cause)
	case timerFired:
		c.timerFired()
	case requestEnded:
		c.requestEnded(e.message, e.err)
		e.message.Release()
	case reAuthReceived:
		e.reply.Send(c.reAuthorize(e.message))
	case abortReceived:
		e.reply.Send(c.abort())
	case serverRestarted:
		c.serverRestarted()
	}
	if c.state == open {
		c.workOffQueue()
	}
}

// workOffQueue leaves the state Open for whatever is due.
func (c *Credit[T]) workOffQueue() {
	switch q := c.queued; {
	case q.termination:
		c.interrogate(pendingT, Terminating)
	case q.update:
		c.queued.update = false
		c.interrogate(pendingU, q.trigger)
	}
}

// queueUpdate keeps the trigger that asks for most.
func (c *Credit[T]) queueUpdate(trigger Trigger) {
	if !c.queued.update || trigger > c.queued.trigger {
		c.queued.update, c.queued.trigger = true, trigger
	}
}

func (c *Credit[T]) queueTermination(cause avp.TerminationReason) {
	if !c.queued.termination {
		c.queued.termination, c.queued.cause = true, cause
	}
}

func (c *Credit[T]) unitsElapsed() {
	switch {
	case !c.isInService() || c.queued.termination:
	case c.grants.areFinal():
		c.notify(Denied, nil, ErrFinalUnits)
		c.queueTermination(avp.Logout)
	default:
		c.queueUpdate(UnitsUsed)
	}
}

func (c *Credit[T]) isInService() bool {
	return c.state == pendingI || c.state == open || c.state == pendingU
}

// reAuthorize returns the RAA's result (section 5.5).
func (c *Credit[T]) reAuthorize(rar *wire.Message) error {
	if !c.isInService() {
		return wire.UnknownSessionID
	}
	if see := c.client.config.OnReAuth; see != nil {
		if err := survive(func() { see(c, rar) }); err != nil {
			return err
		}
	}
	if c.state == pendingU && len(c.grants) < 2 { // with several services, the update may have been for others
		return nil
	}
	c.queueUpdate(ReAuthorizing)
	return wire.LimitedSuccess
}

func (c *Credit[T]) abort() error {
	if !c.isInService() {
		return wire.UnknownSessionID
	}
	c.notify(Denied, nil, ErrAborted)
	c.queueTermination(avp.Administrative)
	return nil
}

func (c *Credit[T]) serverRestarted() {
	if c.isInService() {
		c.finish(c.afterFailure(), nil, ErrRestarted)
	}
}

func (c *Credit[T]) timerFired() {
	now := time.Now()
	if c.alarm.IsZero() || now.Before(c.alarm) { // it was stopped or reset too late
		return
	}
	c.alarm = time.Time{}
	if c.state == open {
		c.grants.elapse(now)
		c.queueUpdate(ValidityElapsed)
		return
	}
	switch c.request.txExpired = true; {
	case c.state == pendingE && c.action == cc.RequestedActionDirectDebiting:
		c.notify(Provisional, nil, ErrTx)
	case c.state == pendingE:
		c.eventFailed(failureToSend, nil, ErrTx)
	case c.isAuthorizing() || c.handling == cc.CreditControlFailureHandlingTerminate || c.grants.areGraceful():
		c.finish(Denied, nil, ErrTx)
	case c.queued.termination: // the service has ended already
	default:
		c.notify(Provisional, nil, ErrTx)
	}
}

// isAuthorizing reports whether table 2 applies.
func (c *Credit[T]) isAuthorizing() bool {
	return c.state == pendingI && c.client.config.Authorization.Code != 0
}

// A verdict is how a request ended, in the words of section 7.
type verdict uint8

const (
	successful verdict = iota
	failureToSend
	temporaryError
	failedAnswer
	serviceDenied
	userUnknown
	notApplicable
)

func classify(ans *wire.Message) verdict {
	switch {
	case ans == nil:
		return failureToSend
	case ans.Result().IsSuccess():
		return successful
	case !ans.Has(avp.ResultCode.ID()):
		return failedAnswer
	}
	switch ans.Result() {
	case wire.TooBusy, wire.UnableToDeliver, wire.LoopDetected:
		return temporaryError
	case cc.EndUserServiceDenied:
		return serviceDenied
	case cc.UserUnknown:
		return userUnknown
	case cc.CreditControlNotApplicable:
		return notApplicable
	default:
		return failedAnswer
	}
}

func (c *Credit[T]) requestEnded(ans *wire.Message, err error) {
	if c.state == idle { // Tx has ended it already
		return
	}
	v := classify(ans)
	if ans != nil {
		err = ans.Failure()
		c.learnHandling(ans)
	}
	forgotten := ans != nil && ans.Result() == wire.UnknownSessionID && c.session.hasLostHost()
	if (v != failureToSend && v != temporaryError && !forgotten) || !c.failOver(ans, err) {
		c.conclude(v, ans, err)
	}
}

// conclude acts on the last word about a request.
func (c *Credit[T]) conclude(v verdict, ans *wire.Message, err error) {
	switch {
	case c.state == pendingT:
		c.finish(Unchanged, ans, err)
	case c.state == pendingE && v == successful:
		c.finish(Granted, ans, nil)
	case c.state == pendingE:
		c.eventFailed(v, ans, err)
	case v == successful:
		c.enterOpen(ans)
	case v == notApplicable:
		c.finish(Uncontrolled, ans, err)
	case v == serviceDenied, v == userUnknown && c.state == pendingI, c.isAuthorizing():
		c.finish(Denied, ans, err)
	default:
		c.finish(c.afterFailure(), ans, err)
	}
}

// afterFailure follows the CCFH, except that a failure never frees an empty account (section 5.7).
func (c *Credit[T]) afterFailure() Service {
	if c.handling == cc.CreditControlFailureHandlingContinue && !c.grants.areGraceful() {
		return Uncontrolled
	}
	return Denied
}

func (c *Credit[T]) enterOpen(ans *wire.Message) {
	if !c.isAuthorizing() { // an AAA server is not the one that counts
		c.session.Learn(ans)
	}
	c.session.portable.Store(c.mayFailOver)
	c.request.clear()
	c.state = open
	c.grants.read(ans, time.Now())
	if c.setAlarm(c.grants.validUntil()); c.queued.termination { // the service is not to begin again
		c.notify(Unchanged, ans, nil)
	} else {
		c.notify(Granted, ans, nil)
	}
}

// eventFailed has the rows of table 5 for all but success.
func (c *Credit[T]) eventFailed(v verdict, ans *wire.Message, err error) {
	undelivered, late := v == failureToSend || v == temporaryError, c.request.txExpired
	continues := cc.DirectDebitingFailureHandlingValue(c.client.debitHandling.Load()) == cc.DirectDebitingFailureHandlingContinue
	var service Service
	switch {
	case (v == serviceDenied || v == userUnknown) && !late:
		service = Denied
	case c.action == cc.RequestedActionRefundAccount && undelivered:
		if !c.store(v) {
			service = Failed
		}
	case c.action != cc.RequestedActionDirectDebiting:
		service = Failed
	case v == notApplicable, continues && (undelivered || !late):
		service = Uncontrolled
	case v == failureToSend, v == temporaryError && late:
		if kept := c.store(v); kept && !late { // section 6.5: it may have been debited, and else will be
			service = Uncontrolled
		} else if !late {
			service = Denied
		}
	case !late:
		service = Denied
	}
	c.finish(service, ans, err)
}

// store reports whether the request has been kept.
func (c *Credit[T]) store(v verdict) bool {
	req, store := c.request.message, c.client.config.Store
	if v == failureToSend {
		req.SetFlags(req.Flags() | wire.FlagRetransmitted)
	}
	return store != nil && survive(func() { store(c, req) }) == nil
}

func (c *Credit[T]) notify(service Service, ans *wire.Message, err error) {
	_ = survive(func() { c.client.config.Notify(c, Outcome{service, ans, err, c.state == idle}) })
}

// finish enters the state Idle, for good.
func (c *Credit[T]) finish(service Service, ans *wire.Message, err error) {
	if c.queued.termination && service != Denied {
		service = Unchanged
	}
	c.state = idle
	c.setAlarm(time.Time{})
	c.request.clear()
	c.session.End()
	c.notify(service, ans, err)
}

// setAlarm has the timer fire at a time, or stops it for the zero time.
func (c *Credit[T]) setAlarm(at time.Time) {
	switch c.alarm = at; {
	case c.timer == nil && at.IsZero():
	case c.timer == nil:
		c.timer = time.AfterFunc(time.Until(at), func() { c.post(event{kind: timerFired}) })
	case at.IsZero():
		c.timer.Stop()
	default:
		c.timer.Reset(time.Until(at))
	}
}
