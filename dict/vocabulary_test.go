package dict_test

import (
	"errors"
	"slices"
	"testing"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict"
	"github.com/diamwire/diamwire/dict/cc"
	"github.com/diamwire/diamwire/dict/nas"
	"github.com/diamwire/diamwire/dict/tgpp"
	"github.com/diamwire/diamwire/wire"
)

// requestOf has the AVPs of a session's request, and those that are given in JSON.
func requestOf(t *testing.T, d *dict.Dictionary, command wire.Command, avps string) *wire.Message {
	t.Helper()
	given, err := d.ParseJSON(ccrOf(avps))
	if err != nil {
		t.Fatal(err)
	}
	m := wire.NewRequest(command)
	for _, f := range []avp.Field{
		avp.SessionID.With("a;1"), avp.OriginHost.With("a.example"), avp.OriginRealm.With("example"),
		avp.DestinationHost.With("b.example"), avp.DestinationRealm.With("example"), avp.AuthApplicationID.With(command.Application.ID),
	} {
		m.Add(f)
	}
	for a, err := range given.AVPs().All() {
		if err != nil {
			t.Fatal(err)
		}
		m.Add(a.Field())
	}
	return m
}

func TestStandardRequestsAreValid(t *testing.T) {
	const (
		ccr       = `{"name":"CC-Request-Type","value":1},{"name":"CC-Request-Number","value":0},`
		gy        = ccr + `{"name":"Service-Context-Id","value":"32251@3gpp.org"},`
		stateless = `{"name":"Auth-Session-State","value":1},`
		user      = `{"name":"User-Name","value":"001010123456789"},`
		device    = `{"name":"User-Identifier","avps":[{"name":"MSISDN","value":"+15551234567"}]},`
		eap       = `{"name":"Auth-Request-Type","value":3},{"name":"EAP-Payload","value":"0200000501"}`
	)
	d := dict.Builtin()
	for name, c := range map[string]struct {
		command wire.Command
		avps    string
	}{
		"a Wi-Fi call": {cc.CreditControl, gy + `{"name":"Service-Information","avps":[{"name":"PS-Information","avps":[
			{"code":3425,"vendor":10415,"flags":"M","type":"Address","value":"192.0.2.1"},{"name":"3GPP-PS-Data-Off-Status","value":1},
			{"name":"UWAN-User-Location-Info","avps":[{"name":"BSSID","value":"00-00-5E-00-53-01"}]}]}]}`},
		"a VoLTE record": {nas.BaseAccounting, `{"name":"Accounting-Record-Type","value":2},{"name":"Accounting-Record-Number","value":0},
			{"name":"Service-Information","avps":[{"name":"IMS-Information","avps":[{"name":"From-Address","value":"sip:a@example"},
			{"name":"NNI-Information","avps":[{"name":"Session-Direction","value":"inbound"}]}]}]}`},
		"an operator's QCI":                           {tgpp.GxCreditControl, ccr + `{"name":"QoS-Information","avps":[{"name":"QoS-Class-Identifier","value":128}]}`},
		"a vendor's SMS service":                      {cc.CreditControl, gy + `{"name":"SM-Service-Type","value":199}`},
		"EPS fallback":                                {tgpp.RxAA, `{"name":"Specific-Action","value":17}`},
		"Rx's RAR, which has no Re-Auth-Request-Type": {tgpp.RxReAuth, `{"name":"Specific-Action","value":2}`},
		"a device's subscription": {tgpp.InsertSubscriberData, stateless + user + `{"name":"Subscription-Data","avps":[
			{"name":"ProSe-Subscription-Data","avps":[{"name":"ProSe-Permission","value":1}]},
			{"name":"Monitoring-Event-Configuration","avps":[{"name":"Monitoring-Type","value":"UE_REACHABILITY"}]}]}`},
		"EAP":             {nas.DiameterEAP, eap},
		"EAP from SWm":    {tgpp.SWmDiameterEAP, eap + `,{"name":"RAT-Type","value":"WLAN"}`},
		"an SMS":          {tgpp.MOForwardShortMessage, stateless + device + `{"name":"SC-Address","value":"+15550001"},{"name":"SM-RP-UI","value":"01"}`},
		"data without IP": {tgpp.MOData, stateless + device + `{"name":"Bearer-Identifier","value":"05"},{"name":"Non-IP-Data","value":"01"}`},
	} {
		if err := (dict.Validator{Dictionary: d}).Validate(requestOf(t, d, c.command, c.avps)); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestRequestsNeedWhatTheirInterfaceAdds(t *testing.T) {
	const stateless = `{"name":"Auth-Session-State","value":1},{"name":"User-Name","value":"u"},
		{"name":"Vendor-Specific-Application-Id","avps":[{"name":"Vendor-Id","value":10415}]}`
	d := dict.Builtin()
	for command, want := range map[wire.Command]avp.ID{
		tgpp.UserAuthorization: tgpp.PublicIdentity.ID(), tgpp.UserData: tgpp.UserIdentity.ID(),
		tgpp.SWxMultimediaAuth: tgpp.SIPAuthDataItem.ID(), tgpp.RxReAuth: tgpp.SpecificAction.ID(),
		tgpp.RxAbortSession: tgpp.AbortCause.ID(), nas.AA: avp.AuthRequestType.ID(), tgpp.S6bAA: avp.AuthRequestType.ID(),
		tgpp.MTForwardShortMessage: tgpp.SCAddress.ID(), tgpp.ProvideLocation: tgpp.SLgLocationType.ID(),
		tgpp.ConnectionManagement: tgpp.UserIdentifier.ID(),
	} {
		err := dict.Validator{Dictionary: d}.Validate(requestOf(t, d, command, stateless))
		if fault, ok := errors.AsType[*avp.Error](err); !ok || fault.Result != uint32(wire.MissingAVP) || fault.Failed.ID() != want {
			t.Errorf("%+v: %v, want %v to be missing", command, err, want)
		}
	}
}

func TestEveryRequestHasAGrammar(t *testing.T) {
	for c := range dict.Builtin().Commands() {
		if c.Request == nil || !slices.Contains(c.Request.Rules, dict.Rule{ID: avp.OriginHost.ID(), Min: 1, Max: 1}) {
			t.Errorf("%s of application %d has %+v", c.Name, c.Application.ID, c.Request)
		}
	}
}

func TestValueBesideTheOperatorsIsRefused(t *testing.T) {
	d := dict.Builtin()
	for _, value := range []string{`"QoS-Class-Identifier","value":127`, `"QoS-Class-Identifier","value":255`, `"SM-Service-Type","value":200`} {
		err := dict.Validator{Dictionary: d}.Validate(requestOf(t, d, tgpp.RxAA, `{"name":`+value+"}"))
		if fault, ok := errors.AsType[*avp.Error](err); !ok || fault.Result != uint32(wire.InvalidAVPValue) {
			t.Errorf("%s: %v", value, err)
		}
	}
}
