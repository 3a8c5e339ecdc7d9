package transport

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"

	"github.com/diamwire/diamwire/internal/fold"
)

var errNoCertificate = errors.New("the peer showed no certificate")

// SecureClient starts TLS as the side that dialled host, and verifies the
// server's chain against config.RootCAs. [Conn.VerifyName] checks its name.
func (c *Conn) SecureClient(ctx context.Context, config *tls.Config, host string) error {
	c.verify = !config.InsecureSkipVerify
	config = config.Clone()
	config.ServerName = host
	if c.verify {
		// crypto/tls would check the name too, and knows only subjectAltName.
		config.InsecureSkipVerify = true
		verifyMore := config.VerifyConnection
		config.VerifyConnection = func(state tls.ConnectionState) (err error) {
			if state.VerifiedChains, err = verifyChain(config, state.PeerCertificates); err != nil || verifyMore == nil {
				return err
			}
			return verifyMore(state)
		}
	}
	return c.handshake(ctx, tls.Client(c.raw, config))
}

// SecureServer starts TLS as the side that accepted. early is what has already
// been read of the handshake. Unless config says otherwise, the client must
// show a certificate from config.ClientCAs, or failing that config.RootCAs.
func (c *Conn) SecureServer(ctx context.Context, config *tls.Config, early []byte) error {
	c.verify = !config.InsecureSkipVerify
	config = config.Clone()
	if c.verify && config.ClientAuth == tls.NoClientCert {
		config.ClientAuth = tls.RequireAndVerifyClientCert
	}
	if config.ClientCAs == nil {
		config.ClientCAs = config.RootCAs
	}
	return c.handshake(ctx, tls.Server(&replayConn{c.raw, bytes.Clone(early)}, config))
}

func (c *Conn) handshake(ctx context.Context, conn *tls.Conn) error {
	if c.IsSCTP() {
		return ErrTLSOverSCTP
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
// name counts only in a certificate without DNS names. A connection without
// TLS, or configured with InsecureSkipVerify, passes.
func (c *Conn) VerifyName(name string) error {
	if c.tls == nil || !c.verify {
		return nil
	}
	certificates := c.tls.ConnectionState().PeerCertificates
	if len(certificates) == 0 {
		return errNoCertificate
	}
	leaf := certificates[0]
	if len(leaf.DNSNames) == 0 && fold.Equal(leaf.Subject.CommonName, name) {
		return nil
	}
	if err := leaf.VerifyHostname(name); err != nil {
		return fmt.Errorf("the peer's certificate does not name %q: %w", name, err)
	}
	return nil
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

// replayConn gives back bytes that were read too early.
type replayConn struct {
	net.Conn
	early []byte
}

func (c *replayConn) Read(b []byte) (int, error) {
	if len(c.early) == 0 {
		return c.Conn.Read(b)
	}
	n := copy(b, c.early)
	c.early = c.early[n:]
	return n, nil
}
