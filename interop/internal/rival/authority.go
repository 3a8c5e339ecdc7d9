package rival

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"os"
	"path/filepath"
	"time"
)

// Authority is a throwaway certificate authority that keeps PEM files in a folder.
type Authority struct {
	dir  string
	cert *x509.Certificate
	key  *ecdsa.PrivateKey
}

// Credentials are the paths of one node's PEM files.
type Credentials struct {
	CertFile, KeyFile, CAFile string
}

// TLS returns settings for either end of a link to peerHost, which verify the other.
func (c Credentials) TLS(peerHost string) (*tls.Config, error) {
	certificate, certErr := tls.LoadX509KeyPair(c.CertFile, c.KeyFile)
	authority, caErr := os.ReadFile(c.CAFile)
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(authority)
	return &tls.Config{
		Certificates: []tls.Certificate{certificate},
		ServerName:   peerHost,
		RootCAs:      roots,
		ClientCAs:    roots,
		ClientAuth:   tls.RequireAndVerifyClientCert,
	}, errors.Join(certErr, caErr)
}

const authorityName = "authority"

// NewAuthority makes an authority whose files go in dir.
func NewAuthority(dir string) (*Authority, error) {
	a := &Authority{dir: dir}
	var err error
	a.cert, a.key, err = a.sign(&x509.Certificate{
		Subject:               pkix.Name{CommonName: authorityName},
		IsCA:                  true,
		BasicConstraintsValid: true,
		KeyUsage:              x509.KeyUsageCertSign,
	})
	return a, err
}

// Issue makes a certificate that names host, for use as client and as server.
func (a *Authority) Issue(host string) (Credentials, error) {
	_, _, err := a.sign(&x509.Certificate{
		Subject:     pkix.Name{CommonName: host},
		DNSNames:    []string{host},
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth, x509.ExtKeyUsageServerAuth},
	})
	return a.files(host), err
}

func (a *Authority) files(name string) Credentials {
	return Credentials{
		CertFile: filepath.Join(a.dir, name+".crt"),
		KeyFile:  filepath.Join(a.dir, name+".key"),
		CAFile:   filepath.Join(a.dir, authorityName+".crt"),
	}
}

// sign gives cert a key and writes both out. The first certificate signs itself.
func (a *Authority) sign(cert *x509.Certificate) (*x509.Certificate, *ecdsa.PrivateKey, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, nil, err
	}
	cert.NotBefore, cert.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(24*time.Hour)
	parent, parentKey := a.cert, a.key
	if parent == nil {
		parent, parentKey = cert, key
	}
	certDER, err := x509.CreateCertificate(rand.Reader, cert, parent, &key.PublicKey, parentKey)
	if err != nil {
		return nil, nil, err
	}
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, nil, err
	}
	signed, err := x509.ParseCertificate(certDER)
	files := a.files(cert.Subject.CommonName)
	return signed, key, errors.Join(err,
		writePEM(files.CertFile, "CERTIFICATE", certDER),
		writePEM(files.KeyFile, "PRIVATE KEY", keyDER))
}

func writePEM(path, kind string, der []byte) error {
	return os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600)
}
