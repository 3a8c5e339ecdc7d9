package discovery

import (
	"context"
	"crypto/x509"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/avp"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/internal/test/testcert"
	"github.com/diamwire/diamwire/peer"
	"github.com/diamwire/diamwire/route"
)

const validity = 90 * time.Second

func shortLived(c *x509.Certificate) { c.NotAfter = time.Now().Add(validity) }

func TestPeerExpiresWithItsCertificate(t *testing.T) {
	ca := testcert.New(t)
	for _, how := range []string{"first", "in band", "intermediate", "it connected"} {
		config := diamwire.Config{TLS: ca.Config(self), Listen: []string{"aaas://" + self}, Peers: []diamwire.Peer{{Host: "*"}}}
		scheme := "aaas://"
		if config.Discovery.Peer.InbandTLS = how == "in band"; how == "in band" {
			scheme = "aaa://"
		}
		inWorld(t, config, func(w *world) {
			inband := func(c *diamwire.Config) { c.Peers[0].InbandTLS = how == "in band" }
			expiring := certified(ca, shortLived)
			if how == "intermediate" {
				expiring = certified(ca.IntermediateWith(shortLived))
			}
			best := w.serve(a, scheme+"10.0.0.1", expiring, inband, func(c *diamwire.Config) {
				if how == "it connected" {
					c.Peers[0].Connect, c.Realm = "aaas://"+self, south // or it would serve north with no lookup
				}
			})
			standby := w.serve(b, scheme+"10.0.0.2", certified(ca), inband)
			w.set(north, best, ranked(1, standby))
			time.Sleep(time.Second)
			w.wantFrom(w.ask(north), best)
			time.Sleep(validity - 2*time.Second)
			inFlight := w.send(context.Background(), north, avp.SessionTimeout.With(3))
			time.Sleep(time.Second + 10*time.Millisecond)
			w.wantFrom(w.ask(north), standby)
			w.wantFrom(<-inFlight, best)
			time.Sleep(time.Minute)
			w.wantFrom(w.ask(north), standby)
			w.node.WantLogged("certificate has expired, so its link is closed")
		})
	}
}

func TestRenewedCertificateCostsNoRequest(t *testing.T) {
	ca := testcert.New(t)
	inWorld(t, diamwire.Config{TLS: ca.Config(self)}, func(w *world) {
		server, began := w.serveWith(a, "aaas://10.0.0.1", rig.Succeed, certified(ca, shortLived)), time.Now()
		w.set(north, at(a, "aaas://10.0.0.1"))
		rig.Must(w, w.ask(north).err)
		renewed := diamwire.Config{Host: a, Realm: north}
		certified(ca)(&renewed)
		rig.Must(w, server.SetTLS(renewed.TLS))
		time.Sleep(validity - time.Second)
		for range 2000 {
			rig.Must(w, w.ask(north).err)
			time.Sleep(time.Millisecond)
		}
		if since := w.node.Status(a).Since.Sub(began); since < validity {
			w.Errorf("the link dates from %v, and so rests on the old certificate", since)
		}
		defer w.sameLink(a)()
		time.Sleep(2 * validity)
	})
}

func TestRedirectsPeerExpiresWithItsCertificate(t *testing.T) {
	const agent = "agent." + north
	ca := testcert.New(t)
	inWorld(t, diamwire.Config{
		TLS: ca.Config(self), Peers: []diamwire.Peer{{Host: agent, Connect: "aaas://10.0.0.9"}},
		Routes: []route.Route{{Realm: north, Peers: []string{agent}, DialHosts: []string{a}}},
	}, func(w *world) {
		server := w.serve(a, "aaas://"+a, certified(ca, shortLived))
		rig.Start(w, diamwire.Config{
			Host: agent, Realm: north, TLS: ca.Config(agent), Listen: []string{"aaas://10.0.0.9"}, Network: w.Network, Peers: []diamwire.Peer{{Host: self}},
			Routes: []route.Route{{Realm: north, Action: route.Redirect, Peers: []string{"aaas://" + a}}},
		})
		w.node.Await(agent)
		for range validity / (10 * time.Second) {
			w.wantFrom(w.ask(north), server)
			time.Sleep(10*time.Second + time.Millisecond)
		}
		if o := w.ask(north); o.err == nil {
			w.Errorf("%s answered after its certificate had expired", o.address)
		}
	})
}

// Their entries in the peer table have no expiry (RFC 6733 sections 2.6 and 5.3).
func TestOtherPeersOutlastTheirCertificates(t *testing.T) {
	ca := testcert.New(t)
	inWorld(t, diamwire.Config{
		TLS: ca.Config(self), Listen: []string{"aaas://" + self},
		Peers: []diamwire.Peer{{Host: a, Connect: "aaas://10.0.0.1"}, {Host: "*"}},
	}, func(w *world) {
		w.serve(a, "aaas://10.0.0.1", certified(ca, shortLived))
		w.serve(b, "aaas://10.0.0.2", certified(ca, shortLived), func(c *diamwire.Config) { c.Peers[0].Connect = "aaas://" + self })
		w.node.Await(a, b)
		time.Sleep(2 * validity)
		rig.Equal(w, a, w.node.Status(a).State, peer.Up)
		rig.Equal(w, b, w.node.Status(b).State, peer.Up)
	})
}
