package route

import (
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/wire"
)

// Explicit routing, RFC 6159: the proxy and the destination.

// PathRecord names a participant in explicit routing. Realm may be empty.
type PathRecord struct {
	Host, Realm string
}

// recordRoom holds the members of a record with the longest names.
const recordRoom = 2 * (12 + fold.MaxName + 1)

func (r PathRecord) members(room []byte) avp.List {
	members := avp.Append(room[:0], avp.ExplicitProxyHost.With(r.Host))
	if r.Realm != "" {
		members = avp.Append(members, avp.ExplicitProxyRealm.With(r.Realm))
	}
	return members
}

// record is a view of an Explicit-Path-Record.
type record struct {
	whole       avp.AVP
	host, realm []byte
}

func (r *record) read(a avp.AVP) error {
	r.whole, r.host, r.realm = a, nil, nil
	for member, err := range a.List().All() {
		if err != nil {
			return err
		}
		var name *[]byte
		switch member.ID() {
		case avp.ExplicitProxyHost.ID():
			name = &r.host
		case avp.ExplicitProxyRealm.ID():
			name = &r.realm
		}
		if name != nil && *name == nil {
			if *name = member.Data(); len(*name) == 0 || len(*name) > fold.MaxName {
				return avp.Invalid(member.Field())
			}
		}
	}
	if r.host == nil {
		return avp.Missing(avp.ExplicitProxyHost.With(""))
	}
	return nil
}

// path is what one reading of an Explicit-Path tells a participant.
type path struct {
	records       int
	first, second record
	last          record // set from the third record on
	leads         bool   // the participant is first
	misplaced     bool   // it stands anywhere else
}

func (p *path) read(list avp.List, host string) error {
	for a, err := range list.All() {
		if err != nil {
			return err
		}
		if a.ID() != avp.ExplicitPathRecord.ID() {
			continue
		}
		r := &p.last
		switch p.records {
		case 0:
			r = &p.first
		case 1:
			r = &p.second
		}
		if err := r.read(a); err != nil {
			return err
		}
		if fold.Equal(r.host, host) {
			p.leads, p.misplaced = p.leads || p.records == 0, p.records > 0
		}
		p.records++
	}
	if p.records == 0 {
		return avp.Missing(avp.ExplicitPathRecord.With(nil))
	}
	return nil
}

func pathIn(m *wire.Message) avp.AVP { return m.Find(avp.ExplicitPath.ID()) }

// established reports whether req follows its path, and is not discovering it.
func (p *path) established(req *wire.Message) bool {
	return fold.Equal(req.DestinationHost(), p.first.host)
}

// FollowsPath reports whether req is on an established path: one whose first
// record is its Destination-Host.
func FollowsPath(req *wire.Message) bool { return names(firstRecord(req), req.DestinationHost()) }

// names reports whether a record's Proxy-Host is host.
func names[N fold.Name](record avp.AVP, host N) bool {
	named, _ := record.List().Find(avp.ExplicitProxyHost.ID())
	return named != nil && fold.Equal(named.Data(), host)
}

func firstRecord(m *wire.Message) avp.AVP {
	first, _ := pathIn(m).List().Find(avp.ExplicitPathRecord.ID())
	return first
}

// ForwardPath does a proxy's part for a request that it will forward (section
// 4.2), and must come before the test for local delivery. During discovery it
// appends the proxy's record. On an established path it pops that record, and
// addresses the request to the next.
//
// The error is [wire.InvalidProxyPathStack], for [RefusePath], if the proxy is
// out of place or the path ends with it, or an [*avp.Error] for a malformed path.
func ForwardPath(req *wire.Message, proxy PathRecord) error {
	whole := pathIn(req)
	if whole == nil {
		return nil
	}
	var p path
	switch err := p.read(whole.List(), proxy.Host); {
	case err != nil:
		return err
	case p.misplaced, p.leads && p.records == 1, !p.leads && fold.Equal(req.DestinationHost(), proxy.Host):
		return wire.InvalidProxyPathStack
	case p.leads:
		p.pop(req)
	case !p.established(req):
		var room [recordRoom]byte
		req.AddTo(whole, avp.ExplicitPathRecord.With(proxy.members(room[:])))
	}
	return req.Err()
}

// pop removes the first record, and addresses req to the second.
func (p *path) pop(req *wire.Message) {
	// The second record's names move with each edit.
	var room [2 * fold.MaxName]byte
	host := room[:copy(room[:], p.second.host)]
	realm := room[len(host):][:copy(room[len(host):], p.second.realm)]
	req.Remove(p.first.whole)
	address(req, host, realm)
}

func address(req *wire.Message, host, realm []byte) {
	req.Set(avp.DestinationHost.WithBytes(host))
	if len(realm) > 0 && string(realm) != string(req.DestinationRealm()) {
		req.Set(avp.DestinationRealm.WithBytes(realm))
	}
}

// PathContinues reports whether req's path starts at host and goes on. A node
// that could also answer the request is then a proxy for it.
func PathContinues(req *wire.Message, host string) bool {
	started := false
	for a, err := range pathIn(req).List().All() {
		switch {
		case err != nil || a.ID() != avp.ExplicitPathRecord.ID():
		case started:
			return true
		case !names(a, host):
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
	whole := pathIn(req)
	if whole == nil {
		return false, nil
	}
	var p path
	if err := p.read(whole.List(), host); err != nil {
		return false, err
	}
	// An established path that starts elsewhere has gone astray (section 4.7).
	if p.misplaced || p.leads && p.records > 1 || !p.leads && p.established(req) {
		return false, wire.InvalidProxyPathStack
	}
	return !p.leads, nil
}

// AnswerPath does a destination's part afterwards. If req discovered a path
// with a proxy on it, ans gets that path with the destination's record at its
// end, unless it is a protocol error or [wire.ERNotAvailable].
func AnswerPath(req, ans *wire.Message, destination PathRecord) {
	ans.RemoveAll(avp.ExplicitPath.ID())
	whole := pathIn(req)
	var p path
	if whole == nil || p.read(whole.List(), destination.Host) != nil || p.leads || p.misplaced || p.records == 1 ||
		ans.Flags()&wire.FlagError != 0 || refusesPath(ans) {
		return
	}
	var room [recordRoom]byte
	ans.Add(avp.ExplicitPath.With(whole.List()))
	ans.AddTo(pathIn(ans), avp.ExplicitPathRecord.With(destination.members(room[:])))
}

// RefusePath gives ans [wire.InvalidProxyPathStack] or [wire.ERNotAvailable].
// The RFC asks in one place for a Result-Code and in another for an
// Experimental-Result, so it gets both.
func RefusePath(ans *wire.Message, result wire.Result) {
	ans.SetResult(result)
	ans.SetExperimentalResult(wire.ExperimentalResult{Vendor: avp.ExplicitPath.Vendor, Code: result})
}
