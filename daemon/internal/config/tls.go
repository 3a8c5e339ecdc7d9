package config

import (
	"crypto/tls"
	"errors"
	"fmt"
	"path/filepath"
	"reflect"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/internal/credential"
)

// unread has, for tls.cert and tls.ca, the certificates that were left out.
type unread map[string][]error

func (c *converter) tls(t *tlsTable, left unread) *tls.Config {
	if t == nil {
		return nil
	}
	own := c.certificates("tls.cert", t.Cert, left)
	pair, err := own.WithKey(c.path("tls.key", t.Key))
	if err != nil {
		c.fail("tls.key", "%w", err)
	}
	return &tls.Config{Certificates: []tls.Certificate{pair}, RootCAs: c.certificates("tls.ca", t.CA, left).Pool()}
}

// alwaysOffering has a node's one certificate sent even to a peer that does not list its authority.
func alwaysOffering(config *tls.Config) *tls.Config {
	if config == nil || len(config.Certificates) != 1 || config.GetClientCertificate != nil {
		return config
	}
	config = config.Clone()
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &config.Certificates[0], nil }
	return config
}

// RenewsTLS reports whether f's TLS settings differ from those of an earlier
// reading. Callbacks cannot be compared, so settings that have one always differ.
func (f *File) RenewsTLS(earlier *File) bool {
	if f.givenTLS == earlier.givenTLS {
		return false
	}
	a, b := f.givenTLS.Clone(), earlier.givenTLS.Clone()
	samePools := a.RootCAs.Equal(b.RootCAs) && a.ClientCAs.Equal(b.ClientCAs)
	a.RootCAs, a.ClientCAs = b.RootCAs, b.ClientCAs
	return !samePools || !reflect.DeepEqual(a, b)
}

func (c *converter) certificates(key, path string, left unread) credential.Certificates {
	found, err := credential.ReadCertificates(c.path(key, path))
	if err != nil {
		c.fail(key, "%w", err)
	}
	left[key] = found.Unread
	for _, err := range found.Unread {
		c.warn(key, "%w", err)
	}
	return found
}

func (c *converter) path(key, path string) string {
	if path == "" {
		c.fail(key, "is missing")
	}
	if filepath.IsAbs(path) {
		return path
	}
	joined := filepath.Join(c.folder, path)
	if whole, err := filepath.Abs(joined); err == nil && path != "" {
		c.understood(key, path, whole)
	}
	return joined
}

// renewTLS gives f the certificate and authorities that were read, unless they
// are worse than its own. trial is a node that was made from f.
func (f *File) renewTLS(read *File, trial *diamwire.Node) error {
	if f.Node.TLS == nil || read.Node.TLS == nil {
		return nil
	}
	for key, left := range read.unread {
		if len(left) > len(f.unread[key]) {
			return fmt.Errorf("%s: %w", key, errors.Join(left...))
		}
	}
	if err := trial.SetTLS(read.Node.TLS); err != nil {
		return fmt.Errorf("tls.cert: %w", errors.Unwrap(err))
	}
	f.Node.TLS, f.givenTLS, f.unread = read.Node.TLS, read.givenTLS, read.unread
	return nil
}
