package daemon

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"io"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/diamwire/diamwire"
	"github.com/diamwire/diamwire/internal/test/rig"
	"github.com/diamwire/diamwire/internal/test/testcert"
	"github.com/diamwire/diamwire/wire"
)

// doubtfulFiles returns files with which a node starts, by what is wrong with them.
func doubtfulFiles(t *testing.T, ca *testcert.CA) map[string]testcert.Files {
	broken := ca.Files("dra")
	appendTo(t, broken.CA, []byte("-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n"))
	return map[string]testcert.Files{
		"and not this node":   ca.Files("dra2"),
		"expired at":          ca.Files("dra", func(c *x509.Certificate) { c.NotAfter = c.NotBefore.Add(time.Hour) }),
		"CERTIFICATE at line": broken,
	}
}

func appendTo(t *testing.T, path string, more []byte) {
	text, err := os.ReadFile(path)
	rig.Must(t, err)
	rig.Must(t, os.WriteFile(path, append(text, more...), 0o600))
}

func TestDoubtfulCertificateStartsAndFailsTheCheck(t *testing.T) {
	for fault, files := range doubtfulFiles(t, testcert.New(t)) {
		text := relayTo(1, "a@a1") + tlsTable(files)
		if err := checkFile(writeConfig(t, text), Options{}, false, io.Discard); err == nil || !strings.Contains(err.Error(), "line 6: tls.c") || !strings.Contains(err.Error(), fault) {
			t.Errorf("the check found %v, want %q", err, fault)
		}
		withRelay(t, text, func(b *reloadBench) {
			rig.Equal(b, "warnings of "+fault, strings.Count(b.log.String(), fault), 1)
			b.expect(b.reload(text), "reloaded", fault)
		})
	}
}

func TestReloadNeverTakesWorseCertificates(t *testing.T) {
	ca := testcert.New(t)
	doubtful := doubtfulFiles(t, ca)
	withRelay(t, relayTo(1, "a@a1")+tlsTable(ca.Files("dra")), func(b *reloadBench) {
		for fault, files := range doubtful {
			b.expect(b.reload(relayTo(1, "b@b1")+tlsTable(files)), "reload refused", fault, "!peer=")
			rig.Must(b, b.relay.node.CheckCertificate())
		}
	})
}

func TestReloadReadsTheAuthoritiesAgain(t *testing.T) {
	ours, partner := testcert.New(t), testcert.New(t)
	files := ours.Files("dra")
	partnerCA, err := os.ReadFile(partner.Files("p").CA)
	rig.Must(t, err)
	settings := partner.Config("p")
	settings.RootCAs = ours.Pool()
	text := strings.NewReplacer("'aaa://dra'", "'aaa://dra', 'aaas://dra'", "{host = 'cli'}", "{host = 'cli'}, {host = 'p'}").Replace(relayTo(1, "a@a1")) + tlsTable(files)
	withRelay(t, text, func(b *reloadBench) {
		settings.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &settings.Certificates[0], nil }
		node := rig.Start(b, diamwire.Config{
			Host: "p", Realm: "r3", Network: b.relay.file.Node.Network, TLS: settings,
			Applications: []wire.Application{rig.Gy().Application}, Peers: []diamwire.Peer{{Host: "dra", Connect: "aaas://dra"}},
		})
		time.Sleep(time.Minute)
		b.expect(b.log.String(), "unknown authority", "!peer=p")
		appendTo(t, files.CA, partnerCA)
		b.expect(b.reload(text), "reloaded", "!restart")
		node.Await("dra")
	})
}

func TestReloadKeepsAProductsCertificateUntilTheFilesChange(t *testing.T) {
	ca := testcert.New(t)
	until := func(end int64) func(*x509.Certificate) {
		return func(c *x509.Certificate) { c.NotAfter = time.Unix(end, 0) }
	}
	text, renewed := relayTo(1, "a@a1")+tlsTable(ca.Files("dra")), relayTo(1, "a@a1")+tlsTable(ca.Files("dra", until(3e9)))
	own := ca.Config("dra", until(4e9))
	withRelay(t, text, func(b *reloadBench) {
		rig.Must(b, b.relay.Node().SetTLS(own))
		b.expect(b.reload(text), "reloaded")
		rig.Equal(b, "the product's expiry", b.relay.Node().Stats().CertificateExpiry.Unix(), 4e9)
		b.expect(b.reload(renewed), "reloaded")
		rig.Equal(b, "the new file's expiry", b.relay.Node().Stats().CertificateExpiry.Unix(), 3e9)
	})
}

func TestConfiguresTLSSettingsHoldInBothRolesAndAfterAReload(t *testing.T) {
	ca := testcert.New(t)
	own := ca.Config("dra").Certificates
	options := Options{Configure: func(c *diamwire.Config) { c.TLS.MinVersion, c.TLS.Certificates = tls.VersionTLS13, own }}
	d, err := New(writeConfig(t, "host = 'dra'\nrealm = 'r1'\n"+tlsTable(ca.Files("dra"))), options)
	rig.Must(t, err)
	for range 2 {
		offered, err := d.file.Node.TLS.GetClientCertificate(nil)
		rig.Must(t, err)
		rig.Equal(t, "it dials with the product's certificate", bytes.Equal(offered.Certificate[0], own[0].Certificate[0]), true)
		rig.Equal(t, "the least version", d.file.Node.TLS.MinVersion, tls.VersionTLS13)
		own = ca.Config("dra").Certificates
		next, _, err := d.file.Reload(d.path)
		rig.Must(t, err)
		rig.Equal(t, "renewed", next.RenewsTLS(d.file), true)
		d.file = next
	}
}
