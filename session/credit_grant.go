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
	units      bool      // it has a Granted-Service-Unit
	graceful   bool      // these are its final units (section 5.6)
	final      bool      // and the service ends with them
}

// A service is a rating group or a Service-Identifier. The zero value is the whole session.
type service struct {
	key, number uint32
}

func (g *grants) read(ans *wire.Message, now time.Time) {
	multiple, units := false, false
	for members, err := range cc.MultipleServicesCreditControl.All(ans.AVPs()) {
		if multiple = true; err == nil {
			one := grantIn(members, serviceIn(members), now)
			units = units || one.units
			g.set(one)
		}
	}
	whole := grantIn(ans.AVPs(), service{}, now)
	whole.units = whole.units || units
	g.set(whole)
	if multiple {
		*g = slices.DeleteFunc(*g, func(one grant) bool { return one.service == service{} && !one.graceful && one.validUntil.IsZero() })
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
	_, g.units, _ = cc.GrantedServiceUnit.Find(list)
	if seconds, _, _ := cc.ValidityTime.Find(list); seconds > 0 { // 0 would have requests sent without pause
		g.validUntil = now.Add(time.Duration(seconds) * time.Second)
	}
	for _, key := range [...]avp.Group{cc.FinalUnitIndication, cc.QoSFinalUnitIndication} {
		if members, ok, _ := key.Find(list); ok {
			action, _, _ := cc.FinalUnitAction.Find(members)
			// An action that is unknown counts as TERMINATE (section 5.6.1).
			g.graceful, g.final = true, action != cc.FinalUnitActionRedirect && action != cc.FinalUnitActionRestrictAccess
		}
	}
	return g
}

func (g *grants) set(latest grant) {
	if i := slices.IndexFunc(*g, func(old grant) bool { return old.service == latest.service }); i >= 0 {
		if old := (*g)[i]; !latest.units && !latest.graceful { // only new units lift it (section 5.6.2)
			latest.graceful, latest.final = old.graceful, old.final
		}
		(*g)[i] = latest
	} else if len(*g) < mostGrants {
		*g = append(*g, latest)
	}
}

// areFinal reports whether the session ends with its present units.
func (g *grants) areFinal() bool { return g.all(func(one grant) bool { return one.final }) }

// areGraceful reports whether it has had its final units, with any action.
func (g *grants) areGraceful() bool { return g.all(func(one grant) bool { return one.graceful }) }

// all reports whether something holds for the whole session, or else for each of its services.
func (g *grants) all(holds func(grant) bool) bool {
	all := len(*g) > 0
	for _, one := range *g {
		if holds(one) && one.service == (service{}) {
			return true
		}
		all = all && (holds(one) || one.service == service{} && len(*g) > 1)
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
