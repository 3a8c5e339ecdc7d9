package discovery

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/asn1"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/internal/test/testcert"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/transport"
)

// certified gives a server a certificate for its host and its realm.
func certified(ca *testcert.CA, edits ...func(*x509.Certificate)) func(*diamwire.Config) {
	return func(c *diamwire.Config) {
		c.TLS = ca.Config(c.Host, append(edits, func(cert *x509.Certificate) { cert.DNSNames = append(cert.DNSNames, c.Realm) })...)
	}
}

// claimed is a forged answer for north, which names another realm's target.
func claimed(target transport.Target) transport.Target {
	target.Names = append([]string{north}, target.Names...)
	return target
}

func TestCertificateMustNameTheRealm(t *testing.T) {
	ca := testcert.New(t)
	inWorld(t, diamwire.Config{TLS: ca.Config(self)}, func(w *world) {
		theirs := w.serve(s, "aaas://10.0.0.2", certified(ca))
		w.set(south, theirs)
		w.set(north, claimed(theirs))
		w.wantError(w.ask(north), diamwire.ErrNoRoute)
		w.node.WantLogged(`certificate does not name \"` + north)
		w.wantFrom(w.ask(south), theirs) // the forgery does not cost the true realm its server
		time.Sleep(6 * time.Second)
		w.wantError(w.ask(north), diamwire.ErrNoRoute)
		if got := w.node.Status(s).RequestsSent; got != 1 {
			w.Errorf("the server got %d requests", got)
		}
	})
}

func TestForgedAnswerCannotUseOrMoveAnotherRealmsLink(t *testing.T) {
	ca := testcert.New(t)
	for _, address := range []string{"aaas://10.0.0.2", "aaas://10.0.0.66", "aaa://10.0.0.2"} {
		config := diamwire.Config{TLS: ca.Config(self), Discovery: diamwire.Discovery{AllowClearText: true}}
		inWorld(t, config, func(w *world) {
			theirs, ours := w.serve(s, "aaas://10.0.0.2", certified(ca)), w.serve(a, "aaas://10.0.0.1", certified(ca))
			w.set(south, theirs)
			w.wantFrom(w.ask(south), theirs)
			time.Sleep(time.Second)
			since := w.node.Status(s).Since
			w.set(north, claimed(at(s, address)), ranked(1, ours))
			w.wantFrom(w.ask(north), ours)
			if got := w.node.Status(s); got.State != peer.Up || !got.Since.Equal(since) {
				w.Errorf("%s: the other realm's peer is %v since %v", address, got.State, got.Since)
			}
		})
	}
}

func TestForgedPeerCannotConnectInstead(t *testing.T) {
	ca := testcert.New(t)
	inWorld(t, diamwire.Config{TLS: ca.Config(self), Listen: []string{"aaas://" + self}}, func(w *world) {
		w.set(north, claimed(at(s, "aaas://10.0.0.66")))
		w.wantError(w.ask(north), diamwire.ErrNoRoute)
		w.serve(s, "aaas://10.0.0.2", certified(ca), func(c *diamwire.Config) { c.Peers[0].Connect = "aaas://" + self })
		if time.Sleep(5 * time.Second); w.node.Status(s).State == peer.Up {
			w.Error("it became a peer")
		}
	})
}

func TestNoDowngradeToClearText(t *testing.T) {
	ca := testcert.New(t)
	for _, allowed := range []bool{false, true} {
		config := diamwire.Config{TLS: ca.Config(self), Discovery: diamwire.Discovery{AllowClearText: allowed}}
		inWorld(t, config, func(w *world) {
			target := w.serve(a, "aaa://10.0.0.1")
			if w.set(north, target); allowed {
				w.wantFrom(w.ask(north), target)
				return
			}
			w.wantError(w.ask(north), diamwire.ErrNoRoute)
			w.node.WantLogged("clear text is not allowed")
		})
	}
}

func TestConfiguredLinkInClearTextProvesNothing(t *testing.T) {
	config := diamwire.Config{TLS: testcert.New(t).Config(self), Peers: []diamwire.Peer{{Host: s, Connect: "aaa://10.0.0.2"}}}
	inWorld(t, config, func(w *world) {
		w.serve(s, "aaa://10.0.0.2")
		w.node.Await(s)
		w.set(north, claimed(at(s, "aaas://10.0.0.2")))
		w.wantError(w.ask(north), diamwire.ErrNoRoute)
	})
}

func TestInbandTLSChecksTheRealmToo(t *testing.T) {
	ca := testcert.New(t)
	config := diamwire.Config{TLS: ca.Config(self), Discovery: diamwire.Discovery{Peer: diamwire.Peer{InbandTLS: true}}}
	inWorld(t, config, func(w *world) {
		theirs := w.serve(s, "aaa://10.0.0.2", certified(ca), func(c *diamwire.Config) { c.Peers[0].InbandTLS = true })
		w.set(south, theirs)
		w.set(north, claimed(theirs))
		w.wantError(w.ask(north), diamwire.ErrNoRoute)
		w.wantFrom(w.ask(south), theirs)
	})
}

func TestPeerMustBeAuthorised(t *testing.T) {
	ca, role := testcert.New(t), asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 32473, 1}
	inRole := func(c *x509.Certificate) { c.UnknownExtKeyUsage = append(c.UnknownExtKeyUsage, role) }
	config := diamwire.Config{TLS: ca.Config(self)}
	config.TLS.VerifyConnection = func(state tls.ConnectionState) error {
		if !slices.ContainsFunc(state.PeerCertificates[0].UnknownExtKeyUsage, role.Equal) {
			return errors.New("not a Diameter server")
		}
		return nil
	}
	inWorld(t, config, func(w *world) {
		stranger := w.serve(b, "aaas://10.0.0.2", certified(testcert.New(t), inRole), func(c *diamwire.Config) { c.TLS.RootCAs = ca.Pool() })
		webServer := w.serve("www."+north, "aaas://10.0.0.3", certified(ca))
		authorised := w.serve(a, "aaas://10.0.0.1", certified(ca, inRole))
		w.set(north, stranger, webServer, ranked(1, authorised))
		w.wantFrom(w.ask(north), authorised)
		w.node.WantLogged("unknown authority")
		w.node.WantLogged("not a Diameter server")
	})
}
