package engine

// The answers that the node makes itself.

import (
	"errors"
	"fmt"
	"slices"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/refusal"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

func (e *Engine) newAnswer(req *wire.Message) *wire.Message {
	return wire.NewAnswer(req, e.local.Host, e.local.Realm)
}

// checkAnswer reports why an answer that was built or edited here cannot be sent.
func (e *Engine) checkAnswer(ans *wire.Message) error {
	if ans.Len() > e.local.MessageSize {
		return e.tooLarge(ans)
	}
	return ans.Err()
}

func (e *Engine) tooLarge(m *wire.Message) error {
	return fmt.Errorf("diamwire: a message of %d bytes exceeds Limits.MessageSize, %d", m.Len(), e.local.MessageSize)
}

// errorAnswer builds the answer that reports err (RFC 6733 section 7.2).
func (e *Engine) errorAnswer(req *wire.Message, err error) *wire.Message {
	ans := e.newAnswer(req)
	if r, ok := err.(*refusal.Error); ok { //nolint:errorlint // a refusal outranks the cause that it wraps
		ans.SetResult(r.Result)
	} else {
		setError(ans, err)
	}
	ans.Add(avp.ErrorMessage.With(errorMessage(ans.Result(), err)))
	echo(req, ans)
	if e.checkAnswer(ans) != nil && req.Len() > wire.HeaderSize { // what it echoes leaves no room for the result
		ans.Release()
		bare := wire.NewRequest(wire.Command{Application: wire.Application{ID: req.Application()}, Code: req.Code()})
		defer bare.Release()
		bare.SetFlags(req.Flags())
		bare.SetEndToEnd(req.EndToEnd())
		return e.errorAnswer(bare, wire.UnableToComply)
	}
	return ans
}

// setError gives ans the result that err carries, or else 5012.
func setError(ans *wire.Message, err error) {
	if blamed, ok := errors.AsType[*avp.Error](err); ok {
		ans.SetResult(wire.Result(blamed.Result))
		ans.Add(avp.FailedAVP.With(avp.List(blamed.Failed)))
	} else if result, ok := errors.AsType[wire.Result](err); result == wire.InvalidProxyPathStack || result == wire.ERNotAvailable {
		route.RefusePath(ans, result)
	} else if ok {
		ans.RemoveAll(avp.ExperimentalResult.ID())
		ans.SetResult(result)
	} else if result, ok := errors.AsType[wire.ExperimentalResult](err); ok {
		ans.RemoveAll(avp.ResultCode.ID())
		ans.SetExperimentalResult(result)
	} else {
		ans.SetResult(wire.UnableToComply)
	}
}

// supported returns err, unless ans, which may be nil, lacks the AVP that must explain its result (RFC 6733
// section 7.1, RFC 7075 section 3.2.1). That is so when a handler returns the
// failure of a back end's answer, whose advice or blame was for another request.
func (e *Engine) supported(err error, ans *wire.Message) error {
	result, _ := errors.AsType[wire.Result](err)
	if _, blames := errors.AsType[*avp.Error](err); blames {
		return err
	}
	needed, instead := avp.FailedAVP.ID(), wire.UnableToComply
	switch result {
	case wire.RedirectIndication:
		needed, instead = avp.RedirectHost.ID(), wire.UnableToDeliver
	case wire.RealmRedirectIndication:
		needed, instead = avp.RedirectRealm.ID(), wire.UnableToDeliver
	case wire.AVPUnsupported, wire.InvalidAVPValue, wire.MissingAVP, wire.ContradictingAVPs,
		wire.AVPNotAllowed, wire.AVPOccursTooManyTimes, wire.InvalidAVPLength, wire.InvalidAVPBitCombo:
	default:
		return err
	}
	if ans != nil && ans.Err() == nil && ans.Has(needed) {
		return err
	}
	e.local.Log.Warn("a result lacks the AVP that must explain it, so another was sent", "result", result, "sent", instead)
	return instead
}

// standIn answers for a route.Answer route.
func (e *Engine) standIn(req *wire.Message) *wire.Message {
	ans := e.newAnswer(req)
	ans.SetResult(wire.Success)
	echo(req, ans)
	return ans
}

// echo copies what the grammars of answers commonly require: the application,
// and the request's type and number. Only an answer with the E bit is free of
// its command's grammar (RFC 6733 section 7.1.5).
func echo(req, ans *wire.Message) {
	if ans.Flags()&wire.FlagError != 0 {
		return
	}
	echoed := make([]avp.ID, 0, 8)
	for a, err := range req.AVPs().All() {
		if err != nil || !isRequired(a.ID()) || slices.Contains(echoed, a.ID()) {
			continue
		}
		if echoed = append(echoed, a.ID()); isSound(a) {
			ans.Add(a.Field())
		}
	}
}

func isRequired(id avp.ID) bool {
	const ccRequestNumber, ccRequestType = 415, 416
	if id.Vendor != 0 {
		return false
	}
	switch id.Code {
	case ccRequestType, ccRequestNumber, avp.AuthApplicationID.Code, avp.AcctApplicationID.Code, avp.VendorSpecificApplicationID.Code,
		avp.AuthSessionState.Code, avp.AccountingRecordType.Code, avp.AccountingRecordNumber.Code:
		return true
	}
	return false
}

func isSound(echoed avp.AVP) bool {
	if echoed.ID() == avp.VendorSpecificApplicationID.ID() {
		return echoed.List().Check() == nil
	}
	return len(echoed.Data()) == 4
}
