// Package credential reads certificates and keys as people save them, and finds
// what a peer would hold against our own.
package credential

import (
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Certificates are those of one file.
type Certificates struct {
	List []*x509.Certificate
	// Unread names each one that is in the file and not in List.
	Unread []error
}

// ReadCertificates fails unless the file has at least one that can be read.
func ReadCertificates(path string) (c Certificates, err error) {
	raw, err := readFile(path)
	if err != nil {
		return c, err
	}
	blocks := findBlocks(raw)
	if len(blocks) == 0 {
		c.List, _ = x509.ParseCertificates(raw) // DER, or else there is none
	}
	for _, b := range blocks {
		if strings.HasSuffix(b.kind, " KEY") || strings.HasSuffix(b.kind, " PARAMETERS") || strings.HasSuffix(b.kind, " REQUEST") {
			continue
		}
		if certificate, err := b.certificate(); err != nil {
			c.Unread = append(c.Unread, fmt.Errorf("the %s at line %d of %s cannot be used: %w", b.kind, b.line, path, err))
		} else {
			c.List = append(c.List, certificate)
		}
	}
	switch {
	case len(c.List) > 0:
		return c, nil
	case len(c.Unread) > 0:
		return c, c.Unread[0]
	}
	return c, fmt.Errorf("%s holds no PEM certificate", path)
}

func (b *block) certificate() (*x509.Certificate, error) {
	if b.fault != nil {
		return nil, b.fault
	}
	switch b.kind {
	case "CERTIFICATE", "X509 CERTIFICATE", "X.509 CERTIFICATE": // RFC 7468 section 5.1
		return x509.ParseCertificate(b.der)
	case "TRUSTED CERTIFICATE":
		return nil, errors.New(`OpenSSL's trust settings are not read; drop them with "openssl x509 -in FILE"`)
	case "PKCS7", "CMS":
		return nil, errors.New(`unpack it with "openssl pkcs7 -print_certs -in FILE"`)
	case "X509 CRL":
		return nil, errors.New("revocation lists are not checked")
	}
	return nil, errors.New("it is not a certificate")
}

// Pool returns the certificates as authorities.
func (c Certificates) Pool() *x509.CertPool {
	pool := x509.NewCertPool()
	for _, certificate := range c.List {
		pool.AddCert(certificate)
	}
	return pool
}

// WithKey returns the certificates as a node's own, with the key in a file. The
// one that the key belongs to goes first, wherever the file had it.
func (c Certificates) WithKey(path string) (tls.Certificate, error) {
	keys, err := readKeys(path)
	if err != nil {
		return tls.Certificate{}, err
	}
	for i, leaf := range c.List {
		for _, key := range keys {
			if !belongs(key, leaf) {
				continue
			}
			pair := tls.Certificate{PrivateKey: key, Leaf: leaf}
			for _, certificate := range slices.Concat(c.List[i:i+1], c.List[:i], c.List[i+1:]) {
				pair.Certificate = append(pair.Certificate, certificate.Raw)
			}
			return pair, nil
		}
	}
	if len(c.Unread) > 0 {
		return tls.Certificate{}, fmt.Errorf("the private key in %s does not match any certificate that was read; %w", path, c.Unread[0])
	}
	return tls.Certificate{}, fmt.Errorf("the private key in %s does not match the certificate", path)
}

func belongs(key crypto.PrivateKey, leaf *x509.Certificate) bool {
	signer, canSign := key.(crypto.Signer)
	public, known := leaf.PublicKey.(interface{ Equal(crypto.PublicKey) bool })
	return canSign && known && public.Equal(signer.Public())
}

func readKeys(path string) (keys []crypto.PrivateKey, err error) {
	raw, err := readFile(path)
	if err != nil {
		return nil, err
	}
	if key, err := parseKey(raw); err == nil { // DER
		return []crypto.PrivateKey{key}, nil
	}
	err = fmt.Errorf("%s holds no PEM private key", path)
	for _, b := range findBlocks(raw) {
		if !strings.HasSuffix(b.kind, "PRIVATE KEY") {
			continue
		}
		if b.fault == nil {
			var key crypto.PrivateKey
			if key, b.fault = parseKey(b.der); b.fault == nil {
				keys = append(keys, key)
				continue
			}
		}
		if b.encrypted || strings.HasPrefix(b.kind, "ENCRYPTED") {
			b.fault = errors.New(`it is encrypted; write it out without its passphrase, with "openssl pkey -in FILE"`)
		}
		err = fmt.Errorf("the private key at line %d of %s cannot be used: %w", b.line, path, b.fault)
	}
	if len(keys) == 0 {
		return nil, err
	}
	return keys, nil
}

// parseKey goes by the content, since labels are often wrong.
func parseKey(der []byte) (crypto.PrivateKey, error) {
	if key, err := x509.ParsePKCS8PrivateKey(der); err == nil {
		return key, nil
	}
	if key, err := x509.ParsePKCS1PrivateKey(der); err == nil {
		return key, nil
	}
	if key, err := x509.ParseECPrivateKey(der); err == nil {
		return key, nil
	}
	return nil, errors.New("it is not an RSA, NIST curve or Ed25519 key in the form of PKCS #8, PKCS #1 or SEC 1")
}
