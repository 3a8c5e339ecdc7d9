package diamwire

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/wire"
)

// Hiding says which names a peer with [Peer.Hide] must not see. The node's own is never hidden.
type Hiding struct {
	// Hosts are the protected hosts, or patterns such as "*.home.example".
	Hosts []string
	// Names gives hosts their pseudonyms, and protects them too. A message from a
	// protected host that has none is refused with 5012.
	Names map[string]string
}

// SetHiding replaces Config.Hiding. A session whose host gets another pseudonym
// has another Session-Id for the hidden peer from then on.
func (n *Node) SetHiding(h Hiding) error {
	if err := h.check(n.config.Host, func(host string) bool { return n.engine.Roster.Named(host) != nil }); err != nil {
		return err
	}
	n.engine.SetHiding(h.Hosts, h.Names)
	return nil
}

// SetApplications replaces Config.Applications. A peer learns of it with its next link.
func (n *Node) SetApplications(list []wire.Application) { n.engine.SetApplications(list) }

// OriginStateID returns the node's Origin-State-Id, or 0 if it sends none.
func (n *Node) OriginStateID() uint32 { return n.local.StateID.Load() }

// SetOriginStateID replaces Config.OriginStateID. A peer takes a higher one to
// mean that the node has lost its sessions (RFC 6733 section 8.16).
func (n *Node) SetOriginStateID(id *uint32) {
	n.local.StateID.Store(*cmp.Or(id, new(uint32(n.local.Epoch.Unix()))))
}

func (n *Node) maySend(pattern string) bool {
	return n.config.Discovery.Resolver != nil || n.engine.Roster.MayKnowAny(pattern)
}

func (h *Hiding) check(self string, isPeer func(host string) bool) error {
	if err := checkPatterns("Hiding.Hosts", h.Hosts...); err != nil {
		return err
	}
	if slices.Contains(h.Hosts, "*") {
		return wrong("Hiding.Hosts", `"*" would cover the partners' own hosts too; use a pattern such as "*.home.example"`)
	}
	isReal, owners := make(map[string]bool), make(map[string]string)
	for _, host := range slices.Concat(h.Hosts, slices.Collect(maps.Keys(h.Names))) {
		isReal[fold.Lower(host)] = true
	}
	named := make(map[string]bool)
	for _, host := range slices.Sorted(maps.Keys(h.Names)) {
		field, pseudonym := "Hiding.Names."+fold.Lower(host), h.Names[host]
		if err := cmp.Or(checkName(field, host), checkName(field, pseudonym)); err != nil {
			return err
		}
		switch key := fold.Lower(pseudonym); {
		case fold.Equal(host, self):
			return wrong(field, "%q is this node, whose name is not hidden", host)
		case named[fold.Lower(host)]:
			return wrong(field, "%q is listed twice", host)
		case owners[key] != "":
			return wrong(field, "the pseudonym %q is used twice: for %q and for %q", pseudonym, owners[key], host)
		case isReal[key] || isPeer(pseudonym) || fold.Equal(pseudonym, self):
			return wrong(field, "the pseudonym %q is a real host's name", pseudonym)
		default:
			owners[key], named[fold.Lower(host)] = host, true
		}
	}
	return nil
}

// checkHidden finds a peer to hide from when there is nothing to hide, or when it is itself protected.
func (c *Config) checkHidden() error {
	for i, p := range append(slices.Clip(c.Peers), c.Discovery.Peer) {
		field := fmt.Sprintf("Peers[%d].Hide", i)
		if i == len(c.Peers) {
			field = "Discovery.Peer.Hide"
		}
		switch {
		case !p.Hide:
		case len(c.Hiding.Hosts)+len(c.Hiding.Names) == 0:
			return wrong(field, "there are no hosts to hide")
		case fold.Match(c.Hiding.Hosts, p.Host) && !slices.Contains(c.Hiding.Hosts, "*"):
			return wrong(field, "%q is itself among the hosts to hide", p.Host)
		}
	}
	return nil
}

// settleScreening checks a peer's screening, and makes it independent of the caller's.
func settleScreening(field string, p *neighbour.Settings) error {
	p.OriginRealms = slices.Clone(p.OriginRealms)
	return cmp.Or(checkPatterns(field+".OriginRealms", p.OriginRealms...), bound(field+".Rate", &p.Rate, 0, 0, neighbour.MaxRate))
}
