package godiam

import (
	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
)

// NewServer returns a server that reads a CCR's session, type and number, and
// answers 2001 with the same.
func NewServer(host, realm string) diam.Handler {
	originHost := ietf(avp.OriginHost, datatype.DiameterIdentity(host))
	originRealm := ietf(avp.OriginRealm, datatype.DiameterIdentity(realm))
	success := ietf(avp.ResultCode, datatype.Unsigned32(diam.Success))
	application := ietf(avp.AuthApplicationID, datatype.Unsigned32(diam.CHARGING_CONTROL_APP_ID))

	node := NewNode(host, realm)
	node.HandleIdx(CreditControl(true), diam.HandlerFunc(func(c diam.Conn, req *diam.Message) {
		send(c, add(req.Answer(0),
			ietf(avp.SessionID, Find[datatype.UTF8String](req.AVP, avp.SessionID)),
			originHost, originRealm, success, application,
			ietf(avp.CCRequestType, Find[datatype.Enumerated](req.AVP, avp.CCRequestType)),
			ietf(avp.CCRequestNumber, Find[datatype.Unsigned32](req.AVP, avp.CCRequestNumber))))
	}))
	return node
}
