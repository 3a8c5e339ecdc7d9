package diamwire

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/neighbour"
	"github.com/diamwire/diamwire/route"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

const (
	leastWatchdog = 6 * time.Second // RFC 3539 section 3.4.1
	leastMemory   = 1 << 20
)

// defaultMemory leaves room for garbage, which may be as much again, and for the rest of the process.
func defaultMemory() int {
	if limit := debug.SetMemoryLimit(-1); limit != math.MaxInt64 {
		return int(min(max(limit/3, leastMemory), math.MaxInt))
	}
	return 128 << 20
}

func wrong(field, format string, args ...any) error {
	return &ConfigError{field, fmt.Errorf(format, args...)}
}

// settle fills in the defaults, and finds the first fault.
func (c *Config) settle() error {
	c.Listen, c.Applications, c.HostIPs = slices.Clone(c.Listen), slices.Clone(c.Applications), slices.Clone(c.HostIPs)
	c.ProductName = cmp.Or(c.ProductName, "diamwire")
	c.Logger = cmp.Or(c.Logger, slog.Default())
	if c.Network == nil {
		c.Network = transport.System{}
	}
	l := &c.Limits
	err := cmp.Or(
		checkName("Host", c.Host),
		checkName("Realm", c.Realm),
		checkPriority("DefaultPriority", c.DefaultPriority),
		checkChoice("ExplicitRouting", c.ExplicitRouting, DeclinePaths),
		bound("Watchdog", &c.Watchdog, 30*time.Second, leastWatchdog, 24*time.Hour),
		bound("Reconnect", &c.Reconnect, 30*time.Second, time.Millisecond, 24*time.Hour),
		bound("RequestTimeout", &c.RequestTimeout, 10*time.Second, time.Millisecond, 24*time.Hour),
		bound("DuplicateWindow", &c.DuplicateWindow, 0, 0, 24*time.Hour),
		bound("Overload.TargetWait", &c.Overload.TargetWait, 0, 0, time.Hour),
		bound("Overload.Validity", &c.Overload.Validity, 30*time.Second, time.Second, 24*time.Hour),
		bound("Limits.MessageSize", &l.MessageSize, 1<<20, wire.HeaderSize, 1<<24),
		bound("Limits.HandshakeSize", &l.HandshakeSize, 64<<10, wire.HeaderSize, 1<<24),
		bound("Limits.HandshakeTime", &l.HandshakeTime, 10*time.Second, time.Millisecond, 24*time.Hour),
		bound("Limits.Handshakes", &l.Handshakes, 5120, 1, 1<<20),
		bound("Limits.GroupDepth", &l.GroupDepth, avp.MaxDepth, 2, 1<<10),
		bound("Limits.QueueBytes", &l.QueueBytes, 32<<20, 1, 1<<31-1),
		bound("Limits.QueueRequests", &l.QueueRequests, 65536, 1, 1<<20),
		bound("Limits.Workers", &l.Workers, 256, 1, 1<<20),
		bound("Limits.Backlog", &l.Backlog, 65536, 1, 1<<24),
		bound("Limits.Waiting", &l.Waiting, 4096, 1, 1<<20),
		bound("Limits.DynamicPeers", &l.DynamicPeers, 4096, 1, 1<<20),
		bound("Limits.Redirects", &l.Redirects, 4, 1, 64),
		bound("Limits.CacheEntries", &l.CacheEntries, 65536, 1, 1<<26),
		bound("Limits.CacheBytes", &l.CacheBytes, 64<<20, 1, 1<<31-1),
		bound("Limits.Memory", &l.Memory, defaultMemory(), leastMemory, math.MaxInt),
	)
	if err != nil {
		return err
	}
	if (c.Overload.TargetWait != 0 || c.Overload.ForRealm) && !c.Overload.Report {
		return wrong("Overload.Report", "must be set for the node to send reports")
	}
	if err := c.settleDiscovery(); err != nil {
		return err
	}
	for i, ip := range c.HostIPs {
		if !ip.IsValid() {
			return wrong(fmt.Sprintf("HostIPs[%d]", i), "is not an IP address")
		}
	}
	if _, err := c.listeners(); err != nil {
		return err
	}
	return cmp.Or(c.checkPeers(), c.checkHidden())
}

func (c *Config) settleDiscovery() error {
	d := &c.Discovery
	d.Realms = slices.Clone(d.Realms)
	switch {
	case d.Resolver == nil && len(d.Realms)+len(d.Fallbacks) == 0:
		return nil
	case d.Resolver == nil:
		return wrong("Discovery.Resolver", "is missing")
	case slices.ContainsFunc(d.Fallbacks, func(r Resolver) bool { return r == nil }):
		return wrong("Discovery.Fallbacks", "has a nil resolver")
	case len(d.Realms) == 0:
		return wrong("Discovery.Realms", "must list the realms that may be looked up")
	case d.Peer.TLSOverSCTP:
		return wrong("Discovery.Peer.TLSOverSCTP", "no record can name TLS over SCTP, so such a peer must be configured")
	}
	d.Peer.Host, d.Peer.Connect = "*", ""
	_, err := c.checkPeer("Discovery.Peer", (*neighbour.Settings)(&d.Peer))
	return cmp.Or(checkPatterns("Discovery.Realms", d.Realms...), err)
}

