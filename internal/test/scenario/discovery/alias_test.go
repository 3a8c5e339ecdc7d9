package discovery

import (
	"crypto/x509"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/testcert"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/transport"
)

// known lists a server under another name than its own, as DNS does for that name's realm.
func known(name string, server transport.Target) transport.Target {
	target := at(name, server.URI.String())
	target.MayBeAlias = true
	return target
}

func TestTargetThatIsNotTheOriginHost(t *testing.T) {
	for _, host := range []string{a, "dea.carrier.example"} {
		inWorld(t, diamwire.Config{}, func(w *world) {
			server, standby := w.serve(host, "aaa://10.0.0.1"), w.serve(b, "aaa://10.0.0.2")
			w.set(north, known("gy."+north, server), ranked(1, known("spare."+north, standby)))
			w.wantFrom(w.ask(north), server)
			w.wantSteady(server, avp.DestinationHost.With(host))
			w.wantGone("gy." + north)

			moved := w.serve(host, "aaa://10.0.0.3")
			w.set(north, known("gy."+north, moved), ranked(1, known("spare."+north, standby)))
			w.wantFrom(w.wantPrompt(north, ttl, time.Second), moved)
			w.Network.Cut("10.0.0.3")
			w.wantFrom(w.wantPrompt(north, time.Millisecond, time.Millisecond), standby)
		})
	}
}

func TestNamesOfOneServerShareItsLink(t *testing.T) {
	inWorld(t, diamwire.Config{}, func(w *world) {
		server := w.serve(a, "aaa://10.0.0.1")
		w.set(north, known("gy."+north, server))
		w.set(south, known("gy."+south, server))
		w.wantFrom(w.ask(north), server)
		defer w.sameLink(a)()
		w.wantFrom(w.ask(south), server)
		w.set("*", known("renamed."+north, server))
		w.set(north, known("renamed."+north, server))
		w.wantPrompt(north, 3*ttl, time.Second)
	})
}

func TestCertificateMustNameTargetAndOriginHost(t *testing.T) {
	ca, name := testcert.New(t), "gy."+north
	for _, inband := range []bool{false, true} {
		for left, names := range map[string][]string{"": {a, name, north}, "host": {name, north}, "target": {a, north}, "realm": {a, name}} {
			config := diamwire.Config{TLS: ca.Config(self), Discovery: diamwire.Discovery{Peer: diamwire.Peer{InbandTLS: inband}}}
			inWorld(t, config, func(w *world) {
				server := w.serve(a, map[bool]string{false: "aaas://10.0.0.1", true: "aaa://10.0.0.1"}[inband], func(c *diamwire.Config) {
					c.TLS, c.Peers[0].InbandTLS = ca.Config(a, func(cert *x509.Certificate) { cert.DNSNames, cert.Subject.CommonName = names, "" }), inband
				})
				if w.set(north, known(name, server)); left == "" {
					w.wantFrom(w.ask(north), server)
				} else {
					w.wantError(w.ask(north), diamwire.ErrNoRoute)
				}
			})
		}
	}
}

func TestAliasCannotBorrowAnotherRealmsLink(t *testing.T) {
	ca := testcert.New(t)
	inWorld(t, diamwire.Config{TLS: ca.Config(self)}, func(w *world) {
		theirs := w.serve(s, "aaas://10.0.0.2", certified(ca))
		w.set(south, theirs)
		w.wantFrom(w.ask(south), theirs)
		defer w.sameLink(s)()
		w.set(north, known("gy."+north, theirs))
		w.wantError(w.ask(north), diamwire.ErrNoRoute)
	})
}

func TestNameInClearTextDisplacesNobody(t *testing.T) {
	for _, claimed := range []string{"mme.home.example", s} {
		inWorld(t, diamwire.Config{}, func(w *world) {
			theirs := w.serve(s, "aaa://10.0.0.2")
			w.set(south, theirs)
			w.wantFrom(w.ask(south), theirs)
			defer w.sameLink(s)()
			w.set(north, known("gy."+north, w.serve(claimed, "aaa://10.0.0.66")))
			w.wantError(w.ask(north), diamwire.ErrNoRoute)
		})
	}
	// One that came first gives way to the host that DNS names.
	inWorld(t, diamwire.Config{}, func(w *world) {
		theirs := w.serve(s, "aaa://10.0.0.2")
		w.set(south, theirs)
		w.set(north, known("gy."+north, w.serve(s, "aaa://10.0.0.66")))
		w.wantError(w.ask(north), nil)
		w.ask(south)
		synctest.Wait()
		for range 3 * ttl / time.Second {
			w.ask(north)
			w.wantFrom(w.wantPrompt(south, time.Second, time.Second), theirs)
		}
	})
}

func TestAnswerCannotLockOutAHostThatMayConnect(t *testing.T) {
	const client = "mme.home.example"
	ca := testcert.New(t)
	for _, how := range []string{"listed", "claimed", "listed, and admitted by the program", "listed, and in clear text", "listed, for TLS in band"} {
		config := diamwire.Config{TLS: ca.Config(self), Listen: []string{"aaas://" + self, "aaa://" + self}, Peers: []diamwire.Peer{{Host: "*.home.example"}}}
		if how == "listed, and admitted by the program" {
			config.Peers, config.Admit = nil, func(diamwire.Applicant) (diamwire.Peer, bool) { return diamwire.Peer{}, true }
		}
		address := "aaas://10.0.0.66"
		if how == "listed, for TLS in band" {
			address, config.Discovery.Peer.InbandTLS = "aaa://10.0.0.66", true
		}
		inWorld(t, config, func(w *world) {
			if w.set(north, claimed(at(client, address))); how == "claimed" {
				w.set(north, known(a, w.serve(client, "aaas://10.0.0.66", func(c *diamwire.Config) {
					c.TLS = ca.Config(a, func(cert *x509.Certificate) { cert.DNSNames = []string{a, north} })
				})))
			}
			w.wantError(w.ask(north), diamwire.ErrNoRoute)
			w.serve(client, "aaas://10.0.0.3", certified(ca), func(c *diamwire.Config) {
				if c.Peers[0].Connect = "aaas://" + self; how == "listed, and in clear text" || how == "listed, for TLS in band" {
					c.Peers[0].Connect = "aaa://" + self
				}
			})
			if time.Sleep(100 * time.Millisecond); w.node.Status(client).State != peer.Up {
				w.Fatalf("%s: the host is locked out: %v", how, w.node.Status(client).Err)
			}
			defer w.sameLink(client)()
			time.Sleep(2 * ttl)
			w.wantError(w.ask(north), diamwire.ErrNoRoute)
		})
	}
}
