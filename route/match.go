package route

import (
	"slices"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/wire"
)

// Table finds the route for a request. It is immutable.
type Table struct {
	routes, rejects shelf
	rules           []*rule
}

// A shelf holds routes by realm and application.
type shelf struct {
	realms   map[string][]*group
	anyRealm []*group
}

// A group is the routes of one realm and application.
type group struct {
	application uint32
	plain       int     // the first route without conditions, or -1
	unprefixed  []*rule // those whose conditions are all on command and sender
	imsi        prefixes[digits]
	msisdn      prefixes[digits]
	addresses   prefixes[network]

	rejects     bool // its routes' action is Reject
	conditional bool // a route has conditions
	mixed       bool // a route has prefixes of several kinds
}

// A rule is a route's conditions.
type rule struct {
	index        int
	commands     []uint32
	from         []string
	imsi, msisdn []digits
	addresses    []network
	mixed        bool

	realm        []byte
	group        *group
	rejects, own bool // its action is Reject, or Send
}

// NewTable indexes routes. A prefix that is not digits, or not valid, matches nothing.
func NewTable(routes []Route) *Table {
	t := new(Table)
	for i := range routes {
		r, s := newRule(i, &routes[i]), &t.routes
		if r.rejects {
			s = &t.rejects
		}
		r.group = s.groupFor(string(r.realm), routes[i].Application)
		r.group.add(r)
		t.rules = append(t.rules, r)
	}
	for _, r := range t.rules {
		if g := r.group; g.conditional && g.imsi.sieve == nil {
			g.imsi.finish()
			g.msisdn.finish()
			g.addresses.finish()
		}
	}
	return t
}

func newRule(index int, from *Route) *rule {
	r := &rule{
		index: index, commands: slices.Clone(from.Commands), from: slices.Clone(from.From),
		realm: fold.Append(nil, from.Realm), rejects: from.Action == Reject, own: from.Action == Send,
	}
	for _, text := range from.IMSI {
		r.imsi = append(r.imsi, digitsOf(text))
	}
	for _, text := range from.MSISDN {
		r.msisdn = append(r.msisdn, digitsOf(text))
	}
	for _, p := range from.UEAddresses {
		r.addresses = append(r.addresses, network{p.Masked()})
	}
	r.mixed = r.kinds() > 1
	return r
}

// kinds counts the kinds of prefix that r has.
func (r *rule) kinds() int {
	return min(len(r.imsi), 1) + min(len(r.msisdn), 1) + min(len(r.addresses), 1)
}

func (r *rule) isPlain() bool { return r.kinds()+len(r.commands)+len(r.from) == 0 }

func (s *shelf) groupFor(realm string, application uint32) *group {
	groups := s.realms[realm]
	if realm == AnyRealm {
		groups = s.anyRealm
	}
	if i := slices.IndexFunc(groups, func(g *group) bool { return g.application == application }); i >= 0 {
		return groups[i]
	}
	// An application's own routes are tried before those for any.
	g := &group{application: application, plain: -1}
	if application == 0 {
		groups = append(groups, g)
	} else {
		groups = slices.Insert(groups, 0, g)
	}
	switch {
	case realm == AnyRealm:
		s.anyRealm = groups
	case s.realms == nil:
		s.realms = map[string][]*group{realm: groups}
	default:
		s.realms[realm] = groups
	}
	return g
}

func (g *group) add(r *rule) {
	if g.rejects = r.rejects; r.isPlain() {
		if g.plain < 0 {
			g.plain = r.index
		}
		return
	}
	g.conditional, g.mixed = true, g.mixed || r.mixed
	if r.kinds() == 0 {
		g.unprefixed = append(g.unprefixed, r)
	}
	g.imsi.add(r.imsi, r)
	g.msisdn.add(r.msisdn, r)
	g.addresses.add(r.addresses, r)
}

func (g *group) isFor(application uint32) bool {
	return g.application == application || g.application == 0
}

// Find is [Table.Match] among the routes that have no conditions.
func (t *Table) Find(realm []byte, application uint32) int {
	return t.routes.find(realm, application, nil, "")
}

// Match returns the index of the best route for a request that came from this
// peer, or -1. from is empty for the node's own request. Reject routes are left to
// [Table.Rejects].
//
// A realm's own routes come before the default ones, and within each an
// application's own come first. Among those, a route with conditions beats one
// without, then the longest prefix wins, and then the earliest route. A digit is
// as long as four bits of an address, and a route's several kinds of prefix add up.
func (t *Table) Match(req *wire.Message, from string) int {
	return t.routes.find(req.DestinationRealm(), req.Application(), req, from)
}

