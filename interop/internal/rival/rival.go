// Package rival starts freeDiameter and Erlang/OTP on loopback.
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

// The transports. TLS starts on connect, and InbandTLS after the capabilities
// exchange, as in RFC 3588. All but the first two are for freeDiameter only.
const (
	TCP       Transport = "tcp"
	TLS       Transport = "tls"
	InbandTLS Transport = "inband"
	SCTP      Transport = "sctp"

	TLSOverSCTP       Transport = "sctp-tls" // RFC 3436
	InbandTLSOverSCTP Transport = "sctp-inband"
)

// IsSCTP reports whether t runs on SCTP.
func (t Transport) IsSCTP() bool { return t == SCTP || t == TLSOverSCTP || t == InbandTLSOverSCTP }

// StartsWithTLS reports whether TLS comes before the capabilities exchange.
func (t Transport) StartsWithTLS() bool { return t == TLS || t == TLSOverSCTP }

// IsInband reports whether TLS comes after it.
func (t Transport) IsInband() bool { return t == InbandTLS || t == InbandTLSOverSCTP }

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
	// Trace has freeDiameter log every message and change of state.
	Trace bool
	// Eager gives freeDiameter the shortest watchdog time that it allows.
	Eager bool
}

// End describes a client or a server of base accounting, with one peer.
//
// A server answers each record with its own number and User-Name, and with its
// Route-Records, joined by commas, as Acct-Session-Id. It refuses the record
// [BusyRecord] with 3004. A client waits for the file [Trigger] to appear in its
// folder, removes it, and sends the records 1 to [Records] all at once.
//
// Both log "up" for a new link, and "received DWR", "received DWA 2001" and the
// like. A client logs each answer. On SIGTERM, both send a DPR.
type End struct {
	Host, Realm      string
	PeerHost         string
	DestinationRealm string // set for a client, which dials Address
	Address          netip.AddrPort
	Transport        Transport
	Credentials
	// Eager has it send a watchdog request each second.
	Eager bool
	// Strict has Erlang take a link that returns within a minute through REOPEN, with a Tw of 6 s.
	Strict bool
}

// What the two ends agree on. Record n has a User-Name of n times NameStep
// letters, so that messages have every padding and span several reads.
const (
	Trigger    = "send"
	Records    = 20
	BusyRecord = 7
	NameStep   = 1001
)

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
	return render(dir, name, text, struct {
		Relay
		Credentials
		Dir string
	}{r, credentials, dir})
}

func render[T any](dir, name, text string, values T) (string, error) {
	t, err := template.New(name).Parse(text)
	if err != nil {
		return "", err
	}
	var out strings.Builder
	if err := t.Execute(&out, values); err != nil {
		return "", err
	}
	path := filepath.Join(dir, name)
	return path, os.WriteFile(path, []byte(out.String()), 0o600)
}
