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
	tb   testing.TB
	root tls.Certificate
}

// Files are the paths of PEM files that last until the test ends.
type Files struct{ Cert, Key, CA string }

// New returns an authority that nobody else trusts.
func New(tb testing.TB) *CA {
	tb.Helper()
	ca := &CA{tb: tb}
	ca.root = ca.Issue("Test CA "+rand.Text()[:8], func(c *x509.Certificate) {
		c.IsCA, c.KeyUsage, c.ExtKeyUsage, c.DNSNames = true, x509.KeyUsageCertSign|x509.KeyUsageCRLSign, nil, nil
	})
	return ca
}

// Pool returns a pool that trusts only this authority.
func (ca *CA) Pool() *x509.CertPool {
	pool := x509.NewCertPool()
	pool.AddCert(ca.root.Leaf)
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
	signer := ca.root
	if signer.Leaf == nil { // the root signs itself
		signer = tls.Certificate{Leaf: template, PrivateKey: key}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, signer.Leaf, key.Public(), signer.PrivateKey)
	ca.check(err)
	leaf, err := x509.ParseCertificate(der)
	ca.check(err)
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: leaf}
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
	write := func(name, kind string, der []byte) string {
		path := filepath.Join(dir, name)
		ca.check(os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600))
		return path
	}
	return Files{
		Cert: write("cert.pem", "CERTIFICATE", certificate.Leaf.Raw),
		Key:  write("key.pem", "PRIVATE KEY", key),
		CA:   write("ca.pem", "CERTIFICATE", ca.root.Leaf.Raw),
	}
}

func (ca *CA) check(err error) {
	ca.tb.Helper()
	if err != nil {
		ca.tb.Fatal(err)
	}
}