func bound[T int | time.Duration](field string, value *T, byDefault, least, most T) error {
	if *value = cmp.Or(*value, byDefault); *value < least || *value > most {
		return wrong(field, "must be at least %v and at most %v, not %v", least, most, *value)
	}
	return nil
}

func checkChoice[T ~uint8](field string, value, last T) error {
	if value > last {
		return wrong(field, "%d is not one of its type's constants", value)
	}
	return nil
}

func checkPriority(field string, p *avp.Priority) error {
	if p != nil && (*p < 0 || *p > 15) {
		return wrong(field, "a priority is from 0 to 15, not %d", *p)
	}
	return nil
}

// settlePriorities checks a policy, and makes it independent of the caller's.
func settlePriorities(field string, p *route.PriorityPolicy) error {
	if p.Remap = maps.Clone(p.Remap); p.Assign != nil {
		p.Assign = new(*p.Assign)
	}
	err := cmp.Or(checkChoice(field+".Trust", p.Trust, route.TrustAll), checkPriority(field+".Assign", p.Assign))
	for from, to := range p.Remap {
		err = cmp.Or(err, checkPriority(field+".Remap", &from), checkPriority(field+".Remap", &to))
	}
	if err == nil && len(p.Remap) > 0 && p.Trust == route.TrustNone {
		return wrong(field+".Remap", "there is nothing to remap, since the peer is not trusted for priorities")
	}
	return err
}

func checkName(field, name string) error {
	switch {
	case name == "":
		return wrong(field, "is missing")
	case !fold.ValidName(name):
		return wrong(field, "%q is not a host or realm name", name)
	}
	return nil
}

func checkPatterns(field string, patterns ...string) error {
	for _, pattern := range patterns {
		if !strings.Contains(pattern, "*") {
			if err := checkName(field, pattern); err != nil {
				return err
			}
		} else if !fold.ValidPattern(pattern) {
			return wrong(field, `%q is not a name, "*", or a pattern such as "*.example.net"`, pattern)
		}
	}
	return nil
}

func (c *Config) checkCertificate() error {
	if !hasCertificate(c.TLS) {
		return errors.New("TLS needs a certificate for this node, and none is configured")
	}
	return nil
}

func (c *Config) checkPeers() error {
	seen := make(map[string]bool, len(c.Peers))
	for i, p := range c.Peers {
		field, key := fmt.Sprintf("Peers[%d]", i), fold.Lower(p.Host)
		if _, err := c.checkPeer(field, (*neighbour.Settings)(&p)); err != nil {
			return err
		}
		if seen[key] {
			return wrong(field+".Host", "%q is listed twice", p.Host)
		}
		seen[key] = true
	}
	return nil
}

// checkPeer fills in the peer's defaults, and returns its parsed address.
func (c *Config) checkPeer(field string, p *neighbour.Settings) (connect transport.URI, err error) {
	p.Bind = slices.Clone(p.Bind)
	if err := cmp.Or(checkPatterns(field+".Host", p.Host), bound(field+".Weight", &p.Weight, 1, 1, neighbour.MaxWeight),
		settleScreening(field, p), settlePriorities(field+".Priority", &p.Priority), checkChoice(field+".Overload.Trust", p.Overload.Trust, route.TrustAll)); err != nil {
		return connect, err
	}
	if fold.Equal(p.Host, c.Host) {
		return connect, wrong(field+".Host", "%q is this node itself", p.Host)
	}
	if p.Connect != "" {
		if connect, err = transport.ParseURI(p.Connect); err != nil {
			return connect, &ConfigError{field + ".Connect", err}
		}
	}
	switch {
	case p.Connect != "" && p.IsPattern():
		return connect, wrong(field+".Connect", "a pattern such as %q cannot be dialled", p.Host)
	case p.Connect != "" && connect.Port == 0:
		return connect, wrong(field+".Connect", "port 0 cannot be dialled")
	case connect.TLS && c.TLS == nil:
		return connect, wrong(field+".Connect", "aaas:// needs the node's TLS settings, and there are none")
	case p.RequireTLS && p.Connect != "" && !connect.TLS && !p.InbandTLS && !p.TLSOverSCTP:
		return connect, wrong(field+".RequireTLS", "%s is an address without TLS; use aaas://", p.Connect)
	case p.InbandTLS && c.checkCertificate() != nil:
		return connect, &ConfigError{field + ".InbandTLS", c.checkCertificate()}
	}
	err = c.settleSocket(field, p, &connect)
	return connect, err
}
