package transports

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/internal/test/testcert"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/peer/peertest"
	"github.com/diamwire/diamwire/transport"
	"github.com/diamwire/diamwire/wire"
)

const (
	clearAddress  = "aaa://" + serverHost
	secureAddress = "aaas://" + serverHost
)

// eachWay runs a test in a bubble, with TLS on connect and with TLS in band.
func eachWay(t *testing.T, name string, test func(t *testing.T, inband bool)) {
	for way, inband := range map[string]bool{"aaas": false, "inband": true} {
		t.Run(name+"/"+way, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				rig.CheckBuffers(t)
				test(t, inband)
			})
		})
	}
}

func tlsAddress(inband bool) string {
	if inband {
		return clearAddress
	}
	return secureAddress
}

func startTLSServer(t *testing.T, config *tls.Config, inband bool) (*rig.Node, *peertest.Network) {
	network := new(peertest.Network)
	return startServer(t, diamwire.Config{Network: network, TLS: config, Listen: []string{tlsAddress(inband)}}, diamwire.Peer{InbandTLS: inband}), network
}

// startTLSPair returns once the first attempt to connect is over.
func startTLSPair(t *testing.T, clientTLS, serverTLS *tls.Config, inband bool) (client, server *rig.Node) {
	server, network := startTLSServer(t, serverTLS, inband)
	client = startClient(t, diamwire.Config{Network: network, TLS: clientTLS}, diamwire.Peer{Connect: tlsAddress(inband), InbandTLS: inband})
	synctest.Wait()
	return client, server
}

func wantSecure(t *testing.T, client, server *rig.Node) {
	t.Helper()
	for _, node := range []*rig.Node{client, server} {
		if status := node.Stats().Peers[0]; status.State != peer.Up || !status.TLS {
			t.Fatalf("%s is %v with TLS %v: %v", status.Host, status.State, status.TLS, status.Err)
		}
	}
	echo(t, client, make([]byte, 100_000))
}

func wantRefusal(t *testing.T, node *rig.Node, reason string) {
	t.Helper()
	if wantLog(t, node, reason); strings.Contains(node.Log.String(), "peer up") {
		t.Error("the peer came up")
	}
}

func commonNameOnly(c *x509.Certificate) { c.DNSNames = nil }

func dnsNames(names ...string) func(*x509.Certificate) {
	return func(c *x509.Certificate) { c.DNSNames = names }
}

// Each certificate is shown by the client to the server, and the other way round.
func TestCertificates(t *testing.T) {
	type issuer = func(t *testing.T, ca *testcert.CA, host string) tls.Certificate
	edited := func(edits ...func(*x509.Certificate)) issuer {
		return func(_ *testing.T, ca *testcert.CA, host string) tls.Certificate { return ca.Issue(host, edits...) }
	}
	delegated := func(permitted []string, edits ...func(*x509.Certificate)) issuer {
		return func(_ *testing.T, ca *testcert.CA, host string) tls.Certificate {
			return ca.Intermediate(permitted...).Issue(host, edits...)
		}
	}
	const misnamed = "certificate does not name"
	for name, tc := range map[string]struct {
		issue   issuer
		refusal string
	}{
		"plain":                   {edited(), ""},
		"other case":              {edited(dnsNames("MME.Example.NET", "OCS.Example.NET")), ""},
		"wildcard":                {edited(dnsNames("*.example.net")), ""},
		"common name":             {edited(commonNameOnly), ""},
		"intermediate":            {delegated(nil, commonNameOnly), ""},
		"within a constraint":     {delegated([]string{realm}), ""},
		"outside a constraint":    {delegated([]string{"example.org"}), "not authorized to sign for this name"},
		"around a constraint":     {delegated([]string{"example.org"}, commonNameOnly), misnamed},
		"common name is not used": {edited(dnsNames("other.example.net")), misnamed},
		"other common name":       {edited(commonNameOnly, func(c *x509.Certificate) { c.Subject.CommonName = "other.example.net" }), misnamed},
		"expired":                 {edited(func(c *x509.Certificate) { c.NotAfter = time.Now().Add(-time.Hour) }), "expired"},
		"other purpose":           {edited(func(c *x509.Certificate) { c.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageCodeSigning} }), "incompatible key usage"},
		"other authority":         {func(t *testing.T, _ *testcert.CA, host string) tls.Certificate { return testcert.New(t).Issue(host) }, "unknown authority"},
	} {
		for _, host := range []string{clientHost, serverHost} {
			eachWay(t, name+"/"+host, func(t *testing.T, inband bool) {
				ca := testcert.New(t)
				configs := map[string]*tls.Config{clientHost: ca.Config(clientHost), serverHost: ca.Config(serverHost)}
				insist(configs[host], tc.issue(t, ca, host))
				client, server := startTLSPair(t, configs[clientHost], configs[serverHost], inband)
				switch {
				case tc.refusal == "":
					wantSecure(t, client, server)
				case host == clientHost:
					wantRefusal(t, server, tc.refusal)
				default:
					wantRefusal(t, client, tc.refusal)
				}
			})
		}
	}
}

