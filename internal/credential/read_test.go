package credential

import (
	"crypto/x509"
	"encoding/pem"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/diamwire/diamwire/internal/test/testcert"
)

func asPEM(kind string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
}

func saved(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "saved.pem")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func utf16(text string) string {
	return "\xff\xfe" + strings.Join(strings.Split(strings.ReplaceAll(text, "\n", "\r\n"), ""), "\x00") + "\x00"
}

func TestEachAuthorityIsReadOrNamed(t *testing.T) {
	ca := testcert.New(t)
	der := ca.Issue("a").Certificate[0]
	a, b := asPEM("CERTIFICATE", der), asPEM("CERTIFICATE", ca.Issue("b").Certificate[0])
	lines := strings.SplitAfter(a, "\n")
	for name, tc := range map[string]struct{ text, read, unread string }{
		"plain":                {a + b, "ab", ""},
		"byte-order marks":     {"\ufeff" + a + "\ufeff" + b, "ab", ""},
		"UTF-16 and UTF-8":     {utf16(a) + b + utf16(a), "aba", ""},
		"old Mac":              {strings.ReplaceAll(a+b, "\n", "\r"), "ab", ""},
		"no line end between":  {strings.TrimSpace(a) + strings.TrimSpace(b), "ab", ""},
		"indented":             {"  " + strings.ReplaceAll(a, "\n", " \n\t\u00a0") + b, "ab", ""},
		"on one line":          {strings.ReplaceAll(a+b, "\n", " "), "ab", ""},
		"from JSON":            {strings.ReplaceAll(a+b, "\n", `\n`), "ab", ""},
		"with notes":           {"Bag Attributes\n  subject=CN = a\n" + a + "# Partner -----\n" + b, "ab", ""},
		"old label":            {asPEM("X509 CERTIFICATE", der) + b, "ab", ""},
		"DER":                  {string(der), "a", ""},
		"beside a key":         {asPEM("EC PARAMETERS", der) + asPEM("EC PRIVATE KEY", der) + b, "b", ""},
		"commented out":        {"# " + strings.Join(lines, "# ") + "\n" + b, "b", ""},
		"first line commented": {"#" + a + b, "b", ""},
		"after a comment":      {b + "# Partner" + a, "b", "other text stands before BEGIN"},
		"typographic dashes":   {strings.ReplaceAll(a, "-----", "\u2014\u2013") + b, "b", "five hyphens"},
		"told of in a comment": {"# Paste from BEGIN CERTIFICATE on.\n" + a + b, "ab", ""},
		"a line is lost":       {lines[0] + strings.Join(lines[2:], "") + b, "b", "at line 1 of"},
		"broken base64":        {"\n\n" + lines[0] + "!" + strings.Join(lines[1:], "") + b, "b", "at line 3 of"},
		"cut short":            {b + strings.Join(lines[:3], ""), "b", "no END line"},
		"cut short before one": {strings.Join(lines[:3], "") + b, "b", "no END line"},
		"no first line":        {strings.Join(lines[1:], "") + b, "b", "no BEGIN line"},
		"OpenSSL's own":        {asPEM("TRUSTED CERTIFICATE", der) + b, "b", "openssl x509"},
		"PKCS #7":              {asPEM("PKCS7", der) + b, "b", "openssl pkcs7"},
		"a revocation list":    {b + asPEM("X509 CRL", der), "b", "revocation"},
	} {
		found, err := ReadCertificates(saved(t, tc.text))
		var read, unread string
		for _, certificate := range found.List {
			read += certificate.Subject.CommonName
		}
		for _, err := range found.Unread {
			unread += err.Error()
		}
		if err != nil || read != tc.read || len(found.Unread) != min(len(tc.unread), 1) || !strings.Contains(unread, tc.unread) {
			t.Errorf("%s: read %q, and not %q: %v", name, read, unread, err)
		}
	}
	for text, want := range map[string]string{"": "holds no PEM certificate", "text": "holds no PEM certificate", lines[0]: "no END line"} {
		if _, err := ReadCertificates(saved(t, text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestKeys(t *testing.T) {
	ca := testcert.New(t).Intermediate()
	own := ca.Issue("a")
	der, _ := x509.MarshalPKCS8PrivateKey(own.PrivateKey)
	otherDER, _ := x509.MarshalPKCS8PrivateKey(ca.Issue("b").PrivateKey)
	key, other := asPEM("PRIVATE KEY", der), asPEM("PRIVATE KEY", otherDER)
	backwards := asPEM("CERTIFICATE", own.Certificate[1]) + asPEM("CERTIFICATE", own.Certificate[0])
	chain, err := ReadCertificates(saved(t, backwards))
	if err != nil {
		t.Fatal(err)
	}
	locked := strings.Replace(asPEM("RSA PRIVATE KEY", der[1:]), "\n", "\nProc-Type: 4,ENCRYPTED\nDEK-Info: AES-256-CBC,00\n\n", 1)
	for text, want := range map[string]string{
		key: "", utf16(key): "", string(der): "", backwards + key: "", other + key: "", asPEM("EC PRIVATE KEY", der): "",

		other: "does not match", backwards: "holds no PEM private key", locked: "it is encrypted",
		asPEM("ENCRYPTED PRIVATE KEY", der[1:]): "it is encrypted", asPEM("OPENSSH PRIVATE KEY", der[1:]): "PKCS #8",
	} {
		pair, err := chain.WithKey(saved(t, text))
		if want == "" && (err != nil || len(pair.Certificate) != 2 || string(pair.Certificate[0]) != string(own.Certificate[0])) ||
			want != "" && (err == nil || !strings.Contains(err.Error(), want)) {
			t.Errorf("%.40q: %v, want %q", text, err, want)
		}
	}
}

// Whatever is cut from a bundle or put into it, both certificates are read, or the file is doubted.
func TestNoDamageIsSilent(t *testing.T) {
	ca := testcert.New(t)
	text := asPEM("CERTIFICATE", ca.Issue("a").Certificate[0]) + asPEM("CERTIFICATE", ca.Issue("b").Certificate[0])
	for i := range text {
		for _, damaged := range []string{text[:i] + text[i+1:], text[:i] + "\n" + text[i:], text[:i] + "\xe9" + text[i:]} {
			if blocks := findBlocks([]byte(damaged)); len(blocks) < 2 {
				t.Fatalf("%d blocks in:\n%s", len(blocks), damaged)
			}
		}
	}
}
