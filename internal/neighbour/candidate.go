package neighbour

import (
	"sync/atomic"

	"github.com/diamwire/diamwire/peer"
)

// Candidate is a neighbour's name in a route. The neighbour can come and go.
type Candidate struct {
	Host   []byte
	cached atomic.Pointer[Neighbour]

	// Discovery gives these.
	Weight int
	Proof  *Proof
}

// Tier holds candidates that are equally preferred.
type Tier []Candidate

// NewTier names these hosts.
func NewTier(hosts []string) Tier {
	tier := make(Tier, len(hosts))
	for i, host := range hosts {
		tier[i].Host = []byte(host)
	}
	return tier
}

// Resolve returns the neighbour that has the name now, or nil.
func (c *Candidate) Resolve(directory Directory) *Neighbour {
	if nb := c.cached.Load(); nb != nil && !nb.retired.Load() {
		return nb
	}
	return c.refresh(directory)
}

func (c *Candidate) refresh(directory Directory) *Neighbour {
	nb := directory.Find(c.Host)
	c.cached.Store(nb)
	return nb
}

// Proof is what a discovered peer's link must show to serve a realm. The link
// may have been made for another realm, so it is checked again, once.
type Proof struct {
	Names  []string
	TLS    bool
	passed atomic.Pointer[peer.Link]
}

// HoldsFor reports whether link shows it.
func (p *Proof) HoldsFor(link *peer.Link) bool {
	if p.passed.Load() != link {
		if p.TLS && !link.IsTLS() || link.VerifyNames(p.Names) != nil {
			return false
		}
		p.passed.Store(link)
	}
	return true
}
