package config

// The keys of an edge agent.

import (
	"fmt"
	"math"
	"net/netip"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

type advertised struct {
	Application uint32 `toml:"application"`
	Vendor      uint32 `toml:"vendor"`
	Accounting  bool   `toml:"accounting"`
}

type hidingTable struct {
	Hosts []string          `toml:"hosts"`
	Names map[string]string `toml:"names"`
}

type screeningKeys struct {
	OriginRealms *[]string `toml:"origin_realms"`
	Rate         *int      `toml:"rate"`
	Hide         bool      `toml:"hide"`
}

type conditionKeys struct {
	IMSI             *[]string `toml:"imsi"`
	MSISDN           *[]string `toml:"msisdn"`
	UEAddresses      *[]string `toml:"ue_addresses"`
	Commands         *[]uint32 `toml:"commands"`
	From             *[]string `toml:"from"`
	Result           *uint32   `toml:"result"`
	AddressedToAgent bool      `toml:"addressed_to_agent"`
}

func (c *converter) edge(doc *document, node *diamwire.Config) {
	node.Hiding = diamwire.Hiding(doc.Hiding)
	for i, app := range doc.Advertise {
		if app.Application == 0 {
			c.fail(fmt.Sprintf("advertise[%d].application", i), "is missing, or 0")
		}
		node.Applications = append(node.Applications, wire.Application{ID: app.Application, Vendor: app.Vendor, Accounting: app.Accounting})
	}
	if id := doc.OriginStateID; id != nil {
		if *id < 0 || *id > math.MaxUint32 {
			c.fail("origin_state_id", "must be from 0 to 4294967295, not %d", *id)
		}
		node.OriginStateID = new(uint32(*id))
	}
}

func (c *converter) conditions(at string, t *conditionKeys, r *route.Route) {
	r.IMSI, r.MSISDN = entries(c, at+"imsi", t.IMSI), entries(c, at+"msisdn", t.MSISDN)
	r.Commands, r.From, r.AddressedToAgent = entries(c, at+"commands", t.Commands), entries(c, at+"from", t.From), t.AddressedToAgent
	for i, text := range entries(c, at+"ue_addresses", t.UEAddresses) {
		p, err := netip.ParsePrefix(text)
		if one, notOne := netip.ParseAddr(text); notOne == nil {
			p, err = one.Prefix(one.BitLen())
		}
		if err != nil {
			c.fail(fmt.Sprintf("%sue_addresses[%d]", at, i), `%q is not an address or a range, such as "10.0.0.0/8"`, text)
		}
		r.UEAddresses = append(r.UEAddresses, p)
	}
	if t.Result != nil {
		if r.Result = wire.Result(*t.Result); r.Result == 0 {
			c.fail(at+"result", "a failure is from 3000 to 5999, not 0")
		}
	}
}

// entries refuses an empty list, which reads as "none" and would work as "any".
func entries[T any](c *converter, key string, list *[]T) []T {
	if list == nil {
		return nil
	}
	if len(*list) == 0 {
		c.fail(key, "an empty list can never match; leave the key out to match anything")
	}
	return *list
}
