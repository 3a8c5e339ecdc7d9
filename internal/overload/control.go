// Package overload holds a node's state for RFC 7683 overload control.
package overload

import (
	"sync/atomic"
	"time"

	"github.com/diamwire/diamwire/internal/local"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/wire"
)

// Config is diamwire.Overload, which describes its fields.
type Config struct {
	React      bool
	Report     bool
	TargetWait time.Duration
	Validity   time.Duration
	ForRealm   bool
}

// Control is safe for concurrent use. It is nil where overload control is off.
type Control struct {
	// Each is nil unless the node has that role.
	Reactor  *route.Reactor
	Reporter *route.Reporter

	asked, derived atomic.Int32 // percentages; the greater is reported
	badReports     atomic.Uint64
}

// New returns nil if config gives the node neither role.
func New(node *local.Node, config Config) *Control {
	if !config.React && !config.Report {
		return nil
	}
	c := new(Control)
	if config.React {
		c.Reactor = route.NewReactor(node.CacheEntries, uint64(time.Now().UnixNano()))
	}
	if config.Report {
		c.Reporter = &route.Reporter{Validity: config.Validity, Realm: config.ForRealm}
	}
	return c
}

// Reacts reports whether the node honours reports.
func (c *Control) Reacts() bool { return c != nil && c.Reactor != nil }

// Reports reports whether the node sends them.
func (c *Control) Reports() bool { return c != nil && c.Reporter != nil }

// Learn takes in the reports in an answer, at a node that reacts.
func (c *Control) Learn(req, ans *wire.Message, now time.Time) {
	if c.Reactor.Learn(req, ans, now) != nil {
		c.badReports.Add(1)
	}
}

// BadReports counts the answers whose report was malformed or beyond its sender's authority.
func (c *Control) BadReports() uint64 {
	if c == nil {
		return 0
	}
	return c.badReports.Load()
}

// Reduction returns the percentage that the node asks of its clients.
func (c *Control) Reduction() int {
	if !c.Reports() {
		return 0
	}
	return c.Reporter.Reduction()
}

// Ask sets the reduction that the application wants.
func (c *Control) Ask(percent int) {
	if c.Reports() {
		c.asked.Store(int32(min(max(percent, 0), 100)))
		c.publish(time.Now())
	}
}

// Derive sets the reduction that the handlers' backlog calls for.
func (c *Control) Derive(percent int, now time.Time) {
	c.derived.Store(int32(percent))
	c.publish(now)
}

// publish goes round again if a change raced with it, so that the last one stands.
func (c *Control) publish(now time.Time) {
	for want := int32(-1); want != max(c.asked.Load(), c.derived.Load()); {
		want = max(c.asked.Load(), c.derived.Load())
		c.Reporter.SetReduction(int(want), now)
	}
}
