package credential_test

import (
	"crypto/tls"
	"os"
	"strings"
	"testing"

	"github.com/diamwire/diamwire/internal/credential"
	"github.com/diamwire/diamwire/internal/test/testcert"
)

func TestKeyIsReadWhateverItsLabel(t *testing.T) {
	for _, edit := range [][2]string{
		{"PRIVATE KEY", "Ed25519 PRIVATE KEY"},
		{"PRIVATE KEY", "ENCRYPTED PRIVATE KEY"},
		{"BEGIN PRIVATE KEY-----\n", "BEGIN PRIVATE KEY-----\nComment: NOT ENCRYPTED\n\n"},
	} {
		files := testcert.New(t).Files("dra.example")
		key, err := os.ReadFile(files.Key)
		if err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(files.Key, []byte(strings.ReplaceAll(string(key), edit[0], edit[1])), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := tls.LoadX509KeyPair(files.Cert, files.Key); err != nil {
			t.Fatalf("%q: crypto/tls does not read it either: %v", edit[1], err)
		}
		own, err := credential.ReadCertificates(files.Cert)
		if err == nil {
			_, err = own.WithKey(files.Key)
		}
		if err != nil {
			t.Errorf("%q: %v", edit[1], err)
		}
	}
}
