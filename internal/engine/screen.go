package engine

// What an edge agent lets in: origins, reject routes and rates.

import (
	"strings"
	"sync/atomic"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/internal/refusal"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// EdgeCounts are the messages that the edge has stopped, as diamwire.Stats describes.
type EdgeCounts struct {
	Screened, Rejected, OverRate, Unhidden atomic.Uint64
}

// screen comes before every other decision. A request that it stops uses none of its sender's rate.
func (t *transaction) screen(sender *neighbour.Settings, routes *routes) error {
	e := t.engine
	if len(sender.OriginRealms) > 0 {
		if err := t.checkOrigin(sender.OriginRealms); err != nil {
			e.Edge.Screened.Add(1)
			return err
		}
	}
	if routes.rejects {
		if err := t.checkRejects(routes); err != nil {
			return err
		}
	}
	if sender.Rate != 0 && !t.from.neighbour.WithinRate(sender.Rate, t.Priority, t.Began) {
		e.Edge.OverRate.Add(1)
		return refusal.ErrOverRate
	}
	return nil
}

func loggedName(name []byte) string { return string(name[:min(len(name), fold.MaxName)]) }

func (t *transaction) checkOrigin(realms []string) error {
	err := route.Screen(t.req, realms)
	if err == wire.AuthorizationRejected || err == nil && t.engine.isImpostor(t.req.OriginHost(), t.from.neighbour, realms) { //nolint:errorlint // it is never wrapped
		return refusal.ErrNotAllowed
	}
	return err
}

// isImpostor reports whether an Origin-Host is known not to lie behind the
// sender: it is another peer, this node, a protected host, or named as one of
// this realm's.
func (e *Engine) isImpostor(host []byte, sender *neighbour.Neighbour, realms []string) bool {
	switch {
	case fold.Equal(host, sender.Host):
		return false
	case fold.Equal(host, e.local.Host), e.Roster.Find(host) != nil:
		return true
	}
	for _, realm := range realms {
		if realm = strings.TrimPrefix(realm, "*."); isBelow(host, realm) && !isBelow(e.local.Realm, realm) {
			return false
		}
	}
	return isBelow(host, e.local.Realm) || e.hiding.Load().Protects(host)
}

// screenOffer keeps a screened peer's redirect out of every cache, ours and the
// client's, if it would move requests for realms or hosts that are not the peer's.
func (t *transaction) screenOffer(ans *wire.Message) {
	realms := t.to.Settings().OriginRealms
	if len(realms) == 0 {
		return
	}
	realm, by := t.req.DestinationRealm(), ans.OriginHost()
	isOwn := fold.Match(realms, realm)
	switch route.CachingOf(ans).Usage {
	case avp.AllApplication, avp.AllUser: // only a move to a realm is bound to the realm that asked
		isOwn = isOwn && ans.Result() == wire.RealmRedirectIndication
	case avp.AllHost:
		isOwn = fold.Equal(by, t.to.Host) || isOwn && isBelow(by, string(realm)) && !t.engine.isImpostor(by, t.to, realms)
	default:
	}
	if !isOwn {
		ans.RemoveAll(avp.RedirectHostUsage.ID())
		ans.RemoveAll(avp.RedirectMaxCacheTime.ID())
	}
}

func isBelow[N fold.Name](host N, realm string) bool {
	dot := len(host) - len(realm) - 1
	return dot > 0 && host[dot] == '.' && fold.Equal(host[dot+1:], realm)
}

// checkRejects tries each realm that the request could end up in, so that a
// Destination-Host with a false Destination-Realm gains nothing.
func (t *transaction) checkRejects(routes *routes) error {
	e, req, from := t.engine, t.req, t.from.neighbour
	realm, host := req.DestinationRealm(), req.DestinationHost()
	r := routes.Rejects(req, realm, from)
	if r == nil && len(host) == 0 && len(realm) > 0 && req.Flags()&wire.FlagProxiable != 0 {
		return nil
	}
	if r == nil {
		actual := ""
		if req.Flags()&wire.FlagProxiable == 0 || len(host) == 0 || fold.Equal(host, e.local.Host) {
			actual = e.local.Realm
		} else if nb := e.Roster.Find(host); nb != nil {
			if link := nb.Peer.Link(); link != nil {
				actual = link.Realm()
			}
		}
		if actual == "" || fold.Equal(actual, realm) {
			return nil
		}
		var room [fold.MaxName]byte
		if r = routes.Rejects(req, append(room[:0], actual...), from); r == nil {
			return nil
		}
	}
	e.Edge.Rejected.Add(1)
	return r.Refusal
}

// checkMove tries the reject routes on a realm that a redirect leads to, if there is one.
func (t *transaction) checkMove(realm []byte) error {
	routes := t.engine.routes.Load()
	if !routes.rejects || t.from == nil || realm == nil {
		return nil
	}
	r := routes.Rejects(t.req, realm, t.from.neighbour)
	if r == nil {
		return nil
	}
	t.engine.Edge.Rejected.Add(1)
	return r.Refusal
}

// movedTo returns the realm that a redirect or its session's record has taken the request to, or nil.
func (t *transaction) movedTo() []byte {
	realm := t.detour.MovedTo()
	if realm == nil && t.session.Leads(t.req) {
		return t.session.Realm
	}
	return realm
}

// checkAwaited tries the reject routes again once a Destination-Host has been
// dialled, since its realm was unknown before.
func (t *transaction) checkAwaited(host string) error {
	routes := t.engine.routes.Load()
	if !routes.rejects || t.from == nil || t.originated || !fold.Equal(t.req.DestinationHost(), host) {
		return nil
	}
	return t.checkRejects(routes)
}

// readmit follows the steps that may readdress a request. It tries the reject
// routes on the new address, and frees a request for the agent that a route takes.
func (t *transaction) readmit(routes *routes) error {
	req := t.req
	if routes.rejects && (req.Has(avp.ExplicitPath.ID()) || req.Has(avp.UserName.ID())) {
		if err := t.checkRejects(routes); err != nil {
			return err
		}
	}
	if routes.takesOwn && fold.Equal(req.DestinationHost(), t.engine.local.Host) && req.Flags()&wire.FlagProxiable != 0 && !route.FollowsPath(req) {
		if r := t.routeIn(routes); r != nil && r.AddressedToAgent {
			req.RemoveAll(avp.DestinationHost.ID())
		}
	}
	return nil
}

// sender returns the neighbour that the request came from, or nil for the node's own.
func (t *transaction) sender() *neighbour.Neighbour {
	if t.from == nil {
		return nil
	}
	return t.from.neighbour
}