// Rejects is [Table.Match] among the Reject routes, for a request that is bound
// for realm. That need not be its Destination-Realm, if it names a host.
// Every IMSI, MSISDN and address in the request counts, and not only the first.
func (t *Table) Rejects(req *wire.Message, realm []byte, from string) int {
	return t.rejects.find(realm, req.Application(), req, from)
}

// find ignores the routes with conditions if req is nil.
func (s *shelf) find(realm []byte, application uint32, req *wire.Message, from string) int {
	groups, _ := fold.Get(s.realms, realm)
	for range 2 {
		for _, g := range groups {
			if !g.isFor(application) {
				continue
			}
			if g.conditional && req != nil {
				if r := g.best(req, from); r != nil {
					return r.index
				}
			}
			if g.plain >= 0 {
				return g.plain
			}
		}
		groups = s.anyRealm
	}
	return -1
}

// A search is for a group's best route with conditions.
type search struct {
	command      uint32
	from         string
	imsi, msisdn digits
	addresses    [2]network

	best *rule
	bits int // the length of its prefix
}

func (g *group) best(req *wire.Message, from string) *rule {
	s := search{command: req.Code(), from: from}
	if g.imsi.routes != nil {
		s.imsi = digitsOf(IMSI(req))
	}
	if g.msisdn.routes != nil {
		s.msisdn = msisdnOf(req)
	}
	if g.addresses.routes != nil {
		s.addresses = addressesOf(req)
		for _, address := range s.addresses {
			if address.IsValid() {
				g.addresses.search(&s, g, address)
			}
		}
	}
	if s.imsi != 0 {
		g.imsi.search(&s, g, s.imsi)
	}
	if s.msisdn != 0 {
		g.msisdn.search(&s, g, s.msisdn)
	}
	for _, r := range g.unprefixed {
		if s.bits > 0 || s.best != nil && s.best.index < r.index {
			break
		}
		s.consider(g, r, 0)
	}
	if s.best == nil && g.rejects && (g.imsi.routes != nil || g.msisdn.routes != nil || g.addresses.routes != nil) {
		return g.byOtherIdentity(&s, req)
	}
	return s.best
}

// byOtherIdentity tries each further identity in the place of the one that
// routing reads, since the server may read any of them.
func (g *group) byOtherIdentity(first *search, req *wire.Message) *rule {
	for a, err := range req.AVPs().All() {
		if err != nil {
			break
		}
		var imsi, msisdn digits
		var addresses [2]network
		switch a.ID() {
		case avp.UserName.ID():
			imsi = digitsOf(imsiInName(a.Data()))
		case avp.ID{Code: subscriptionID}, avp.ID{Code: subscriptionIDExtension}:
			imsi, msisdn = digitsOf(identityIn(a, endUserIMSI)), digitsOf(identityIn(a, endUserE164))
		case avp.ID{Code: framedIPAddress}:
			addresses[0] = ipv4Of(a.Data())
		case avp.ID{Code: framedIPv6Prefix}:
			addresses[1] = ipv6Of(a.Data())
		default:
			number := msisdnIn(a)
			if number == nil {
				continue
			}
			msisdn = fromTBCD(number.Data())
		}
		s := *first
		if imsi != 0 && imsi != s.imsi {
			s.imsi = imsi
			g.imsi.search(&s, g, imsi)
		}
		if msisdn != 0 && msisdn != s.msisdn {
			s.msisdn = msisdn
			g.msisdn.search(&s, g, msisdn)
		}
		for i, address := range addresses {
			if address.IsValid() && address != s.addresses[i] {
				s.addresses[i] = address
				g.addresses.search(&s, g, address)
			}
		}
		if s.best != nil {
			return s.best
		}
	}
	return nil
}

// consider takes a route that has a prefix of this length that matches, or needs none.
func (s *search) consider(g *group, r *rule, bits int) {
	if len(r.commands) > 0 && !slices.Contains(r.commands, s.command) || len(r.from) > 0 && !fold.Match(r.from, s.from) {
		return
	}
	if r.mixed {
		bits = s.sum(g, r)
	}
	if bits > s.bits || bits == s.bits && (s.best == nil || r.index < s.best.index) {
		s.best, s.bits = r, bits
	}
}

// sum adds up r's longest prefix of each kind, or returns -1 if a kind has none that matches.
func (s *search) sum(g *group, r *rule) int {
	var imsi, msisdn, address int
	if len(r.imsi) > 0 {
		imsi = g.imsi.longest(r, s.imsi)
	}
	if len(r.msisdn) > 0 {
		msisdn = g.msisdn.longest(r, s.msisdn)
	}
	if len(r.addresses) > 0 {
		address = max(g.addresses.longest(r, s.addresses[0]), g.addresses.longest(r, s.addresses[1]))
	}
	if min(imsi, msisdn, address) < 0 {
		return -1
	}
	return imsi + msisdn + address
}
