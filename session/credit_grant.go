package session

import (
	"slices"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/dict/cc"
	"github.com/diamwire/diamwire/wire"
)

// mostGrants bounds the services that one session keeps track of.
const mostGrants = 256

// grants has the terms of each service. An answer replaces only those that it names.
type grants []grant

type grant struct {
	service    service
	validUntil time.Time // zero without a Validity-Time
	final      bool      // the service ends with these units
}

// A service is a rating group or a Service-Identifier. The zero value is the whole session.
type service struct {
	key, number uint32
}

func (g *grants) read(ans *wire.Message, now time.Time) {
	multiple := false
	for members, err := range cc.MultipleServicesCreditControl.All(ans.AVPs()) {
		if multiple = true; err == nil {
			g.set(grantIn(members, serviceIn(members), now))
		}
	}
	if whole := grantIn(ans.AVPs(), service{}, now); !multiple || whole.final || !whole.validUntil.IsZero() {
		g.set(whole)
	} else {
		*g = slices.DeleteFunc(*g, func(old grant) bool { return old.service == service{} })
	}
}

func serviceIn(members avp.List) service {
	for _, key := range [...]avp.Uint32{cc.ServiceIdentifier, cc.RatingGroup} {
		if number, ok, _ := key.Find(members); ok {
			return service{key.Code, number}
		}
	}
	return service{key: cc.MultipleServicesCreditControl.Code}
}

func grantIn(list avp.List, of service, now time.Time) grant {
	g := grant{service: of}
	if seconds, _, _ := cc.ValidityTime.Find(list); seconds > 0 { // 0 would have requests sent without pause
		g.validUntil = now.Add(time.Duration(seconds) * time.Second)
	}
	for _, key := range [...]avp.Group{cc.FinalUnitIndication, cc.QoSFinalUnitIndication} {
		members, _, _ := key.Find(list)
		if action, ok, _ := cc.FinalUnitAction.Find(members); ok && action == cc.FinalUnitActionTerminate {
			g.final = true
		}
	}
	return g
}

func (g *grants) set(latest grant) {
	if i := slices.IndexFunc(*g, func(old grant) bool { return old.service == latest.service }); i >= 0 {
		(*g)[i] = latest
	} else if len(*g) < mostGrants {
		*g = append(*g, latest)
	}
}

// areFinal reports whether the whole session, or else each of its services, has had its final units.
func (g *grants) areFinal() bool {
	all := len(*g) > 0
	for _, one := range *g {
		if one.final && one.service == (service{}) {
			return true
		}
		all = all && (one.final || one.service == service{} && len(*g) > 1)
	}
	return all
}

// validUntil returns the first time at which a grant elapses, or zero.
func (g *grants) validUntil() (first time.Time) {
	for _, one := range *g {
		if !one.validUntil.IsZero() && (first.IsZero() || one.validUntil.Before(first)) {
			first = one.validUntil
		}
	}
	return first
}

// elapse forgets the times that have passed, since an update is on its way for them.
func (g *grants) elapse(now time.Time) {
	for i := range *g {
		if !now.Before((*g)[i].validUntil) {
			(*g)[i].validUntil = time.Time{}
		}
	}
}
