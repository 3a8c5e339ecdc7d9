// Package testcert is a throwaway certificate authority for tests.
package testcert

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// CA issues certificates that serve at both ends of a connection. They are
// valid on the real clock and on that of testing/synctest.
type CA struct {
	tb     testing.TB
	root   *x509.Certificate
	signer tls.Certificate // the root, or an intermediate with its chain
}

// Files are the paths of PEM files that last until the test ends.
type Files struct{ Cert, Key, CA string }

// New returns an authority that nobody else trusts.
func New(tb testing.TB) *CA {
	tb.Helper()
	ca := &CA{tb: tb}
	ca.signer = ca.issueAuthority(func(*x509.Certificate) {})
	ca.root = ca.signer.Leaf
	return ca
}

// Intermediate returns an authority below this one, whose certificates carry
// their chain. Given domains, it is constrained to names within them.
func (ca *CA) Intermediate(domains ...string) *CA {
	ca.tb.Helper()
	return ca.IntermediateWith(func(c *x509.Certificate) { c.PermittedDNSDomains = domains })
}

// IntermediateWith is [CA.Intermediate], with an edit to the authority's own certificate.
func (ca *CA) IntermediateWith(edit func(*x509.Certificate)) *CA {
	ca.tb.Helper()
	return &CA{ca.tb, ca.root, ca.issueAuthority(edit)}
}

func (ca *CA) issueAuthority(edit func(*x509.Certificate)) tls.Certificate {
	ca.tb.Helper()
	return ca.Issue("Test CA "+rand.Text()[:8], func(c *x509.Certificate) {
		c.IsCA, c.KeyUsage, c.ExtKeyUsage = true, x509.KeyUsageCertSign|x509.KeyUsageCRLSign, nil
		c.DNSNames = nil
	}, edit)
}

// Pool returns a pool that trusts only this authority's root.
func (ca *CA) Pool() *x509.CertPool {
	pool := x509.NewCertPool()
	pool.AddCert(ca.root)
	return pool
}

// Issue returns a certificate with host as its common name and DNS name. The
// edits change it before it is signed.
func (ca *CA) Issue(host string, edits ...func(*x509.Certificate)) tls.Certificate {
	ca.tb.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	ca.check(err)
	template := &x509.Certificate{
		Subject:               pkix.Name{CommonName: host},
		DNSNames:              []string{host},
		NotBefore:             time.Date(1999, time.January, 1, 0, 0, 0, 0, time.UTC),
		NotAfter:              time.Date(2099, time.January, 1, 0, 0, 0, 0, time.UTC),
		KeyUsage:              x509.KeyUsageDigitalSignature,
		ExtKeyUsage:           []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
		BasicConstraintsValid: true,
	}
	for _, edit := range edits {
		edit(template)
	}
	signer := ca.signer
	if signer.Leaf == nil { // the root signs itself
		signer = tls.Certificate{Leaf: template, PrivateKey: key}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, signer.Leaf, key.Public(), signer.PrivateKey)
	ca.check(err)
	leaf, err := x509.ParseCertificate(der)
	ca.check(err)
	chain := [][]byte{der}
	if signer.Leaf != ca.root {
		chain = append(chain, signer.Certificate...)
	}
	return tls.Certificate{Certificate: chain, PrivateKey: key, Leaf: leaf}
}

// Config returns a node's TLS settings: a certificate from [CA.Issue], and
// trust in this authority.
func (ca *CA) Config(host string, edits ...func(*x509.Certificate)) *tls.Config {
	ca.tb.Helper()
	return &tls.Config{Certificates: []tls.Certificate{ca.Issue(host, edits...)}, RootCAs: ca.Pool()}
}

// Files writes a certificate from [CA.Issue], its key and the authority's certificate.
func (ca *CA) Files(host string, edits ...func(*x509.Certificate)) Files {
	ca.tb.Helper()
	certificate, dir := ca.Issue(host, edits...), ca.tb.TempDir()
	key, err := x509.MarshalPKCS8PrivateKey(certificate.PrivateKey)
	ca.check(err)
	write := func(name, kind string, blocks ...[]byte) string {
		var text []byte
		for _, der := range blocks {
			text = append(text, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})...)
		}
		path := filepath.Join(dir, name)
		ca.check(os.WriteFile(path, text, 0o600))
		return path
	}
	return Files{
		Cert: write("cert.pem", "CERTIFICATE", certificate.Certificate...),
		Key:  write("key.pem", "PRIVATE KEY", key),
		CA:   write("ca.pem", "CERTIFICATE", ca.root.Raw),
	}
}

func (ca *CA) check(err error) {
	ca.tb.Helper()
	if err != nil {
		ca.tb.Fatal(err)
	}
}
