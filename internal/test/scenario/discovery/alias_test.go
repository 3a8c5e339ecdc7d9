package discovery

import (
	"crypto/x509"
	"testing"
	"testing/synctest"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/testcert"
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
