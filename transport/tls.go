package transport

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"time"

	"github.com/diamwire/diamwire/internal/credential"
	"github.com/diamwire/diamwire/internal/lobby"
)

var errNoCertificate = errors.New("the peer showed no certificate")

// SecureClient starts TLS as the side that dialled host, and verifies the
// server's chain against config.RootCAs. [Conn.VerifyName] checks its name.
func (c *Conn) SecureClient(ctx context.Context, config *tls.Config, host string) error {
	config = withoutResumption(config)
	config.ServerName = host
	if c.verify = !config.InsecureSkipVerify; c.verify {
		// crypto/tls would check the name too, and knows only subjectAltName. With
		// its check off it has no chains for the callbacks, so they are called here.
		verifyCertificate, verifyConnection := config.VerifyPeerCertificate, config.VerifyConnection
		config.InsecureSkipVerify, config.VerifyPeerCertificate = true, nil
		config.VerifyConnection = func(state tls.ConnectionState) (err error) {
			c.chains, err = verifyChain(config, state.PeerCertificates)
			if err == nil && verifyCertificate != nil {
				err = verifyCertificate(rawCertificates(state.PeerCertificates), c.chains)
			}
			if err == nil && verifyConnection != nil {
				state.VerifiedChains = c.chains
				err = verifyConnection(state)
			}
			return err
		}
	}
	return c.handshake(ctx, tls.Client(c.raw, config))
}

// SecureServer starts TLS as the side that accepted. early is what has already
// been read of the handshake. The client must show a certificate from
// config.ClientCAs, or failing that config.RootCAs, whatever ClientAuth and
// GetConfigForClient say. Only config.InsecureSkipVerify leaves it to them.
func (c *Conn) SecureServer(ctx context.Context, config *tls.Config, early []byte) error {
	config = withoutResumption(config)
	c.verify = !config.InsecureSkipVerify
	c.demandCertificate(config, nil)
	if choose := config.GetConfigForClient; choose != nil {
		config.GetConfigForClient = func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
			chosen, err := choose(hello)
			if chosen != nil {
				chosen = withoutResumption(chosen)
				c.demandCertificate(chosen, config.ClientCAs)
			}
			return chosen, err
		}
	}
	conn := tls.Server(&replayConn{c.raw, bytes.Clone(early), lobby.Weigh(ctx, c.raw)}, config)
	if err := c.handshake(ctx, conn); err != nil {
		return err
	}
	c.chains = conn.ConnectionState().VerifiedChains
	return nil
}

// withoutResumption returns a copy of config under which every link proves its
// certificate afresh. A resumed session would skip VerifyPeerCertificate.
func withoutResumption(config *tls.Config) *tls.Config {
	config = cmp.Or(config, new(tls.Config)).Clone()
	config.SessionTicketsDisabled = true
	return config
}

// demandCertificate overrides ClientAuth, whose weaker values would let in a
// self-signed certificate with the right name.
func (c *Conn) demandCertificate(config *tls.Config, otherwise *x509.CertPool) {
	config.ClientCAs = cmp.Or(config.ClientCAs, config.RootCAs, otherwise)
	if c.verify {
		config.ClientAuth = tls.RequireAndVerifyClientCert
	}
}

func (c *Conn) handshake(ctx context.Context, conn *tls.Conn) error {
	if !c.SuitsTLS() {
		return ErrTLSOverSCTP
	}
	if sctp, ok := c.raw.(association); ok {
		sctp.startTLS()
	}
	if err := conn.HandshakeContext(ctx); err != nil {
		return fmt.Errorf("TLS handshake: %w", err)
	}
	c.tls, c.stream = conn, conn
	return nil
}

// IsTLS reports whether the connection has been secured.
func (c *Conn) IsTLS() bool { return c.tls != nil }

// VerifyName checks that the peer's certificate is valid for name. The common
// name counts only in a certificate without DNS names, from authorities without
// name constraints. A connection without TLS, or configured with
// InsecureSkipVerify, passes.
func (c *Conn) VerifyName(name string) error {
	if c.tls == nil || !c.verify {
		return nil
	}
	if len(c.chains) == 0 {
		return errNoCertificate
	}
	leaf := c.chains[0][0]
	if credential.HasCommonName(leaf, name) && slices.ContainsFunc(c.chains, mayNameAnyHost) {
		return nil
	}
	if err := leaf.VerifyHostname(name); err != nil {
		return fmt.Errorf("the peer's certificate does not name %q: %w", name, err)
	}
	return nil
}

// CertificateExpiry returns when the last of the peer's verified chains ceases to
// be valid, or zero if none was verified.
func (c *Conn) CertificateExpiry() (last time.Time) {
	for _, chain := range c.chains {
		first := slices.MinFunc(chain, func(a, b *x509.Certificate) int { return a.NotAfter.Compare(b.NotAfter) })
		if first.NotAfter.After(last) {
			last = first.NotAfter
		}
	}
	return last
}

// mayNameAnyHost reports whether a chain is free of constraints on DNS names,
// which crypto/x509 does not apply to a common name.
func mayNameAnyHost(chain []*x509.Certificate) bool {
	return !slices.ContainsFunc(chain, func(c *x509.Certificate) bool {
		return len(c.PermittedDNSDomains)+len(c.ExcludedDNSDomains) > 0
	})
}

// CloseWrite tells a TLS peer that nothing follows. Only the writer may call it.
func (c *Conn) CloseWrite() error {
	if c.tls == nil {
		return nil
	}
	return c.tls.CloseWrite()
}

func verifyChain(config *tls.Config, certificates []*x509.Certificate) ([][]*x509.Certificate, error) {
	if len(certificates) == 0 {
		return nil, errNoCertificate
	}
	options := x509.VerifyOptions{Roots: config.RootCAs, Intermediates: x509.NewCertPool()}
	if config.Time != nil {
		options.CurrentTime = config.Time()
	}
	for _, intermediate := range certificates[1:] {
		options.Intermediates.AddCert(intermediate)
	}
	return certificates[0].Verify(options)
}

func rawCertificates(certificates []*x509.Certificate) (raw [][]byte) {
	for _, certificate := range certificates {
		raw = append(raw, certificate.Raw)
	}
	return raw
}

// replayConn gives back bytes that were read too early.
type replayConn struct {
	net.Conn
	early []byte
	rest  io.Reader
}

func (c *replayConn) Read(b []byte) (int, error) {
	if len(c.early) == 0 {
		return c.rest.Read(b)
	}
	n := copy(b, c.early)
	c.early = c.early[n:]
	return n, nil
}
