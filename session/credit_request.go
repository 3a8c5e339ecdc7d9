package session

// Building and sending a credit control request, and moving it to another server.

import (
	"context"
	"errors"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict/cc"
	"github.com/diamwire/diamwire/wire"
)

// pendingRequest is the request whose answer is awaited.
type pendingRequest struct {
	message          *wire.Message // a copy, for a backup server or the store
	txExpired, moved bool
}

func (r *pendingRequest) clear() {
	r.message.Release()
	*r = pendingRequest{}
}

// interrogate sends a new request, and enters its pending state.
func (c *Credit[T]) interrogate(next state, why Trigger) {
	c.state = next
	req := c.newRequest()
	if c.number++; c.client.config.Fill != nil {
		c.client.config.Fill(c, req, why)
	}
	if c.request.message = req; next == pendingT {
		c.setAlarm(time.Time{})
	} else {
		c.setAlarm(time.Now().Add(c.client.config.Tx))
	}
	if err := c.send(nil); err != nil {
		c.done(nil, err)
	}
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

func (c *Credit[T]) send(avoid []string) error {
	options := diamwire.Options{Avoid: avoid, Timeout: c.client.config.Timeout}
	return c.client.node.SendWith(context.Background(), c.request.message.Clone(), options, c.done)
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
	server, failed := string(req.DestinationHost()), ""
	if fault, ok := errors.AsType[*diamwire.RequestError](err); !ok {
		failed = string(ans.OriginHost())
	} else if failed = fault.Peer; fault.Sent {
		req.SetFlags(req.Flags() | wire.FlagRetransmitted)
	}
	if backup != "" && backup != server {
		req.Set(avp.DestinationHost.With(backup))
	} else {
		req.RemoveAll(avp.DestinationHost.ID())
	}
	// The peer that failed may be an agent, and the only way to the other server too.
	readdressed := string(req.DestinationHost()) != server
	return c.send([]string{server, failed}) == nil || readdressed && c.send([]string{server}) == nil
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
