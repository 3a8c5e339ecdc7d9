package session

// Building and sending a credit control request, and moving it to another server.

import (
	"context"
	"errors"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict/cc"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/wire"
)

// pendingRequest is the request whose answer is awaited.
type pendingRequest struct {
	message          *wire.Message // as first addressed, for a backup server or the store
	txExpired, moved bool
}

func (r *pendingRequest) clear() {
	r.message.Release()
	*r = pendingRequest{}
}

// interrogate sends a new request, and enters its pending state.
func (c *Credit[T]) interrogate(next state, why Trigger) {
	c.state = next
	c.request.message = c.newRequest()
	c.number++
	if err := c.complete(c.request.message, why); err != nil { // no server, now or later, would take it
		c.conclude(failedAnswer, nil, err)
		return
	}
	if next == pendingT {
		c.setAlarm(time.Time{})
	} else {
		c.setAlarm(time.Now().Add(c.client.config.Tx))
	}
	if c.session.hasLostHost() {
		c.done(nil, ErrRestarted)
	} else if err := c.send(c.request.message.Clone(), nil); err != nil {
		c.done(nil, err)
	}
}

// complete adds the product's AVPs, and the id by which a server behind an agent sees our restart.
func (c *Credit[T]) complete(req *wire.Message, why Trigger) error {
	if fill := c.client.config.Fill; fill != nil {
		if err := survive(func() { fill(c, req, why) }); err != nil {
			return err
		}
	}
	if id := c.client.node.OriginStateID(); id != 0 && req.Err() == nil && !req.Has(avp.OriginStateID.ID()) {
		req.Add(avp.OriginStateID.With(id))
	}
	return req.Err()
}

func (c *Credit[T]) newRequest() *wire.Message {
	config := &c.client.config
	if c.isAuthorizing() {
		req := c.session.NewRequest(config.Authorization)
		req.Add(cc.CreditControlAVP.With(cc.CreditControlAVPCreditAuthorization))
		return req
	}
	kinds := [...]cc.CCRequestTypeValue{pendingI: cc.InitialRequest, pendingU: cc.UpdateRequest, pendingT: cc.TerminationRequest, pendingE: cc.EventRequest}
	req := c.session.NewRequest(cc.CreditControl)
	req.Add(cc.ServiceContextID.With(config.ServiceContext))
	req.Add(cc.CCRequestType.With(kinds[c.state]))
	req.Add(cc.CCRequestNumber.With(c.number))
	switch c.state {
	case pendingT:
		req.Add(avp.TerminationCause.With(c.queued.cause))
	case pendingE:
		req.Add(cc.RequestedAction.With(c.action))
	default:
	}
	return req
}

func (c *Credit[T]) send(req *wire.Message, avoid []string) error {
	options := diamwire.Options{Avoid: avoid, Timeout: c.client.config.Timeout}
	return c.client.node.SendWith(context.Background(), req, options, c.done)
}

// failOver sends a request that failed to another server, once, and reports
// whether it did. An established session moves only if its server allows that (section 5.7).
func (c *Credit[T]) failOver(ans *wire.Message, err error) bool {
	req, backup := c.request.message, c.client.config.Backup
	established := c.state == pendingU || c.state == pendingT
	if c.request.moved || established && !c.mayFailOver || c.isAuthorizing() || ans != nil && ans.Result() == wire.LoopDetected {
		return false
	}
	c.request.moved = true
	c.session.portable.Store(true)
	server, failed := string(req.DestinationHost()), ""
	if fault, ok := errors.AsType[*diamwire.RequestError](err); ans != nil {
		failed = string(ans.OriginHost())
	} else if ok {
		if failed = fault.Peer; fault.Sent {
			req.SetFlags(req.Flags() | wire.FlagRetransmitted)
		}
	}
	moved := req.Clone()
	defer moved.Release()
	if backup != "" && !fold.Equal(backup, server) {
		moved.Set(avp.DestinationHost.With(backup))
	} else {
		moved.RemoveAll(avp.DestinationHost.ID())
	}
	// The peer that failed may be an agent, and the only way to the other server too.
	readdressed := string(moved.DestinationHost()) != server
	return c.send(moved.Clone(), []string{server, failed}) == nil || readdressed && c.send(moved.Clone(), []string{server}) == nil
}

// learnHandling takes in what an answer says of failures, which overrides the configuration.
func (c *Credit[T]) learnHandling(ans *wire.Message) {
	list := ans.AVPs()
	if handling, ok, _ := cc.CreditControlFailureHandling.Find(list); ok && handling >= 0 && handling <= cc.CreditControlFailureHandlingRetryAndTerminate {
		c.handling = handling
	}
	if failover, ok, _ := cc.CCSessionFailover.Find(list); ok {
		c.mayFailOver = failover == cc.CCSessionFailoverFailoverSupported
	}
	if handling, ok, _ := cc.DirectDebitingFailureHandling.Find(list); ok {
		c.client.debitHandling.Store(int32(handling))
	}
}
