package transport

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/diamwire/diamwire/internal/fold"
)

// The default ports. RFC 6733 misprints the second as 5658 (erratum 3997).
const (
	defaultPort    = 3868
	defaultTLSPort = 5868
)

// ErrTLSOverSCTP refuses a request for protection that cannot be given. In RFC
// 6733 a secure association has DTLS, so RFC 3436's TLS must be asked for by name.
var ErrTLSOverSCTP = errors.New("a secure SCTP link needs DTLS, which is not supported: use aaa:// with the setting for TLS over SCTP (RFC 3436), TLS over TCP, or IPsec")

// URI is a DiameterURI (RFC 6733 section 4.3.1) that names a Diameter endpoint.
type URI struct {
	// Hosts are names or IP addresses. Several are the addresses of one
	// multihomed SCTP endpoint, or alternatives to dial in turn over TCP.
	Hosts []string
	Port  uint16
	TLS   bool
	SCTP  bool
	// Socket is no part of the text.
	Socket Socket
}

// ParseURI parses such forms as "aaa://hss.example", "aaas://[::1]:5868" and
// "aaa://192.0.2.1,192.0.2.2:3868;transport=sctp".
func ParseURI(s string) (URI, error) {
	u, err := parseURI(s)
	if err != nil {
		return URI{}, fmt.Errorf("DiameterURI %.300q: %w", s, err)
	}
	return u, nil
}

func parseURI(s string) (u URI, err error) {
	scheme, rest, _ := strings.Cut(s, "://")
	switch fold.Lower(scheme) {
	case "aaa":
		u.Port = defaultPort
	case "aaas":
		u.Port, u.TLS = defaultTLSPort, true
	default:
		return u, errors.New("it must start with aaa:// or aaas://")
	}
	authority, parameters, hasParameters := strings.Cut(rest, ";")
	if colon := strings.LastIndexByte(authority, ':'); colon > strings.LastIndexByte(authority, ']') {
		if strings.Count(authority, ":") > 1 && !strings.Contains(authority, "[") {
			return u, errors.New("it has several colons: write an IPv6 address in brackets, and one port after the last host")
		}
		port, err := strconv.ParseUint(authority[colon+1:], 10, 16)
		if err != nil {
			return u, errors.New("its port must be a number from 0 to 65535")
		}
		u.Port, authority = uint16(port), authority[:colon]
	}
	for host := range strings.SplitSeq(authority, ",") {
		if host, err = parseHost(host); err != nil {
			return u, err
		}
		u.Hosts = append(u.Hosts, host)
	}
	if hasParameters {
		if u.SCTP, err = parseParameters(fold.Lower(parameters)); err != nil {
			return u, err
		}
	}
	if u.TLS && u.SCTP {
		return u, ErrTLSOverSCTP
	}
	return u, nil
}

func parseHost(host string) (string, error) {
	if inner, ok := strings.CutPrefix(host, "["); ok {
		inner, closed := strings.CutSuffix(inner, "]")
		if ip, err := netip.ParseAddr(inner); closed && err == nil && ip.Is6() && fold.Valid(inner) {
			return inner, nil
		}
	} else if fold.Valid(host) && !strings.ContainsAny(host, "[]:/@?#") {
		return host, nil
	}
	return "", fmt.Errorf("%.300q is not a host name or IP address", host)
}

func parseParameters(parameters string) (sctp bool, err error) {
	tcp := false
	for parameter := range strings.SplitSeq(parameters, ";") {
		switch parameter {
		case "transport=sctp":
			sctp = true
		case "transport=tcp":
			tcp = true
		case "protocol=diameter":
		default:
			return false, fmt.Errorf("%.300q is not transport=tcp, transport=sctp or protocol=diameter", parameter)
		}
	}
	if tcp && sctp {
		return false, errors.New("it names two transports")
	}
	return sctp, nil
}

// String returns the form that [ParseURI] reads.
func (u URI) String() string {
	s := "aaa://"
	if u.TLS {
		s = "aaas://"
	}
	for i, host := range u.Hosts {
		if i > 0 {
			s += ","
		}
		if strings.Contains(host, ":") {
			host = "[" + host + "]"
		}
		s += host
	}
	s += ":" + strconv.Itoa(int(u.Port))
	if u.SCTP {
		s += ";transport=sctp"
	}
	return s
}
