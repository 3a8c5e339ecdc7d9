package explicit

// A session's path: how it is discovered, kept and given to requests.

import (
	"errors"
	"fmt"
	"slices"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/ledger"
	"github.com/diamwire/diamwire/wire"
)

var errLate = errors.New("an answer carries an Explicit-Path although its session's path is established")

// Path is the way from one end of a session to the other. It is immutable, and may be nil.
type Path struct {
	records     avp.List
	First, Last Stop // views of records
}

func appendRecords(list avp.List, stops []Stop) avp.List {
	var room [RecordRoom]byte
	for _, s := range stops {
		members := avp.Append(room[:0], avp.ExplicitProxyHost.WithBytes(s.Host))
		if len(s.Realm) > 0 {
			members = avp.Append(members, avp.ExplicitProxyRealm.WithBytes(s.Realm))
		}
		list = avp.Append(list, avp.ExplicitPathRecord.With(members))
	}
	return list
}

// newPath copies records. It returns nil if they are malformed.
func newPath(records avp.List) *Path {
	p := &Path{records: slices.Clone(records)}
	var r Reading
	if r.Read(p.records, "") != nil {
		return nil
	}
	p.First, p.Last = r.First, r.Last
	return p
}

// appendStops lists a path that has been read.
func appendStops(stops []Stop, list avp.List) []Stop {
	for a, err := range list.All() {
		var s Stop
		if err == nil && a.ID() == avp.ExplicitPathRecord.ID() && s.read(a) == nil {
			stops = append(stops, s)
		}
	}
	return stops
}

// Size returns the bytes that it holds.
func (p *Path) Size() int {
	const overhead = 176
	if p == nil {
		return 0
	}
	return cap(p.records) + overhead
}

// Passes reports whether host is on it.
func (p *Path) Passes(host []byte) bool {
	if p == nil {
		return false
	}
	record, _ := RecordOf(p.records, host)
	return record != nil
}

// Give puts a request that has no path on this one.
func (p *Path) Give(req *wire.Message) {
	req.Add(avp.ExplicitPath.With(p.records))
	address(req, p.First.Host, p.First.Realm, false)
}

// Leave takes a request off this path, and addresses it to the path's end.
func (p *Path) Leave(req *wire.Message) {
	req.RemoveAll(avp.ExplicitPath.ID())
	address(req, p.Last.Host, p.Last.Realm, true)
}

// MayDiscover reports whether a request of an unknown session may begin a
// discovery. A proxy must not join a session halfway (section 4.5).
func MayDiscover(req *wire.Message) bool {
	if len(req.SessionID()) == 0 {
		return false
	}
	stage := ledger.StageOf(req)
	return stage == ledger.Opening || stage == ledger.Unstated
}

// Record is route.PathRecord.
type Record = struct{ Host, Realm string }

// Discover gives a request a path with only its originator's record.
func Discover(req *wire.Message, host, realm string) { add(req, []Record{{host, realm}}) }

func add[R ~Record](req *wire.Message, records []R) {
	var room [RecordRoom]byte
	req.Begin(avp.ExplicitPath)
	for _, r := range records {
		req.Add(avp.ExplicitPathRecord.With(Members(room[:], Record(r).Host, Record(r).Realm)))
	}
	req.End()
}

// Lists reports whether a configured path has host.
func Lists[R ~Record](records []R, host []byte) bool {
	for _, r := range records {
		if fold.Equal(Record(r).Host, host) {
			return true
		}
	}
	return false
}

// GiveFixed puts a request on a configured path, and reports whether it did.
// One that travels the other way is left alone.
func GiveFixed[R ~Record](req *wire.Message, originator string, records []R) bool {
	if fold.Equal(Record(records[0]).Host, originator) {
		records = records[1:]
	}
	host := req.DestinationHost()
	if len(records) == 0 || Lists(records, req.OriginHost()) || ledger.IsServers(req) && len(host) > 0 && !Lists(records, host) {
		return false
	}
	var room [2 * fold.MaxName]byte
	first := Record(records[0])
	names := append(append(room[:0], first.Host...), first.Realm...)
	address(req, names[:len(first.Host)], names[len(first.Host):], len(records) == 1)
	add(req, records)
	return true
}

