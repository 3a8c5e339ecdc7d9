package peer

import (
	"errors"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fault"
	"github.com/diamwire/diamwire/wire"
)

// receiveBase takes a base protocol message on an open link.
func (l *Link) receiveBase(m *wire.Message) {
	defer m.Release()
	if !m.IsRequest() {
		switch m.Code() {
		case wire.CodeDeviceWatchdog:
			l.peer.post(input{event: rcvDWA, link: l})
		case wire.CodeDisconnectPeer:
			if l.peer.leaving.Load() {
				l.finish()
			}
			l.peer.post(input{event: rcvDPA, link: l})
		}
		return
	}
	ans := wire.NewAnswer(m, l.local.Host, l.local.Realm)
	l.setOutcome(ans, m.Err())
	switch {
	case m.Err() != nil:
		l.peer.log.Warn("malformed request", "command", m.Code(), "reason", m.Err())
	case m.Code() == wire.CodeDeviceWatchdog:
		l.addStateID(ans)
	case m.Code() == wire.CodeCapabilitiesExchange: // RFC 3588 peers may repeat it
		l.addCapabilities(ans, false)
	default:
		cause, _, _ := avp.DisconnectCause.Find(m.AVPs()) // unreadable counts as REBOOTING
		if !l.peer.post(input{event: rcvDPR, link: l, cause: cause, dpa: ans}) {
			ans.Release()
		}
		return
	}
	l.sendBase(ans, levelFirst)
}

// setOutcome gives a base protocol answer the result that err calls for.
func (l *Link) setOutcome(ans *wire.Message, err error) {
	if err == nil {
		ans.SetResult(wire.Success)
		return
	}
	result := wire.UnableToComply
	if blamed, ok := errors.AsType[*avp.Error](err); ok {
		ans.SetResult(wire.Result(blamed.Result))
		l.explain(ans)
		ans.Add(avp.FailedAVP.With(avp.List(blamed.Failed)))
		return
	}
	errors.As(err, &result)
	ans.SetResult(result)
	l.explain(ans)
}

// explain gives an error of the link's own its Error-Message, and counts it. The caller logs the reason.
func (l *Link) explain(ans *wire.Message) {
	text := fault.Text(ans.Result())
	ans.Add(avp.ErrorMessage.With(text))
	l.local.Faults.Count(ans.Result(), text)
}

// trim takes over a base protocol message, and returns it without as much of
// what it echoes as would take it past limit.
func trim(m *wire.Message, limit int) *wire.Message {
	if m.Len() <= limit {
		return m
	}
	defer m.Release() // its buffer is far larger than what is left
	for _, id := range [...]avp.ID{avp.ProxyInfo.ID(), avp.SessionID.ID(), avp.FailedAVP.ID(), avp.ErrorMessage.ID()} {
		if m.Len() > limit {
			m.RemoveAll(id)
		}
	}
	return m.Clone()
}

func (l *Link) newBaseRequest(code uint32) *wire.Message {
	m := wire.NewRequest(wire.Command{Code: code})
	m.SetFlags(wire.FlagRequest)
	m.SetHopByHop(1 + l.baseIDs.Add(1)%(pageSize-1)) // no pending slot has these
	m.SetEndToEnd(l.local.EndToEnd())
	m.Add(avp.OriginHost.With(l.local.Host))
	m.Add(avp.OriginRealm.With(l.local.Realm))
	return m
}

func (l *Link) addStateID(m *wire.Message) {
	if id := l.local.StateID.Load(); id != 0 {
		m.Add(avp.OriginStateID.With(id))
	}
}

func (l *Link) sendDWR() {
	m := l.newBaseRequest(wire.CodeDeviceWatchdog)
	l.addStateID(m)
	l.sendBase(m, levelFirst)
}

func (l *Link) sendDPR(cause avp.DisconnectReason) {
	m := l.newBaseRequest(wire.CodeDisconnectPeer)
	m.Add(avp.DisconnectCause.With(cause))
	l.sendBase(m, levelLast)
}

func causeName(cause avp.DisconnectReason) string {
	switch cause {
	case avp.Rebooting:
		return "REBOOTING"
	case avp.Busy:
		return "BUSY"
	case avp.DoNotWantToTalkToYou:
		return "DO_NOT_WANT_TO_TALK_TO_YOU"
	}
	return "unknown"
}
