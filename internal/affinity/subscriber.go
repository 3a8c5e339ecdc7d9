package affinity

import (
	"bytes"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// maxSubscriber bounds the bytes of AVPs that a [Subscriber] keeps.
const maxSubscriber = 1 << 10

// Subscriber is whom a session is for, as its first request said. Later ones often do not.
type Subscriber struct {
	IMSI []byte
	avps avp.List // all that a route's conditions read
}

func subscriberOf(req *wire.Message) *Subscriber {
	s := &Subscriber{IMSI: bytes.Clone(route.IMSI(req))}
	for a, err := range req.AVPs().All() {
		if err == nil && namesSubscriber(a.ID()) && len(s.avps)+len(a) <= maxSubscriber {
			s.avps = avp.Append(s.avps, a.Field())
		}
	}
	return s
}

func namesSubscriber(id avp.ID) bool {
	const tgpp = 10415
	switch id.Code {
	case 1, 8, 97, 443, 659: // User-Name, Framed-IP-Address, Framed-IPv6-Prefix, Subscription-Id and its extension
		return id.Vendor == 0
	case 700, 701, 3102: // User-Identity, MSISDN, User-Identifier
		return id.Vendor == tgpp
	}
	return false
}

func (s *Subscriber) size() int {
	if s == nil {
		return 0
	}
	const overhead = 48
	return overhead + cap(s.IMSI) + cap(s.avps)
}

// StandIn returns a message that takes the route that req would, had it named
// the subscriber. The caller owns it.
func (s *Subscriber) StandIn(req *wire.Message) *wire.Message {
	m := wire.NewRequest(wire.Command{Application: wire.Application{ID: req.Application()}, Code: req.Code()})
	m.Echo(req, avp.DestinationRealm.ID())
	for a, err := range s.avps.All() {
		if err == nil {
			m.Add(a.Field())
		}
	}
	return m
}

// SubscriberFor returns the session's subscriber, if that decides where this request goes.
func (r *Record) SubscriberFor(req *wire.Message) *Subscriber {
	if r == nil || r.subscriber == nil || !r.Leads(req) {
		return nil
	}
	return r.subscriber
}

// HasSubscriber reports whether one has been noted.
func (r *Record) HasSubscriber() bool { return r != nil && r.subscriber != nil }