// insist has config show a certificate even to a server that names other authorities.
func insist(config *tls.Config, certificate tls.Certificate) {
	config.Certificates = []tls.Certificate{certificate}
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &certificate, nil }
}

func TestServerSettingsCannotWeakenVerification(t *testing.T) {
	settings := map[string]func(*tls.Config){}
	for auth := tls.NoClientCert; auth <= tls.RequireAndVerifyClientCert; auth++ {
		settings[auth.String()] = func(c *tls.Config) { c.ClientAuth = auth }
		settings["chosen "+auth.String()] = func(c *tls.Config) {
			chosen := &tls.Config{Certificates: c.Certificates, ClientAuth: auth, InsecureSkipVerify: true}
			c.GetConfigForClient = func(*tls.ClientHelloInfo) (*tls.Config, error) { return chosen, nil }
		}
	}
	settings["none chosen"] = func(c *tls.Config) {
		c.GetConfigForClient = func(*tls.ClientHelloInfo) (*tls.Config, error) { return nil, nil }
	}
	for name, apply := range settings {
		eachWay(t, name, func(t *testing.T, inband bool) {
			ca := testcert.New(t)
			serverTLS, stranger := ca.Config(serverHost), ca.Config(clientHost)
			apply(serverTLS)
			insist(stranger, testcert.New(t).Issue(clientHost))
			_, server := startTLSPair(t, stranger, serverTLS, inband)
			wantRefusal(t, server, "unknown authority")

			insist(stranger, tls.Certificate{})
			_, server = startTLSPair(t, stranger, serverTLS, inband)
			wantRefusal(t, server, "didn't provide a certificate")

			client, server := startTLSPair(t, ca.Config(clientHost), serverTLS, inband)
			wantSecure(t, client, server)
		})
	}
}

// A revocation check looks through the verified chains, so it would pass if it got none.
func TestCallbacksSeeTheChains(t *testing.T) {
	revoke := func(chains [][]*x509.Certificate) error {
		for _, chain := range chains {
			return errors.New("revoked " + chain[0].Subject.CommonName)
		}
		return nil
	}
	for name, apply := range map[string]func(*tls.Config){
		"VerifyPeerCertificate": func(c *tls.Config) {
			c.VerifyPeerCertificate = func(_ [][]byte, chains [][]*x509.Certificate) error { return revoke(chains) }
		},
		"VerifyConnection": func(c *tls.Config) {
			c.VerifyConnection = func(state tls.ConnectionState) error { return revoke(state.VerifiedChains) }
		},
	} {
		eachWay(t, name, func(t *testing.T, inband bool) {
			ca := testcert.New(t)
			strictClient, strictServer := ca.Config(clientHost), ca.Config(serverHost)
			apply(strictClient)
			apply(strictServer)
			client, _ := startTLSPair(t, strictClient, ca.Config(serverHost), inband)
			wantRefusal(t, client, "revoked "+serverHost)
			_, server := startTLSPair(t, ca.Config(clientHost), strictServer, inband)
			wantRefusal(t, server, "revoked "+clientHost)
		})
	}
}

func TestInsecureSkipVerify(t *testing.T) {
	eachWay(t, "strangers", func(t *testing.T, inband bool) {
		clientTLS, serverTLS := testcert.New(t).Config("a"), testcert.New(t).Config("b")
		clientTLS.InsecureSkipVerify, serverTLS.InsecureSkipVerify = true, true
		client, server := startTLSPair(t, clientTLS, serverTLS, inband)
		wantSecure(t, client, server)
	})
}

func dial(t *testing.T, network transport.Network, address string) *peertest.Peer {
	return peertest.Dial(t, network, address, clientHost, realm)
}

// secureClient starts crypto/tls on a scripted peer's connection.
func secureClient(t *testing.T, conn net.Conn, config *tls.Config) (*peertest.Peer, *tls.Conn) {
	config.ServerName = serverHost
	secured := tls.Client(conn, config)
	rig.Must(t, secured.Handshake())
	return peertest.New(t, secured, clientHost, realm), secured
}

func offering(m *wire.Message, inbandSecurity ...uint32) *wire.Message {
	for _, id := range inbandSecurity {
		m.Add(avp.InbandSecurityID.With(id))
	}
	return m
}

func wantOffer(t *testing.T, m *wire.Message) {
	t.Helper()
	if id, err := avp.InbandSecurityID.Get(m.AVPs()); id != 1 {
		t.Fatalf("Inband-Security-Id is %d, %v", id, err)
	}
}

