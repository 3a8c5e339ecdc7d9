// Package rival starts freeDiameter and Erlang/OTP as relays on loopback.
package rival

import (
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"text/template"
)

// Transport is what a relay speaks, to its clients and to its server.
type Transport string

// The transports. TLS starts on connect, over TCP.
const (
	TCP  Transport = "tcp"
	TLS  Transport = "tls"
	SCTP Transport = "sctp"
)

// Relay describes a relay between some clients and one server.
type Relay struct {
	Host, Realm string
	Listen      netip.AddrPort
	Transport   Transport
	// Clients are the identities that may connect.
	Clients []string
	// ServerHost is dialled at Server, which should be listening already.
	ServerHost string
	Server     netip.AddrPort
	// Authority signs the relay's certificate, and must have signed its peers'.
	// It may be nil without TLS.
	Authority *Authority
}

// render fills in a template from r and its credentials, writes it to dir and
// returns the file's path.
func (r Relay) render(dir, name, text string) (string, error) {
	var err error
	if r.Authority == nil {
		// freeDiameter wants a certificate even where it will use none.
		if r.Authority, err = NewAuthority(dir); err != nil {
			return "", err
		}
	}
	credentials, err := r.Authority.Issue(r.Host)
	if err != nil {
		return "", err
	}
	t, err := template.New(name).Parse(text)
	if err != nil {
		return "", err
	}
	var out strings.Builder
	err = t.Execute(&out, struct {
		Relay
		Credentials
		Dir string
	}{r, credentials, dir})
	if err != nil {
		return "", err
	}
	path := filepath.Join(dir, name)
	return path, os.WriteFile(path, []byte(out.String()), 0o600)
}
