package transports

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/internal/test/testcert"
	"github.com/diamwire/diamwire/peer/peertest"
)

func TestOwnCertificateIsChecked(t *testing.T) {
	ca := testcert.New(t)
	usage := func(only x509.ExtKeyUsage) *tls.Config {
		return ca.Config(serverHost, func(c *x509.Certificate) { c.ExtKeyUsage = []x509.ExtKeyUsage{only} })
	}
	expired := func(c *x509.Certificate) { c.NotAfter = c.NotBefore.Add(time.Hour) }
	wrongKey, oldChain := ca.Config(serverHost), ca.Config(serverHost)
	wrongKey.Certificates[0].PrivateKey = ca.Issue(serverHost).PrivateKey
	oldChain.Certificates[0].Certificate = append(oldChain.Certificates[0].Certificate, ca.Issue("issuing", expired).Certificate...)
	for fault, bad := range map[string]*tls.Config{
		"and not this node":        ca.Config(serverHost, dnsNames("other.example.net")),
		"expired at 1999":          ca.Config(serverHost, expired),
		"not valid until 2098":     ca.Config(serverHost, func(c *x509.Certificate) { c.NotBefore = c.NotAfter.AddDate(-1, 0, 0) }),
		"intermediate certificate": oldChain,
		"key does not match":       wrongKey,
		"serverAuth":               usage(x509.ExtKeyUsageClientAuth),
		"clientAuth":               usage(x509.ExtKeyUsageServerAuth),
	} {
		synctest.Test(t, func(t *testing.T) {
			config := diamwire.Config{Network: new(peertest.Network), Listen: []string{secureAddress}, TLS: bad}
			node := startServer(t, config, diamwire.Peer{Connect: "aaas://" + clientHost})
			node.WantLogged("peers may refuse this node's certificate", fault)
			rig.Must(t, node.SetTLS(bad)) // which is no worse

			rig.Must(t, node.SetTLS(ca.Config(serverHost, dnsNames("*.Example.net"))))
			rig.Must(t, node.SetTLS(ca.Config(serverHost, commonNameOnly)))
			err := node.SetTLS(bad)
			if _, ok := errors.AsType[*diamwire.ConfigError](err); !ok || !strings.Contains(err.Error(), fault) {
				t.Errorf("a good certificate was replaced with %v, want %q", err, fault)
			}
			if node.SetTLS(nil) == nil || node.SetTLS(new(tls.Config)) == nil {
				t.Error("a certificate was replaced with none")
			}
			rig.Must(t, node.CheckCertificate())
			rig.Equal(t, "the year of expiry", node.Stats().CertificateExpiry.Year(), 2099)
		})
	}
}

func TestSetTLSChangesTheAuthoritiesInBothRoles(t *testing.T) {
	eachWay(t, "renewal", func(t *testing.T, inband bool) {
		client, server := startTLSPair(t, testcert.New(t).Config(clientHost), testcert.New(t).Config(serverHost), inband)
		wantRefusal(t, client, "unknown authority")
		shared := testcert.New(t)
		rig.Must(t, errors.Join(client.SetTLS(shared.Config(clientHost)), server.SetTLS(shared.Config(serverHost))))
		client.Await(serverHost)
		server.Await(clientHost)
		rig.Must(t, server.SetTLS(testcert.New(t).Config(serverHost))) // the open link stays
		wantSecure(t, client, server)
	})
}
