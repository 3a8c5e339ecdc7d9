// Package godiam is go-diameter's side of each comparison.
//
// It uses the library's fastest settings for handlers that never block: they
// run on the connection's goroutine and are found by index, not by name.
package godiam

import (
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
	"github.com/fiorix/go-diameter/v4/diam/sm"
)

// NewNode returns a state machine that handles CER and DWR.
func NewNode(host, realm string) *sm.StateMachine {
	return sm.New(&sm.Settings{
		OriginHost:  datatype.DiameterIdentity(host),
		OriginRealm: datatype.DiameterIdentity(realm),
		ProductName: "go-diameter",
	})
}

// NewClient returns a dialler that advertises credit control for node.
func NewClient(node *sm.StateMachine) *sm.Client {
	return &sm.Client{
		Handler:            node,
		RetransmitInterval: 10 * time.Second,
		AuthApplicationID: []*diam.AVP{
			ietf(avp.AuthApplicationID, datatype.Unsigned32(diam.CHARGING_CONTROL_APP_ID)),
		},
	}
}

// CreditControl returns the handler index of the CCR or the CCA.
func CreditControl(request bool) diam.CommandIndex {
	return diam.CommandIndex{AppID: diam.CHARGING_CONTROL_APP_ID, Code: diam.CreditControl, Request: request}
}

// Find returns the value of the first IETF AVP with this code, or T's zero. It
// is cheaper than the library's FindAVP, which consults the dictionary and
// descends into groups.
func Find[T datatype.Type](avps []*diam.AVP, code uint32) T {
	var value T
	for _, a := range avps {
		if a.Code == code && a.VendorID == 0 {
			value, _ = a.Data.(T)
			break
		}
	}
	return value
}