// Learn reads the answer to a request that the originator gave a path. If it is
// news, path is the session's from now on, and may be nil. The error says what is
// suspect. ans is nil if none came.
func Learn(req, ans *wire.Message, originator string, trusted []string) (path *Path, isNews bool, suspect error) {
	switch {
	case ans == nil:
	case ledger.IsDeclined(ans):
		isNews = In(req) != nil
	case !IsDiscovery(req, originator):
		if In(ans) != nil {
			suspect = errLate
		}
	case ans.Result() < 3000: // after a failure, another try may discover afresh
		path, suspect = discovered(ans, originator, trusted)
		isNews = true
	}
	return path, isNews, suspect
}

// discovered returns the path in the answer to a discovery, or nil if no proxy
// is on it. If trusted is not empty, any proxy that it does not match is left out
// (section 7). The error says what is suspect, and may come with a path.
func discovered(ans *wire.Message, originator string, trusted []string) (*Path, error) {
	whole := In(ans)
	if whole == nil {
		return nil, nil
	}
	var p Reading
	switch err := p.Read(whole.List(), originator); {
	case err != nil:
		return nil, fmt.Errorf("the discovered Explicit-Path is malformed: %w", err)
	case !p.Leads || p.Misplaced:
		return nil, errors.New("the discovered Explicit-Path does not start at its originator, or returns to it")
	case p.Records <= 2:
		return nil, nil
	case !endsAtOrigin(&p, ans):
		return nil, errors.New("the discovered Explicit-Path does not end at the host that answered")
	}
	var suspect error
	proxies := slices.DeleteFunc(appendStops(nil, whole.List())[1:p.Records-1], func(s Stop) bool {
		unwanted := len(trusted) > 0 && !fold.Match(trusted, s.Host)
		if unwanted {
			suspect = fmt.Errorf("%q is not a trusted proxy, and is left out of the discovered Explicit-Path", string(s.Host))
		}
		return unwanted
	})
	if len(proxies) == 0 {
		return nil, suspect
	}
	if p.Last.Realm == nil && fold.Valid(ans.OriginRealm()) { // or its requests would keep the last proxy's
		p.Last.Realm = ans.OriginRealm()
	}
	return newPath(appendRecords(nil, append(proxies, p.Last))), suspect
}

// endsAtOrigin is false where a server that knows nothing of paths has echoed one.
func endsAtOrigin(p *Reading, ans *wire.Message) bool {
	alias, _ := In(ans).List().Find(avp.OriginHost.ID())
	return fold.Equal(p.Last.Host, ans.OriginHost()) || alias != nil && fold.Equal(alias.Data(), ans.OriginHost())
}

// EndsAtOrigin reports whether an answer has a path that ends at the host that answered.
func EndsAtOrigin(ans *wire.Message) bool {
	var p Reading
	return In(ans) != nil && p.Read(In(ans).List(), "") == nil && endsAtOrigin(&p, ans)
}

// Vouch says in an answer's path that its Origin-Host, which a proxy has
// changed, stands for the path's end. The group allows other AVPs (section 4.6.2).
func Vouch(ans *wire.Message) {
	if In(ans) == nil || EndsAtOrigin(ans) {
		return
	}
	if alias, _ := In(ans).List().Find(avp.OriginHost.ID()); alias != nil {
		ans.Remove(alias)
	}
	ans.AddTo(In(ans), avp.OriginHost.WithBytes(ans.OriginHost()))
}

// Back returns the way from the destination of a discovery to the request's
// sender, or nil if no proxy is on it. If that is the known one, it returns that.
func Back(req *wire.Message, known *Path) *Path {
	stops := appendStops(make([]Stop, 0, 8), In(req).List())
	if len(stops) < 2 {
		return nil
	}
	slices.Reverse(stops)
	sender := Stop{Host: req.OriginHost(), Realm: req.OriginRealm()}
	if fold.Equal(stops[len(stops)-1].Host, sender.Host) {
		stops = stops[:len(stops)-1]
	} // or else an agent discovered it for its client
	records := appendRecords(make(avp.List, 0, 1<<10), append(stops, sender))
	if known != nil && string(known.records) == string(records) {
		return known
	}
	return newPath(records)
}
