package config

import (
	"cmp"
	"crypto/dsa" //nolint:staticcheck // the only algorithm that SLP has
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/internal/fold"
	"github.com/diamwire/diamwire/internal/textfile"
	"github.com/diamwire/diamwire/transport/discover"
	"github.com/diamwire/diamwire/transport/slp"
)

const dnsPort, slpPort = 53, 427

type discoveryTable struct {
	Realms         []string  `toml:"realms"`
	DNS            *bool     `toml:"dns"`
	NameServer     *string   `toml:"name_server"`
	NameServers    *[]string `toml:"name_servers"`
	Transports     []string  `toml:"transports"`
	AllowClearText bool      `toml:"allow_clear_text"`
	SLP            *slpTable `toml:"slp"`
	trustKeys
}

type slpTable struct {
	Realms    []string          `toml:"realms"`
	Agents    []string          `toml:"agents"`
	Multicast bool              `toml:"multicast"`
	Interface *string           `toml:"interface"`
	Scopes    []string          `toml:"scopes"`
	Keys      map[string]string `toml:"keys"`
	Timeout   *string           `toml:"timeout"`
}

// discovery puts SLP before DNS (RFC 3588 section 5.2).
func (c *converter) discovery(f *File, t *discoveryTable) {
	var chain []diamwire.Resolver
	if t.SLP != nil {
		f.SLP = c.slp(t.SLP, t.Realms)
		chain = append(chain, f.SLP)
	}
	switch {
	case t.DNS == nil || *t.DNS:
		f.Resolver = c.resolver(t)
		chain = append(chain, f.Resolver)
	case t.SLP == nil:
		c.fail("discovery.dns", "leaves nothing to ask, since there is no [discovery.slp]")
		return
	case t.NameServer != nil || t.NameServers != nil || t.Transports != nil:
		c.fail("discovery.dns", "is false, but name_server, name_servers and transports are only for DNS")
	}
	f.Node.Discovery = diamwire.Discovery{
		Resolver: chain[0], Fallbacks: chain[1:], Realms: t.Realms, Relay: true, AllowClearText: t.AllowClearText,
		Peer: c.trusted("discovery.", &t.trustKeys),
	}
}

func (c *converter) resolver(t *discoveryTable) *discover.Resolver {
	r := new(discover.Resolver)
	switch {
	case t.NameServer != nil && t.NameServers != nil:
		c.fail("discovery.name_servers", "cannot stand beside name_server: list them all here")
	case t.NameServer != nil:
		r.NameServers = c.servers("discovery.name_server", dnsPort, *t.NameServer)
	case t.NameServers != nil:
		if r.NameServers = c.servers("discovery.name_servers", dnsPort, *t.NameServers...); r.NameServers == nil {
			c.fail("discovery.name_servers", "is empty: leave it out to use /etc/resolv.conf")
		}
	}
	for _, name := range t.Transports {
		r.Transports = append(r.Transports, choose(c, "discovery.transports", &name, []choice[discover.Transport]{
			{"tls", discover.TLS}, {"tcp", discover.TCP}, {"sctp", discover.SCTP},
		}))
	}
	return r
}

func (c *converter) servers(key string, usualPort uint16, texts ...string) (servers []netip.AddrPort) {
	for _, text := range texts {
		server, err := netip.ParseAddrPort(text)
		if ip, notBare := netip.ParseAddr(text); notBare == nil {
			server = netip.AddrPortFrom(ip, usualPort)
		} else if err != nil || server.Port() == 0 {
			c.fail(key, `%q is not an IP address with an optional port, such as "127.0.0.1:%d"`, text, usualPort)
		}
		servers = append(servers, server)
	}
	return servers
}

func (c *converter) slp(t *slpTable, allowed []string) *slp.Resolver {
	const at = "discovery.slp."
	r := &slp.Resolver{
		Realms: t.Realms, Agents: c.servers(at+"agents", slpPort, t.Agents...), Multicast: t.Multicast, Scopes: t.Scopes,
		Keys: make(map[string]*dsa.PublicKey), Timeout: c.duration(at+"timeout", t.Timeout),
	}
	if t.Interface != nil {
		r.Interface = c.addresses(at+"interface", []string{*t.Interface})[0]
	}
	for _, spi := range slices.Sorted(maps.Keys(t.Keys)) {
		var err error
		if r.Keys[spi], err = readDSAKey(c.path(at+"keys", t.Keys[spi])); err != nil {
			c.fail(at+"keys", "%s: %w", spi, err)
		}
	}
	if err := r.Check(); err != nil {
		field, reason, _ := strings.Cut(strings.TrimPrefix(err.Error(), "slp: "), ": ")
		c.fail(at+fold.Lower(field), "%s", reason)
	}
	for _, realm := range t.Realms {
		if !fold.Match(allowed, realm) && !slices.ContainsFunc(allowed, func(other string) bool { return fold.Match([]string{realm}, other) }) {
			c.warn(at+"realms", "%q is never looked up, since discovery.realms does not cover it", realm)
		}
	}
	return r
}

// readDSAKey takes the first public key or certificate in a PEM file.
func readDSAKey(path string) (*dsa.PublicKey, error) {
	rest, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	for block, rest := pem.Decode(rest); block != nil; block, rest = pem.Decode(rest) {
		der := block.Bytes
		if block.Type == "CERTIFICATE" {
			certificate, err := x509.ParseCertificate(der)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", path, err)
			}
			der = certificate.RawSubjectPublicKeyInfo
		} else if block.Type != "PUBLIC KEY" {
			continue
		}
		parsed, err := x509.ParsePKIXPublicKey(der)
		if key, ok := parsed.(*dsa.PublicKey); ok {
			return key, nil
		}
		return nil, fmt.Errorf("%s: %w", path, cmp.Or(err, errors.New("it is not a DSA key, the only kind that SLP signs with")))
	}
	return nil, fmt.Errorf("%s has no PUBLIC KEY or CERTIFICATE in PEM", path)
}
