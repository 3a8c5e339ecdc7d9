package config

import (
	"crypto/ed25519"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/pem"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/diamwire/diamwire"
)

const (
	discovering = identity + "[discovery]\nrealms = ['*.example.net']\n"
	withSLP     = discovering + "[discovery.slp]\nrealms = ['a.example.net']\n"
)

func writeKey(t *testing.T, der []byte) string {
	path := filepath.Join(t.TempDir(), "key.pem")
	if err := os.WriteFile(path, append([]byte("\ufeff"), pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der})...), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestSLPKeys(t *testing.T) {
	parameters, _ := asn1.Marshal([]int{23, 11, 4})
	key, _ := asn1.Marshal(struct {
		Algorithm pkix.AlgorithmIdentifier
		Y         asn1.BitString
	}{
		pkix.AlgorithmIdentifier{Algorithm: asn1.ObjectIdentifier{1, 2, 840, 10040, 4, 1}, Parameters: asn1.RawValue{FullBytes: parameters}},
		asn1.BitString{Bytes: []byte{asn1.TagInteger, 1, 8}, BitLength: 24},
	})
	f, err := load(t, discovering+`name_servers = ["127.0.0.1", "[::1]:5353"]
[discovery.slp]
realms = ["*"]
agents = ["127.0.0.2", "127.0.0.3:4270"]
multicast = true
interface = "127.0.0.1"
scopes = ["core"]
timeout = "3s"
keys = { Site = '`+writeKey(t, key)+"' }")
	if err != nil {
		t.Fatal(err)
	}
	d, r := f.Node.Discovery, f.SLP
	got := fmt.Sprint(f.Resolver.NameServers, r.Realms, r.Agents, r.Multicast, r.Interface, r.Scopes, r.Timeout, r.Keys["Site"].Y, f.Warnings)
	if got != "[127.0.0.1:53 [::1]:5353] [*] [127.0.0.2:427 127.0.0.3:4270] true 127.0.0.1 [core] 3s 8 []" ||
		d.Resolver != diamwire.Resolver(r) || len(d.Fallbacks) != 1 || d.Fallbacks[0] != diamwire.Resolver(f.Resolver) {
		t.Errorf("loaded %s and %+v", got, d)
	}
}

func TestOneResolverAlone(t *testing.T) {
	if f, err := load(t, discovering); err != nil || f.SLP != nil || len(f.Node.Discovery.Fallbacks) > 0 {
		t.Errorf("without SLP: %+v, %v", f, err)
	}
	f, err := load(t, discovering+"dns = false\nslp = { realms = ['other.example'], agents = ['127.0.0.1'] }")
	if err != nil || f.Resolver != nil || f.SLP.Multicast || len(f.Node.Discovery.Fallbacks) > 0 || !strings.Contains(fmt.Sprint(f.Warnings), "never looked up") {
		t.Errorf("without DNS: %+v, %v", f, err)
	}
}

func TestDiscoveryFaults(t *testing.T) {
	otherKind, _ := x509.MarshalPKIXPublicKey(make(ed25519.PublicKey, ed25519.PublicKeySize))
	for text, want := range map[string]string{
		discovering + "name_servers = []":                           "line 5: discovery.name_servers: is empty",
		discovering + "name_servers = ['::1', 'ns']":                `line 5: discovery.name_servers: "ns" is not an IP`,
		discovering + "name_server = '::1'\nname_servers = ['::1']": "line 6: discovery.name_servers: cannot stand beside",
		discovering + "dns = false":                                 "line 5: discovery.dns: leaves nothing",
		discovering + "[discovery.slp]":                             "line 5: discovery.slp.realms: must list",
		withSLP:                                                     "line 5: discovery.slp.agents: there are none",
		withSLP + "agents = ['239.255.255.253']":                    "line 7: discovery.slp.agents: each must",
		withSLP + "interface = 'eth0'":                              `line 7: discovery.slp.interface: "eth0" is not an IP`,
		withSLP + "agents = ['::1']\nscopes = ['a,b']":              "line 8: discovery.slp.scopes",
		withSLP + "keys = { a = 'absent.pem' }":                     "absent.pem",
		withSLP + "keys = { a = 'node.toml' }":                      "has no PUBLIC KEY",
		withSLP + "keys = { a = '" + writeKey(t, otherKind) + "' }": "not a DSA key",
	} {
		if _, err := load(t, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngave %v, want %s", text, err, want)
		}
	}
}
