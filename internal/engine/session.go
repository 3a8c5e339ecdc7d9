package engine

// What a request takes from its session's record, and what its answer adds.

import (
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/affinity"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/ledger"
	"github.com/diamwire/diamwire/internal/nai"
	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// takeSessionRealm sends a request to the realm that its session has moved to,
// and reports whether it has. A redirect that is being followed is later news.
func (t *transaction) takeSessionRealm(b *peer.Batch) bool {
	e, s := t.engine, t.session
	if !s.Leads(t.req) || s.Realm == nil || t.detour.IsUnderWay() {
		return false
	}
	host := t.req.DestinationHost()
	in := e.realmOf(host, t.began())
	left := len(host) > 0 && fold.Equal(host, s.Left) && !fold.Equal(in, s.Realm)
	if !left && fold.Equal(in, s.Asked) { // it names another host in the old realm
		return true
	}
	t.beginDetour()
	if req := t.edit(b); left {
		route.MoveToRealm(req, s.Realm)
	} else {
		req.Set(avp.DestinationRealm.WithBytes(s.Realm))
	}
	if s.Passed != nil {
		nai.Advance(t.req, s.Passed)
	}
	t.findRoute()
	return true
}

// isSticky reports whether the request's peer must also get the rest of its session.
func (t *transaction) isSticky(req *wire.Message) bool {
	return t.route.KeepsSessions() && len(req.SessionID()) > 0 && !t.session.IsBackward(req)
}

// home returns the peer that a sticky request belongs with, or nil if that is unknown.
func (t *transaction) home() *neighbour.Neighbour {
	if host := t.session.Server(t.req, t.route.Lists); host != nil {
		return t.engine.Roster.Find(host)
	}
	return t.route.FirstChoice(t.route.HashKey(&t.search, t.req), t.engine.Roster)
}

// takeSessionServer prefers a sticky session's peer. It reports true if the
// session may have begun there, so that a redirect for others does not move it.
func (t *transaction) takeSessionServer() bool {
	if !t.isSticky(t.req) {
		return false
	}
	t.preferred = t.home()
	t.atHome = t.preferred
	return t.engine.Redirects.HasHosts() && (t.session != nil || !route.OpensSession(t.req) || ledger.MayFollowAuthorisation(t.req))
}

// isBoundTo reports whether a peer that is up has the request's sticky session,
// so that its being busy may not send the request elsewhere.
func (t *transaction) isBoundTo(nb *neighbour.Neighbour) bool {
	if !t.isSticky(t.req) || t.home() != nb {
		return false
	}
	stage := ledger.StageOf(t.req)
	opens := stage == ledger.Opening && !ledger.MayFollowAuthorisation(t.req)
	return t.session != nil || !opens && stage != ledger.OneOff
}

// isBusyHome reports whether the peer that has refused a request has its sticky session.
func (t *transaction) isBusyHome() bool {
	if !t.route.KeepsSessions() {
		return false
	}
	t.recall()
	return t.isBoundTo(t.to)
}

// noteHop notes that a request on a sticky route may be going where its session's next would not.
func (t *transaction) noteHop(to *neighbour.Neighbour) {
	t.strayed = (to != t.atHome || t.introducesSubscriber()) && t.isSticky(t.req) && (t.pinned != nil || !fold.Equal(t.req.DestinationHost(), to.Host))
}

// bearsOnSession reports whether a record must hear how the request ends.
func (t *transaction) bearsOnSession() bool {
	return !t.noted && (t.session != nil || t.detour != nil || t.strayed || t.originated || t.declined)
}

// noteSession tells the record how a forwarded request has ended, before any
// hook has seen the answer. ans is nil if there is none.
func (t *transaction) noteSession(ans *wire.Message) {
	req := t.recall()
	x := affinity.Exchange{Req: req, Ans: ans, Known: t.session, Realm: req.DestinationRealm(), Originated: t.originated, Declined: t.declined, Trusted: t.trusted}
	if d := t.detour; d != nil && !t.session.IsBackward(req) {
		x.Realm, x.Host = d.Address()
		x.MovedTo, x.Passed, x.Stays = d.MovedTo(), d.Passed(), d.Policy() != nil && d.Policy().NewSessionsOnly
	}
	if ans != nil && t.strayed && t.isSticky(req) && !route.FollowsPath(req) {
		if x.Introduces = t.introducesSubscriber(); x.Introduces || t.home() != t.to {
			x.Server = affinity.Server{Host: t.to.Name, Offered: t.pinned == t.to}
		}
	}
	t.noted = true
	t.engine.Sessions.Note(&x, t.began())
	if t.originated && ans != nil && t.from != nil { // the client that we acted for did not ask for it
		ans.RemoveAll(avp.ExplicitPath.ID())
	}
}

// noteServed does the same for a request that the node has answered, and completes its path.
func (t *transaction) noteServed(ans *wire.Message) {
	joined := t.answersPath && t.answerPath(ans)
	t.engine.Sessions.NoteServed(t.recall(), ans, joined, t.began())
}

// isListening reports whether the peer can be counted on not to throw a request away.
func (p *port) isListening() bool { return !p.link.IsReopening() || p.serves.Load() }
