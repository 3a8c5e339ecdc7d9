package diamwire

import (
	"crypto/tls"
	"slices"

	"github.com/diamwire/diamwire/internal/credential"
	"github.com/diamwire/diamwire/transport"
)

// CheckCertificate says why peers would now refuse the node's own certificate:
// for its name, its dates, its key or its key usages. [Node.Start] logs the same
// as a warning. Only tls.Config.Certificates is checked, not what callbacks return.
func (n *Node) CheckCertificate() error {
	faults, _ := credential.Check(n.local.TLS(), n.certificateUse())
	return faults.Err()
}

// SetTLS replaces Config.TLS, to renew the certificate or change the authorities.
// Links that are open stay so. It refuses, with a [*ConfigError], a certificate
// in which [Node.CheckCertificate] would find a kind of fault that the present
// one is free of. It cannot turn TLS on or off.
func (n *Node) SetTLS(config *tls.Config) error {
	present, use := n.local.TLS(), n.certificateUse()
	switch {
	case present == nil || config == nil:
		return wrong("TLS", "cannot be turned on or off once the node is made")
	case hasCertificate(present) && !hasCertificate(config):
		return wrong("TLS", "has no certificate to replace the present one")
	}
	before, _ := credential.Check(present, use)
	after, _ := credential.Check(config, use)
	if err := after.Beyond(before).Err(); err != nil {
		return &ConfigError{"TLS", err}
	}
	n.useTLS(config)
	n.warnOfCertificate()
	return nil
}

func (n *Node) useTLS(config *tls.Config) {
	_, expiry := credential.Check(config, credential.Use{Host: n.config.Host})
	n.local.SetTLS(config.Clone())
	n.expiry.Store(&expiry)
}

func (n *Node) warnOfCertificate() {
	if err := n.CheckCertificate(); err != nil {
		n.local.Log.Warn("peers may refuse this node's certificate", "reason", err)
	}
}

func hasCertificate(c *tls.Config) bool {
	return c != nil && (len(c.Certificates) > 0 || c.GetCertificate != nil || c.GetConfigForClient != nil)
}

func (n *Node) certificateUse() credential.Use {
	c := &n.config
	isSecure := func(address string) bool {
		uri, err := transport.ParseURI(address)
		return err == nil && uri.TLS
	}
	use := credential.Use{
		Host: c.Host, Dials: c.Discovery.Resolver != nil && !c.Discovery.AllowClearText,
		Accepts: len(c.ListenTLSOverSCTP) > 0 || slices.ContainsFunc(c.Listen, isSecure) ||
			slices.ContainsFunc(c.Peers, func(p Peer) bool { return p.InbandTLS && p.Connect == "" }),
	}
	for _, nb := range n.engine.Roster.All() {
		p := nb.Settings()
		use.Dials = use.Dials || p.Connect != "" && (p.InbandTLS || p.TLSOverSCTP || isSecure(p.Connect))
	}
	return use
}
