package route

import (
	"errors"
	"fmt"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/cache"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/wire"
)

// Explicit routing, RFC 6159: the originator.

// sessionIdle is how long the state of a silent session is kept.
const sessionIdle = 24 * time.Hour

var errLatePath = errors.New("an answer carries an Explicit-Path although its session's path is established")

// PathPolicy says how requests get their Explicit-Path. The zero value gives them none.
type PathPolicy struct {
	// Discover has each session's first request find the path for the rest.
	Discover bool
	// Proxies, if not empty, are the hosts or patterns ("*.example.net") that a
	// discovered path may pass. A path through any other is vetoed, and its
	// session goes on without one.
	Proxies []string
	// Records, if not empty, are the path for every request, without discovery:
	// the proxies in order, then the destination.
	Records []PathRecord
}

// Originator keeps the path of each session (section 4.1). It is safe for
// concurrent use, and allocates only when a session begins.
//
// A session is forgotten with the answer to its last request (an STR, a credit
// control termination, an accounting stop) or a 5002, by [Originator.End], after
// a day of silence, or when it is the least recently used and the bounds are reached.
type Originator struct {
	self     PathRecord
	sessions *cache.Cache[*sessionPath] // nil for a session without a path
}

// sessionPath is a discovered path, without the originator's record.
type sessionPath struct {
	records     avp.List
	first, last record // views of records
}

// NewOriginator returns an originator with bounds on its sessions' number and size.
func NewOriginator(self PathRecord, maxSessions, maxBytes int) *Originator {
	return &Originator{self, cache.New[*sessionPath](maxSessions, maxBytes)}
}

// Request gives req its Explicit-Path, unless it has one, and addresses it to
// the first proxy of an established path. If it reports true, pass the outcome
// to [Originator.Answer].
//
// A request from the path's own destination, such as an RAR, travels the other
// way and is left alone.
func (o *Originator) Request(req *wire.Message, policy *PathPolicy, now time.Time) bool {
	key := cache.Key{Name: req.SessionID()}
	switch {
	case pathIn(req) != nil:
		return false
	case len(policy.Records) > 0:
		return o.configured(req, policy.Records)
	case !policy.Discover || len(key.Name) == 0:
		return false
	}
	if p, known := o.sessions.GetAndKeep(key, now, sessionIdle); known {
		if p != nil && !fold.Equal(req.OriginHost(), p.last.host) {
			req.Add(avp.ExplicitPath.With(p.records))
			address(req, p.first.host, p.first.realm)
		}
		return true
	}
	// A proxy must not join a session halfway (section 4.5).
	if s := stageOf(req); s != opening && s != unknownStage {
		return false
	}
	o.sessions.Put(key, nil, 0, now, sessionIdle)
	addPath(req, o.self)
	return true
}

func (o *Originator) configured(req *wire.Message, records []PathRecord) bool {
	if fold.Equal(records[0].Host, o.self.Host) {
		records = records[1:]
	}
	if len(records) == 0 || fold.Equal(req.OriginHost(), records[len(records)-1].Host) {
		return false
	}
	req.Set(avp.DestinationHost.With(records[0].Host))
	if records[0].Realm != "" {
		req.Set(avp.DestinationRealm.With(records[0].Realm))
	}
	addPath(req, records...)
	return true
}

func addPath(req *wire.Message, records ...PathRecord) {
	req.Begin(avp.ExplicitPath)
	for _, r := range records {
		req.Begin(avp.ExplicitPathRecord)
		req.Add(avp.ExplicitProxyHost.With(r.Host))
		if r.Realm != "" {
			req.Add(avp.ExplicitProxyRealm.With(r.Realm))
		}
		req.End()
	}
	req.End()
}

// Answer learns from the answer to req, which is nil if none came. The error
// reports a suspect answer or a vetoed path; the answer itself stays good.
func (o *Originator) Answer(req, ans *wire.Message, policy *PathPolicy, now time.Time) error {
	key := cache.Key{Name: req.SessionID()}
	if names(firstRecord(req), o.self.Host) {
		return o.discovered(key, ans, policy, now)
	}
	if ans == nil {
		return nil
	}
	switch {
	case o.sessions.Empty():
	case stageOf(req) == ending && !ans.Result().IsProtocolError(), ans.Result() == wire.UnknownSessionID && ans.Has(avp.ResultCode.ID()):
		o.sessions.Delete(key)
	case refusesPath(ans):
		o.sessions.Put(key, nil, 0, now, sessionIdle)
	}
	if pathIn(ans) != nil {
		return errLatePath
	}
	return nil
}

func (o *Originator) discovered(key cache.Key, ans *wire.Message, policy *PathPolicy, now time.Time) error {
	if ans != nil && refusesPath(ans) {
		return nil
	}
	if ans == nil || ans.Result() >= 3000 { // no session began, so another try may discover afresh
		o.sessions.Delete(key)
		return nil
	}
	list := pathIn(ans).List()
	if pathIn(ans) == nil {
		return nil
	}
	var p path
	switch err := p.read(list, o.self.Host); {
	case err != nil:
		return fmt.Errorf("the discovered Explicit-Path is malformed: %w", err)
	case !p.leads || p.misplaced:
		return errors.New("the discovered Explicit-Path does not start at its originator, or returns to it")
	case p.records <= 2:
		return nil
	case !fold.Equal(p.last.host, ans.OriginHost()):
		return errors.New("the discovered Explicit-Path does not end at the host that answered")
	}
	var records avp.List
	for a, err := range list.All() {
		var r record
		if err != nil || a.ID() != avp.ExplicitPathRecord.ID() || &a[0] == &p.first.whole[0] || r.read(a) != nil {
			continue
		}
		if len(policy.Proxies) > 0 && &a[0] != &p.last.whole[0] && !fold.Match(policy.Proxies, r.host) {
			return fmt.Errorf("the discovered Explicit-Path is vetoed: %q is not a trusted proxy", string(r.host))
		}
		records = avp.Append(records, avp.ExplicitPathRecord.With(a.List()))
	}
	if p = (path{}); p.read(records, "") == nil {
		if p.records == 2 {
			p.last = p.second
		}
		o.sessions.Put(key, &sessionPath{records, p.first, p.last}, cap(records), now, sessionIdle)
	}
	return nil
}

// End forgets a session.
func (o *Originator) End(sessionID []byte) { o.sessions.Delete(cache.Key{Name: sessionID}) }

// Len returns the number of sessions that are remembered.
func (o *Originator) Len() int { return o.sessions.Len() }

func refusesPath(ans *wire.Message) bool {
	return ans.Result() == wire.ERNotAvailable && ans.Has(avp.ResultCode.ID()) ||
		ans.ExperimentalResult() == wire.ExperimentalResult{Vendor: avp.ExplicitPath.Vendor, Code: wire.ERNotAvailable}
}
