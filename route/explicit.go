package route

import (
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/explicit"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/ledger"
	"github.com/diamwire/diamwire/wire"
)

// Explicit routing, RFC 6159: the proxy and the destination.

// PathRecord names a participant in explicit routing. Realm may be empty.
type PathRecord struct {
	Host, Realm string
}

// FollowsPath reports whether req is on an established path: one whose first
// record is its Destination-Host.
func FollowsPath(req *wire.Message) bool { return explicit.IsEstablished(req) }

// ForwardPath does a proxy's part for a request that it will forward (section
// 4.2), and must come before the test for local delivery. During discovery it
// appends the proxy's record. On an established path it pops that record, and
// addresses the request to the next.
//
// The error is [wire.InvalidProxyPathStack], for [RefusePath], if the proxy is
// out of place or the path ends with it, or an [*avp.Error] for a malformed path.
func ForwardPath(req *wire.Message, proxy PathRecord) error {
	whole := explicit.In(req)
	if whole == nil {
		return nil
	}
	var p explicit.Reading
	switch err := p.Read(whole.List(), proxy.Host); {
	case err != nil:
		return err
	case p.Misplaced, p.Leads && p.Records == 1, !p.Leads && fold.Equal(req.DestinationHost(), proxy.Host):
		return wire.InvalidProxyPathStack
	case p.Leads:
		p.Pop(req)
	case !FollowsPath(req):
		var room [explicit.RecordRoom]byte
		req.AddTo(whole, avp.ExplicitPathRecord.With(explicit.Members(room[:], proxy.Host, proxy.Realm)))
	}
	return req.Err()
}

// PathContinues reports whether req's path starts at host and goes on. A node
// that could also answer the request is then a proxy for it.
func PathContinues(req *wire.Message, host string) bool {
	started := false
	for a, err := range explicit.In(req).List().All() {
		switch {
		case err != nil || a.ID() != avp.ExplicitPathRecord.ID():
		case started:
			return true
		case !explicit.Names(a, host):
			return false
		default:
			started = true
		}
	}
	return false
}

// CheckPath does a destination's part before it handles a request (section 4.3),
// and reports whether the request is discovering a path. Its errors are those
// of [ForwardPath].
func CheckPath(req *wire.Message, host string) (discovering bool, err error) {
	whole := explicit.In(req)
	if whole == nil {
		return false, nil
	}
	var p explicit.Reading
	if err := p.Read(whole.List(), host); err != nil {
		return false, err
	}
	// An established path that starts elsewhere has gone astray (section 4.7).
	if p.Misplaced || p.Leads && p.Records > 1 || !p.Leads && FollowsPath(req) {
		return false, wire.InvalidProxyPathStack
	}
	return !p.Leads, nil
}

// AnswerPath does a destination's part afterwards. If req discovered a path
// with a proxy on it, ans gets that path with the destination's record at its
// end, unless it is a protocol error or [wire.ERNotAvailable].
func AnswerPath(req, ans *wire.Message, destination PathRecord) {
	ans.RemoveAll(avp.ExplicitPath.ID())
	whole := explicit.In(req)
	var p explicit.Reading
	if whole == nil || p.Read(whole.List(), destination.Host) != nil || p.Leads || p.Misplaced || p.Records == 1 ||
		ans.Flags()&wire.FlagError != 0 || ledger.IsDeclined(ans) {
		return
	}
	var room [explicit.RecordRoom]byte
	ans.Add(avp.ExplicitPath.With(whole.List()))
	ans.AddTo(explicit.In(ans), avp.ExplicitPathRecord.With(explicit.Members(room[:], destination.Host, destination.Realm)))
}

// RefusePath gives ans [wire.InvalidProxyPathStack] or [wire.ERNotAvailable].
// The RFC asks in one place for a Result-Code and in another for an
// Experimental-Result, so it gets both.
func RefusePath(ans *wire.Message, result wire.Result) {
	ans.SetResult(result)
	ans.SetExperimentalResult(wire.ExperimentalResult{Vendor: avp.ExplicitPath.Vendor, Code: result})
}
