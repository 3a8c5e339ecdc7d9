package credential

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/diamwire/diamwire/internal/fold"
)

// Use is what a node needs its certificate for.
type Use struct {
	Host           string
	Accepts, Dials bool
}

// Faults has at most one fault of each kind: name, dates, key and usage.
type Faults [4]error

// Err returns them all, or nil.
func (f Faults) Err() (all error) {
	for _, err := range f {
		if all == nil {
			all = err
		} else if err != nil {
			all = fmt.Errorf("%w; %w", all, err)
		}
	}
	return all
}

// Beyond returns those of a kind that other is free of.
func (f Faults) Beyond(other Faults) Faults {
	for kind := range f {
		if other[kind] != nil {
			f[kind] = nil
		}
	}
	return f
}

// Check finds why peers would refuse config.Certificates, and when the first of
// them or of their intermediates expires. It does not see what callbacks return.
func Check(config *tls.Config, use Use) (faults Faults, expiry time.Time) {
	if config == nil {
		return faults, expiry
	}
	now := time.Now()
	if config.Time != nil {
		now = config.Time()
	}
	for _, own := range shown(config.Certificates, use.Host) {
		chain, err := parse(own)
		found := Faults{2: err}
		if err == nil {
			found = Faults{checkName(chain[0], use.Host), checkDates(chain, now), checkKey(own, chain[0]), checkUsage(chain[0], use)}
		}
		for kind, err := range found {
			if faults[kind] == nil {
				faults[kind] = err
			}
		}
		for _, certificate := range chain {
			if expiry.IsZero() || certificate.NotAfter.Before(expiry) {
				expiry = certificate.NotAfter
			}
		}
	}
	return faults, expiry
}

// shown leaves out certificates for other hosts, if there is one for this.
func shown(all []tls.Certificate, host string) []tls.Certificate {
	named := slices.DeleteFunc(slices.Clone(all), func(own tls.Certificate) bool {
		chain, err := parse(own)
		return err != nil || checkName(chain[0], host) != nil
	})
	if len(named) == 0 {
		return all
	}
	return named
}

func parse(own tls.Certificate) ([]*x509.Certificate, error) {
	chain, err := x509.ParseCertificates(slices.Concat(own.Certificate...))
	if err != nil {
		return nil, fmt.Errorf("the certificate cannot be read: %w", err)
	} else if len(chain) == 0 {
		return nil, errors.New("the certificate is empty")
	}
	return chain, nil
}

// HasCommonName reports whether a certificate names host in the old way, which
// counts only when it has no DNS names.
func HasCommonName(leaf *x509.Certificate, host string) bool {
	return len(leaf.DNSNames) == 0 && fold.Equal(leaf.Subject.CommonName, host)
}

func checkName(leaf *x509.Certificate, host string) error {
	if HasCommonName(leaf, host) || leaf.VerifyHostname(host) == nil {
		return nil
	}
	names := leaf.DNSNames
	if len(names) == 0 {
		names = []string{leaf.Subject.CommonName}
	}
	return fmt.Errorf("the certificate names %q, and not this node, %q", names, host)
}

func checkDates(chain []*x509.Certificate, now time.Time) error {
	for i, certificate := range chain {
		which := "the certificate"
		if i > 0 {
			which = fmt.Sprintf("the intermediate certificate %q", certificate.Subject)
		}
		if now.After(certificate.NotAfter) {
			return fmt.Errorf("%s expired at %s", which, certificate.NotAfter.Format(time.RFC3339))
		} else if now.Before(certificate.NotBefore) {
			return fmt.Errorf("%s is not valid until %s", which, certificate.NotBefore.Format(time.RFC3339))
		}
	}
	return nil
}

func checkKey(own tls.Certificate, leaf *x509.Certificate) error {
	const leastRSA = 1024 // that crypto/rsa signs with
	if !belongs(own.PrivateKey, leaf) {
		return errors.New("the private key does not match the certificate")
	}
	switch key := leaf.PublicKey.(type) {
	case *rsa.PublicKey:
		if key.N.BitLen() < leastRSA {
			return fmt.Errorf("the certificate's RSA key has %d bits, and TLS needs at least %d", key.N.BitLen(), leastRSA)
		}
	case *ecdsa.PublicKey:
		if key.Curve == elliptic.P224() {
			return errors.New("the certificate's key is on P-224, and TLS needs P-256, P-384 or P-521")
		}
	}
	return nil
}

func checkUsage(leaf *x509.Certificate, use Use) error {
	allows := func(usage x509.ExtKeyUsage) bool {
		return len(leaf.ExtKeyUsage)+len(leaf.UnknownExtKeyUsage) == 0 ||
			slices.Contains(leaf.ExtKeyUsage, usage) || slices.Contains(leaf.ExtKeyUsage, x509.ExtKeyUsageAny)
	}
	switch {
	case use.Accepts && !allows(x509.ExtKeyUsageServerAuth):
		return errors.New("the certificate lacks the extended key usage serverAuth, which it needs to accept peers")
	case use.Dials && !allows(x509.ExtKeyUsageClientAuth):
		return errors.New("the certificate lacks the extended key usage clientAuth, which it needs to dial peers")
	}
	return nil
}
