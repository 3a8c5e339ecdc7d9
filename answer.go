package diamwire

import (
	"errors"
	"slices"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

func (n *Node) newAnswer(req *wire.Message) *wire.Message {
	return wire.NewAnswer(req, n.config.Host, n.config.Realm)
}

// checkAnswer reports why an answer that was built or edited here cannot be sent.
func (n *Node) checkAnswer(ans *wire.Message) error {
	if ans.Len() > n.config.Limits.MessageSize {
		return n.tooLarge(ans)
	}
	return ans.Err()
}

// errorAnswer builds the answer that reports err (RFC 6733 section 7.2).
func (n *Node) errorAnswer(req *wire.Message, err error) *wire.Message {
	ans := n.newAnswer(req)
	if r, ok := err.(*refusal); ok { //nolint:errorlint // a refusal outranks the cause that it wraps
		ans.SetResult(r.result)
		ans.Add(avp.ErrorMessage.With(r.text))
	} else {
		n.setError(ans, err)
	}
	echo(req, ans)
	if n.checkAnswer(ans) != nil && req.Len() > wire.HeaderSize { // what it echoes leaves no room for the result
		ans.Release()
		bare := wire.NewRequest(wire.Command{Application: wire.Application{ID: req.Application()}, Code: req.Code()})
		defer bare.Release()
		bare.SetFlags(req.Flags())
		bare.SetEndToEnd(req.EndToEnd())
		return n.errorAnswer(bare, wire.UnableToComply)
	}
	return ans
}

// setError gives ans the result that err carries, or else 5012.
func (n *Node) setError(ans *wire.Message, err error) {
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
		if !errors.Is(err, errPanicked) {
			n.log.Error("request failed, and was answered with 5012", "command", ans.Code(), "reason", err)
		}
	}
}

// standIn answers for a route.Answer route.
func (n *Node) standIn(req *wire.Message) *wire.Message {
	ans := n.newAnswer(req)
	ans.SetResult(wire.Success)
	echo(req, ans)
	return ans
}

// echo copies what the grammars of answers commonly require: the application,
// and the request's type and number. Only an answer with the E bit is free of
// its command's grammar (RFC 6733 section 7.1.5).
func echo(req, ans *wire.Message) {
	const ccRequestNumber, ccRequestType = 415, 416
	if ans.Flags()&wire.FlagError != 0 {
		return
	}
	echoed := make([]avp.ID, 0, 8)
	for a, err := range req.AVPs().All() {
		switch a.ID() {
		case avp.AuthApplicationID.ID(), avp.AcctApplicationID.ID(), avp.VendorSpecificApplicationID.ID(),
			avp.AuthSessionState.ID(), avp.AccountingRecordType.ID(), avp.AccountingRecordNumber.ID(),
			avp.ID{Code: ccRequestType}, avp.ID{Code: ccRequestNumber}:
			if err != nil || slices.Contains(echoed, a.ID()) {
				continue
			}
			if echoed = append(echoed, a.ID()); isSound(a) {
				ans.Add(a.Field())
			}
		}
	}
}

func isSound(echoed avp.AVP) bool {
	if echoed.ID() == avp.VendorSpecificApplicationID.ID() {
		return echoed.List().Check() == nil
	}
	return len(echoed.Data()) == 4
}