func wantService(t *testing.T, p *peertest.Peer) {
	t.Helper()
	rig.WantResult(t, p.Exchange(p.Request(rig.Gy(), avp.DestinationRealm.With(realm))), wire.Success)
}

func TestServerResumesNoSession(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ca := testcert.New(t)
		serverTLS, clientTLS := ca.Config(serverHost), ca.Config(clientHost)
		serverTLS.SetSessionTicketKeys([][32]byte{{1}})
		clientTLS.ClientSessionCache = tls.NewLRUClientSessionCache(1)
		_, network := startTLSServer(t, serverTLS, false)
		for range 2 {
			p, conn := secureClient(t, dial(t, network, secureAddress).Conn, clientTLS)
			rig.WantResult(t, p.Exchange(p.CER(4)), wire.Success)
			if conn.ConnectionState().DidResume {
				t.Error("the session was resumed")
			}
			conn.Close()
			synctest.Wait()
		}
	})
}

func TestClientResumesNoSession(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ca, network := testcert.New(t), new(peertest.Network)
		listener := tls.NewListener(rig.Listen(t, network, secureAddress), ca.Config(serverHost))
		clientTLS := ca.Config(clientHost)
		clientTLS.ClientSessionCache = tls.NewLRUClientSessionCache(1)
		startClient(t, diamwire.Config{Network: network, TLS: clientTLS}, diamwire.Peer{Connect: secureAddress})
		for range 2 {
			p := peertest.Accept(t, listener, serverHost, realm)
			p.Send(p.CEA(p.Expect(wire.CodeCapabilitiesExchange), 4))
			if p.Conn.(*tls.Conn).ConnectionState().DidResume {
				t.Error("the session was resumed")
			}
			synctest.Wait()
			p.Conn.Close()
		}
	})
}

func TestInbandOfferOnATLSLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ca := testcert.New(t)
		_, network := startTLSServer(t, ca.Config(serverHost), false)
		p, _ := secureClient(t, dial(t, network, secureAddress).Conn, ca.Config(clientHost))
		rig.WantResult(t, p.Exchange(offering(p.CER(4), 1)), wire.Success)
		wantService(t, p)

		listener := tls.NewListener(rig.Listen(t, network, "aaas://other"), ca.Config(serverHost))
		client := startClient(t, diamwire.Config{Network: network, TLS: ca.Config(clientHost)}, diamwire.Peer{Connect: "aaas://other", InbandTLS: true})
		p = peertest.Accept(t, listener, serverHost, realm)
		p.Send(offering(p.CEA(p.Expect(wire.CodeCapabilitiesExchange), 4), 1))
		client.Await(serverHost)
		rig.WantResult(t, p.Exchange(p.Request(wire.Command{Code: wire.CodeDeviceWatchdog})), wire.Success)
	})
}

func TestInbandAgainstPlainTLS(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ca := testcert.New(t)
		_, network := startTLSServer(t, ca.Config(serverHost), true)
		p := dial(t, network, clearAddress)
		wantOffer(t, p.Exchange(offering(p.CER(4), 0, 1)))
		p, _ = secureClient(t, p.Conn, ca.Config(clientHost))
		wantService(t, p)

		listener := rig.Listen(t, network, "aaa://other")
		client := startClient(t, diamwire.Config{Network: network, TLS: ca.Config(clientHost)}, diamwire.Peer{Connect: "aaa://other", InbandTLS: true})
		p = peertest.Accept(t, listener, serverHost, realm)
		cer := p.Expect(wire.CodeCapabilitiesExchange)
		wantOffer(t, cer)
		p.Send(offering(p.CEA(cer, 4), 1))
		p = peertest.New(t, tls.Server(p.Conn, ca.Config(serverHost)), serverHost, realm)
		rig.WantResult(t, p.Exchange(p.Request(wire.Command{Code: wire.CodeDeviceWatchdog})), wire.Success)
		client.Await(serverHost)
	})
}

func TestNoCommonSecurity(t *testing.T) {
	for name, tc := range map[string]struct {
		terms  diamwire.Peer
		offer  []uint32
		reason string
	}{
		"required":             {diamwire.Peer{RequireTLS: true}, nil, "must use TLS"},
		"required, not inband": {diamwire.Peer{RequireTLS: true}, []uint32{1}, "must use TLS"},
		"dialled with TLS":     {diamwire.Peer{Connect: "aaas://nowhere"}, nil, "must use TLS"},
		"inband, no offer":     {diamwire.Peer{InbandTLS: true}, nil, "must use TLS"},
		"inband, offer of 0":   {diamwire.Peer{InbandTLS: true}, []uint32{0}, "must use TLS"},
		"inband is off":        {diamwire.Peer{}, []uint32{1}, "in-band TLS is not turned on"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				network := new(peertest.Network)
				server := startServer(t, diamwire.Config{Network: network, TLS: testcert.New(t).Config(serverHost), Listen: []string{clearAddress}}, tc.terms)
				synctest.Wait()
				p := dial(t, network, clearAddress)
				rig.WantResult(t, p.Exchange(offering(p.CER(4), tc.offer...)), wire.NoCommonSecurity)
				p.ExpectClose()
				synctest.Wait()
				wantRefusal(t, server, tc.reason)
			})
		})
	}
}

func TestCEAWithoutTheOfferIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network := new(peertest.Network)
		listener := rig.Listen(t, network, clearAddress)
		client := startClient(t, diamwire.Config{Network: network, TLS: testcert.New(t).Config(clientHost)}, diamwire.Peer{Connect: clearAddress, InbandTLS: true})
		p := peertest.Accept(t, listener, serverHost, realm)
		p.Send(p.CEA(p.Expect(wire.CodeCapabilitiesExchange), 4))
		p.ExpectClose()
		synctest.Wait()
		wantRefusal(t, client, "must use TLS")
	})
}

// dialUpToTLS returns a peer whose next bytes should be a ClientHello.
func dialUpToTLS(t *testing.T, network transport.Network, inband bool) *peertest.Peer {
	p := dial(t, network, tlsAddress(inband))
	if inband {
		rig.WantResult(t, p.Exchange(offering(p.CER(4), 1)), wire.Success)
	}
	return p
}

func TestClearTextInPlaceOfAHandshake(t *testing.T) {
	eachWay(t, "request", func(t *testing.T, inband bool) {
		server, network := startTLSServer(t, testcert.New(t).Config(serverHost), inband)
		p := dialUpToTLS(t, network, inband)
		p.Send(p.Request(rig.Gy(), avp.DestinationRealm.With(realm)))
		p.ExpectClose()
		synctest.Wait()
		wantRefusal(t, server, "does not look like a TLS handshake")
	})
}

func wantCloseInTime(t *testing.T, conn net.Conn) {
	t.Helper()
	began := time.Now()
	rig.Must(t, conn.SetReadDeadline(began.Add(time.Minute)))
	_, _ = io.Copy(io.Discard, conn) // a reset will do as well
	if took := time.Since(began); took != 10*time.Second {
		t.Errorf("closed after %v, not after Limits.HandshakeTime", took)
	}
	synctest.Wait()
}

func TestSlowHandshake(t *testing.T) {
	eachWay(t, "client drips", func(t *testing.T, inband bool) {
		ca := testcert.New(t)
		server, network := startTLSServer(t, ca.Config(serverHost), inband)
		p := dialUpToTLS(t, network, inband)
		dripped := make(chan struct{})
		go func() {
			defer close(dripped)
			for _, c := range slices.Concat([]byte{22, 3, 1, 1, 0}, make([]byte, 100)) {
				if _, err := p.Conn.Write([]byte{c}); err != nil {
					return
				}
				time.Sleep(700 * time.Millisecond)
			}
		}()
		wantCloseInTime(t, p.Conn)
		wantRefusal(t, server, "TLS handshake")
		<-dripped

		client := startClient(t, diamwire.Config{Network: network, TLS: ca.Config(clientHost)}, diamwire.Peer{Connect: tlsAddress(inband), InbandTLS: inband})
		client.Await(serverHost)
		server.Await(clientHost)
		wantSecure(t, client, server)
	})
	eachWay(t, "server is silent", func(t *testing.T, inband bool) {
		network := new(peertest.Network)
		listener := rig.Listen(t, network, tlsAddress(inband))
		client := startClient(t, diamwire.Config{Network: network, TLS: testcert.New(t).Config(clientHost)}, diamwire.Peer{Connect: tlsAddress(inband), InbandTLS: inband})
		p := peertest.Accept(t, listener, serverHost, realm)
		if inband {
			p.Send(offering(p.CEA(p.Expect(wire.CodeCapabilitiesExchange), 4), 1))
		}
		wantCloseInTime(t, p.Conn)
		wantRefusal(t, client, "TLS handshake")
	})
}

func TestTLSOverSCTPIsNotConfigurable(t *testing.T) {
	for _, config := range []diamwire.Config{
		{Listen: []string{"aaas://127.0.0.1;transport=sctp"}},
		{Peers: []diamwire.Peer{{Host: serverHost, Connect: "aaas://127.0.0.1;transport=sctp"}}},
		{Peers: []diamwire.Peer{{Host: serverHost, Connect: "aaa://127.0.0.1;transport=sctp", InbandTLS: true}}},
	} {
		config.Host, config.Realm, config.TLS = clientHost, realm, testcert.New(t).Config(clientHost)
		if _, err := diamwire.New(config); !errors.Is(err, transport.ErrTLSOverSCTP) {
			t.Errorf("%v %v: %v", config.Listen, config.Peers, err)
		}
	}
}
