package godiam

import (
	"slices"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
	"github.com/fiorix/go-diameter/v4/diam/dict"
)

// BuildCCR builds the benchmark request, with id as both of its identifiers.
func BuildCCR(id uint32) *diam.Message {
	m := diam.NewMessage(diam.CreditControl, diam.RequestFlag|diam.ProxiableFlag,
		diam.CHARGING_CONTROL_APP_ID, id, id, dict.Default)
	return add(m,
		ietf(avp.SessionID, datatype.UTF8String("cli.r0.example;1700000000;0000000001")),
		ietf(avp.OriginHost, datatype.DiameterIdentity("cli.r0.example")),
		ietf(avp.OriginRealm, datatype.DiameterIdentity("r0.example")),
		ietf(avp.DestinationRealm, datatype.DiameterIdentity("r3.example")),
		ietf(avp.AuthApplicationID, datatype.Unsigned32(4)),
		ietf(avp.ServiceContextID, datatype.UTF8String("32251@3gpp.org")),
		ietf(avp.CCRequestType, datatype.Enumerated(2)),
		ietf(avp.CCRequestNumber, datatype.Unsigned32(1)),
		ietf(avp.EventTimestamp, datatype.Time(time.Unix(1691011200, 0))),
		ietf(avp.SubscriptionID, group(
			ietf(avp.SubscriptionIDType, datatype.Enumerated(0)),
			ietf(avp.SubscriptionIDData, datatype.UTF8String("15550100123")))),
		ietf(avp.SubscriptionID, group(
			ietf(avp.SubscriptionIDType, datatype.Enumerated(1)),
			ietf(avp.SubscriptionIDData, datatype.UTF8String("001010123456789")))),
		ietf(avp.MultipleServicesIndicator, datatype.Enumerated(1)),
		ietf(avp.MultipleServicesCreditControl, group(
			ietf(avp.RequestedServiceUnit, group()),
			ietf(avp.UsedServiceUnit, group(
				ietf(avp.CCTime, datatype.Unsigned32(60)),
				ietf(avp.CCTotalOctets, datatype.Unsigned64(1<<20)),
				ietf(avp.CCInputOctets, datatype.Unsigned64(1<<20)),
				ietf(avp.CCOutputOctets, datatype.Unsigned64(1<<20)))),
			ietf(avp.RatingGroup, datatype.Unsigned32(100)))),
		tgpp(avp.ServiceInformation, group(
			tgpp(avp.PSInformation, group(
				tgpp(avp.TGPPPDPType, datatype.Enumerated(0)),
				ietf(avp.CalledStationID, datatype.UTF8String("internet")),
				tgpp(avp.TGPPSGSNMCCMNC, datatype.UTF8String("00101")))))))
}

// add makes room for all the AVPs at once.
func add(m *diam.Message, avps ...*diam.AVP) *diam.Message {
	m.AVP = slices.Grow(m.AVP, len(avps))
	for _, a := range avps {
		m.AddAVP(a)
	}
	return m
}

func ietf(code uint32, value datatype.Type) *diam.AVP { return diam.NewAVP(code, avp.Mbit, 0, value) }

func tgpp(code uint32, value datatype.Type) *diam.AVP {
	return diam.NewAVP(code, avp.Mbit|avp.Vbit, 10415, value)
}

func group(members ...*diam.AVP) *diam.GroupedAVP { return &diam.GroupedAVP{AVP: members} }
